"""Tags as circuits: their states, their transients, and their design."""

from bstag.circuit.antenna import Antenna
from bstag.circuit.tag import Tag
from bstag.circuit.tagfile import load_tag, measured_tag

__all__ = ["Antenna", "Tag", "load_tag", "measured_tag"]
