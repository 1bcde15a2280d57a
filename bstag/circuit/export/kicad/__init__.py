"""A board as a KiCad project, in the formats of version 6, which later versions open too."""

from bstag.circuit.export.kicad.project import Kicad

__all__ = ["Kicad"]
