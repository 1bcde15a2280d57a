"""Experiments with a Pluto, and with the switch board."""

from sim.bench.recording import record
from sim.bench.training import Training, train

__all__ = ["Training", "record", "train"]
