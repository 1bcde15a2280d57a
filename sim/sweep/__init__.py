"""Sweeps: one scenario, run at every combination of some of its settings."""

from sim.sweep.result import SweepPoint, SweepResult
from sim.sweep.running import sweep

__all__ = ["SweepPoint", "SweepResult", "sweep"]
