"""Sweeps: one scenario, run at every combination of some of its settings."""

from sim.api.sweeping import sweep
from sim.studies.sweep import SweepPoint, SweepResult

__all__ = ["SweepPoint", "SweepResult", "sweep"]
