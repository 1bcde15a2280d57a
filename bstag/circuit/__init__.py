"""Tags as circuits: their states, their transients, and their design."""

from bstag.circuit.antenna import Antenna
from bstag.circuit.designer.design import design_tag
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.tag import Tag
from bstag.circuit.tagfile import load_tag, measured_tag
from bstag.circuit.tolerance import rate_spread

__all__ = ["Antenna", "RealParts", "Tag", "design_tag", "load_tag", "measured_tag", "rate_spread"]
