"""A board's schematic as a ``.kicad_sch``, and its symbols as a library."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from bstag.circuit.board.bill import bill_of
from bstag.circuit.board.drawing import Drawing, Placed
from bstag.circuit.board.layout import Layout
from bstag.circuit.export.kicad.footprints import VERSION
from bstag.circuit.export.kicad.sheet import sheet_of, text_places
from bstag.circuit.export.kicad.symbols import (
    FLAG,
    GRID_MM,
    GROUND,
    Symbol,
    library_symbol,
    symbol_of,
)
from bstag.circuit.export.kicad.syntax import LIBRARY, Node, Text, font, identity

_SCHEMATIC_VERSION = 20211123
_POWER = "#PWR"
_COLOUR = ["color", 0, 0, 0, 0]


def symbol_library(layout: Layout) -> Node:
    return ["kicad_symbol_lib", ["version", VERSION], ["generator", LIBRARY], *_symbols(layout, "")]


def schematic_file(layout: Layout, title: str) -> Node:
    sheet, items = sheet_of(layout), {item.reference: item for item in bill_of(layout)}
    drawing, symbols = sheet.drawing, {part.reference: symbol_of(part) for part in layout.parts}
    placed, instances = [], []

    def add(part: Placed, symbol: Symbol, fields: dict[str, str]) -> None:
        placed.append(_instance(part, symbol, fields))
        instances.append(
            [
                *("path", Text(f"/{identity('symbol', part.reference)}")),
                *(["reference", Text(part.reference)], ["unit", 1]),
                *(["value", Text(fields["Value"])], ["footprint", Text(fields["Footprint"])]),
            ]
        )

    for part in drawing.parts:
        item = items[part.reference]
        fields = {"Value": item.value, "Footprint": f"{LIBRARY}:{item.package}", "Datasheet": ""}
        add(
            part,
            symbols[part.reference],
            fields | {"Manufacturer": item.maker, "MPN": item.number or ""},
        )
    for number, at in enumerate(drawing.grounds, start=1):
        upward = any(t.end == at and t.start[1] > at[1] for t in drawing.tracks)
        mark = replace(
            drawing.parts[0], at=at, angle=180 * upward, reference=f"{_POWER}{number:02}"
        )
        add(mark, GROUND, {"Value": GROUND.name, "Footprint": ""})

    # The flag tells KiCad's electrical check that the ground comes from off the board.
    add(
        replace(drawing.parts[0], at=drawing.grounds[-1], angle=0, reference="#FLG01"),
        FLAG,
        {"Value": FLAG.name, "Footprint": ""},
    )

    drawn = [*_wires(drawing), *(["no_connect", ["at", *at]] for at in sheet.open_pins)]
    return [
        *("kicad_sch", ["version", _SCHEMATIC_VERSION], ["generator", LIBRARY]),
        *(["uuid", identity("sheet")], ["paper", Text(sheet.paper)]),
        ["title_block", ["title", Text(title)]],
        ["lib_symbols", *_symbols(layout, f"{LIBRARY}:")],
        *([*node, ["uuid", identity("wire", n)]] for n, node in enumerate(drawn)),
        *placed,
        ["sheet_instances", ["path", Text("/"), ["page", Text("1")]]],
        ["symbol_instances", *instances],
    ]


def _symbols(layout: Layout, prefix: str) -> list[Node]:
    used = {symbol_of(part).name: (symbol_of(part), part.letter) for part in layout.parts}
    used |= {GROUND.name: (GROUND, _POWER), FLAG.name: (FLAG, "#FLG")}
    return [
        library_symbol(symbol, prefix + name, letter) for name, (symbol, letter) in used.items()
    ]


def _wires(drawing: Drawing) -> Iterator[Node]:
    ends = Counter(end for track in drawing.tracks for end in (track.start, track.end))
    ends.update(at for part in drawing.parts for _, at in part.pads())
    for at, count in ends.items():
        if count > 2:
            yield ["junction", ["at", *at], ["diameter", 0], _COLOUR]
    for track in drawing.tracks:
        stroke = ["stroke", ["width", 0], ["type", "default"], _COLOUR]
        yield ["wire", ["pts", ["xy", *track.start], ["xy", *track.end]], stroke]
    leftward = {t.end for t in drawing.tracks if t.end[0] < t.start[0] and ends[t.end] == 1}
    for net, at in dict.fromkeys(drawing.drops):
        angle, side = (180, "right") if at in leftward else (0, "left")
        yield ["label", Text(net), ["at", *at, angle], font(1.0, ["justify", side, "bottom"])]


def _instance(part: Placed, symbol: Symbol, fields: dict[str, str]) -> Node:
    shown = text_places(part) if symbol.pins else []
    properties = []
    for number, (key, text) in enumerate(({"Reference": part.reference} | fields).items()):
        at, hidden = (shown[number], ()) if number < len(shown) else (part.at, ("hide",))
        # A field turns with its symbol, so one that is to lie level is turned back.
        place = ["at", *at, part.angle % 180]
        properties.append(
            ["property", Text(key), Text(text), ["id", number], place, font(GRID_MM, *hidden)]
        )
    return [
        *("symbol", ["lib_id", Text(f"{LIBRARY}:{symbol.name}")], ["at", *part.at, part.angle]),
        *(["unit", 1], ["in_bom", "yes"], ["on_board", "yes"]),
        *(["uuid", identity("symbol", part.reference)], *properties),
    ]
