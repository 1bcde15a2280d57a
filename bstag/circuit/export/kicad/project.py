"""The files of a KiCad project, and those that an assembler asks for."""

import json
from collections import defaultdict
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from bstag.circuit.board.bill import Item, bill_of
from bstag.circuit.board.drawing import CLEARANCE_MM, NARROW_MM, VIA_DRILL_MM, VIA_MM
from bstag.circuit.board.layout import Layout
from bstag.circuit.export.kicad.footprints import library_footprint
from bstag.circuit.export.kicad.pcb import board_file
from bstag.circuit.export.kicad.schematic import schematic_file, symbol_library
from bstag.circuit.export.kicad.syntax import LIBRARY, Node, Text, dumps
from bstag.circuit.tag import Tag
from bstag.files.atomic import write_text
from bstag.files.tables import write_csv

# What the cheapest service of the usual board makers allows, with room to spare.
_RULES = {
    "min_clearance": CLEARANCE_MM,
    "min_track_width": 0.2,
    "min_via_diameter": VIA_MM,
    "min_via_annular_width": 0.13,
    "min_through_hole_diameter": VIA_DRILL_MM,
    "min_hole_to_hole": 0.5,
    "min_hole_clearance": 0.25,
    "min_copper_edge_clearance": 0.4,
}


class Kicad:
    """The exporter of a tag that has a board."""

    files: Mapping[str, str] = {
        "kicad_project_file": "kicad/tag.kicad_pro",
        "kicad_schematic_file": "kicad/tag.kicad_sch",
        "pcb_file": "kicad/tag.kicad_pcb",
        "bom_file": "kicad/bom.csv",
        "placement_file": "kicad/placement.csv",
        "gerber_script_file": "kicad/gerbers.py",
        "symbols_file": f"kicad/{LIBRARY}.kicad_sym",
        "symbol_table_file": "kicad/sym-lib-table",
        "footprints_folder": f"kicad/{LIBRARY}.pretty",
        "footprint_table_file": "kicad/fp-lib-table",
    }

    def applies(self, tag: Tag) -> bool:
        return tag.board is not None

    def write(self, tag: Tag, paths: Mapping[str, Path]) -> None:
        layout = tag.layout
        assert layout is not None
        nodes = {
            paths["kicad_schematic_file"]: schematic_file(layout, tag.name),
            paths["pcb_file"]: board_file(layout, tag.name),
            paths["symbols_file"]: symbol_library(layout),
            paths["symbol_table_file"]: _table("sym_lib_table", paths["symbols_file"]),
            paths["footprint_table_file"]: _table("fp_lib_table", paths["footprints_folder"]),
        }
        for package in dict.fromkeys(part.package for part in layout.parts):
            path = paths["footprints_folder"] / f"{package.name}.kicad_mod"
            nodes[path] = library_footprint(package)
        for path, node in nodes.items():
            write_text(path, dumps(node))
        write_text(paths["kicad_project_file"], json.dumps(_project(), indent=2) + "\n")
        script = files("bstag.circuit.export.kicad") / "gerbers.py.txt"
        write_text(paths["gerber_script_file"], script.read_text(encoding="utf-8"))
        write_csv(paths["bom_file"], order_list(layout))
        write_csv(paths["placement_file"], _placement(layout))


def order_list(layout: Layout) -> dict[str, list[Any]]:
    """Columns with one row for each thing to order."""
    groups: dict[tuple[str | None, ...], list[Item]] = defaultdict(list)
    for item in bill_of(layout):
        groups[item.value, item.package, item.maker, item.number].append(item)
    rows = [
        (",".join(item.reference for item in items), len(items), *key)
        for key, items in groups.items()
    ]
    header = ("Designator", "Quantity", "Value", "Footprint", "Manufacturer", "MPN")
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def _placement(layout: Layout) -> dict[str, list[Any]]:
    """KiCad's own columns, in millimetres from the board's bottom left corner, with y up."""
    ((left, _), (_, bottom)), parts = layout.outline, layout.parts
    values = {item.reference: item.value for item in bill_of(layout)}
    return {
        "Ref": [part.reference for part in parts],
        "Val": [values[part.reference] for part in parts],
        "Package": [part.package.name for part in parts],
        "PosX": [round(part.at[0] - left, 4) for part in parts],
        "PosY": [round(bottom - part.at[1], 4) for part in parts],
        "Rot": [part.angle for part in parts],
        "Side": ["top"] * len(parts),
    }


def _table(kind: str, path: Path) -> Node:
    # KiCad is to expand this variable, so it is no Text.
    uri = f'"${{KIPRJMOD}}/{path.name}"'
    entry = [["name", Text(LIBRARY)], ["type", Text("KiCad")], ["uri", uri]]
    return [kind, ["lib", *entry, ["options", Text("")], ["descr", Text("")]]]


def _project() -> dict[str, Any]:
    default = {
        "name": "Default",
        "clearance": CLEARANCE_MM,
        "track_width": NARROW_MM,
        "via_diameter": VIA_MM,
        "via_drill": VIA_DRILL_MM,
    }
    return {
        "meta": {"filename": "tag.kicad_pro", "version": 1},
        "board": {"design_settings": {"meta": {"version": 2}, "rules": _RULES}},
        "net_settings": {"meta": {"version": 2}, "classes": [default]},
    }
