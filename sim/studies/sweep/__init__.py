"""Sweeps: one scenario, run at every combination of some of its settings."""

from sim.studies.sweep.result import SweepPoint, SweepResult

__all__ = ["SweepPoint", "SweepResult"]
