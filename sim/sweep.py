"""Sweeps: one scenario, run at every combination of some of its settings."""

from sim.studies.sweep import SweepPoint, SweepResult, sweep

__all__ = ["SweepPoint", "SweepResult", "sweep"]
