"""A tag as files. A new format is an :class:`Exporter` that is entered in ``EXPORTERS``."""

from pathlib import Path

from bstag.circuit.export.base import Exporter
from bstag.circuit.export.kicad import Kicad
from bstag.circuit.export.spice import Spice, demonstration
from bstag.circuit.export.tables import Parts, States, parts_list
from bstag.circuit.tag import Tag

__all__ = ["EXPORTERS", "FILES", "Exporter", "demonstration", "export_tag", "parts_list"]

EXPORTERS: dict[str, Exporter] = {
    "states": States(),
    "parts": Parts(),
    "spice": Spice(),
    "kicad": Kicad(),
}
FILES = {key: name for exporter in EXPORTERS.values() for key, name in exporter.files.items()}


def export_tag(tag: Tag, folder: str | Path) -> dict[str, Path]:
    """Write the files of every exporter that applies to the tag, and return their paths by key."""
    written: dict[str, Path] = {}
    for exporter in EXPORTERS.values():
        if exporter.applies(tag):
            paths = {key: Path(folder) / name for key, name in exporter.files.items()}
            exporter.write(tag, paths)
            written |= paths
    return written
