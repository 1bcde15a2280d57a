"""Why a built tag's states differ from its design: parasitics, or the wiring."""

from sim.bench.built.findings import Findings, examine

__all__ = ["Findings", "examine"]
