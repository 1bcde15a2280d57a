"""The virtual bench: an emulated Pluto and an emulated board, joined by the channel model."""

from sim.virtual.bench import VirtualBench

__all__ = ["VirtualBench"]
