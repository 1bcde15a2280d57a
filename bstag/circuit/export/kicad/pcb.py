"""A layout as a ``.kicad_pcb``."""

from collections.abc import Iterator

from bstag.circuit.board.bill import bill_of
from bstag.circuit.board.drawing import CLEARANCE_MM, VIA_DRILL_MM, VIA_MM, point
from bstag.circuit.board.layout import Layout
from bstag.circuit.export.kicad.footprints import VERSION, placed_footprint
from bstag.circuit.export.kicad.syntax import LIBRARY, Node, Text, font, identity, net_name
from bstag.circuit.parts.figures import StackUp
from bstag.circuit.parts.packages import Point

_SHEET_MARGIN_MM = 20.0
_MASK_MM = 0.01
_TEXT_MM, _CHARACTER_MM = 1.0, 1.35
_LAYERS = {
    **{0: "F.Cu", 31: "B.Cu", 34: "B.Paste", 35: "F.Paste", 36: "B.SilkS", 37: "F.SilkS"},
    **{38: "B.Mask", 39: "F.Mask", 40: "Dwgs.User", 41: "Cmts.User", 44: "Edge.Cuts"},
    **{45: "Margin", 46: "B.CrtYd", 47: "F.CrtYd", 48: "B.Fab", 49: "F.Fab"},
}


def board_file(layout: Layout, title: str) -> Node:
    (left, top), (right, bottom) = layout.outline

    def on_sheet(at: Point) -> Point:
        return point(at[0] - left + _SHEET_MARGIN_MM, at[1] - top + _SHEET_MARGIN_MM)

    numbers = {net: n for n, net in enumerate(sorted(set(layout.nets.values())), start=1)}
    nets = {at: ["net", numbers[net], net_name(net)] for at, net in layout.nets.items()}
    items = {item.reference: item for item in bill_of(layout)}
    stack_up = layout.board.stack_up
    nodes: list[Node] = [
        ["version", VERSION],
        ["generator", LIBRARY],
        ["general", ["thickness", 1e3 * (stack_up.thickness_m + 2 * stack_up.copper_m)]],
        ["paper", Text("A4" if right - left < 250 else "A2")],
        ["title_block", ["title", Text(title)]],
        [
            "layers",
            *([n, Text(name), "signal" if n < 32 else "user"] for n, name in _LAYERS.items()),
        ],
        [
            *("setup", ["stackup", *_stack(stack_up)], ["pad_to_mask_clearance", 0]),
            ["aux_axis_origin", *on_sheet((left, bottom))],
        ],
        ["net", 0, Text("")],
        *(["net", number, net_name(net)] for net, number in numbers.items()),
        *(placed_footprint(p, items[p.reference], on_sheet(p.at), nets) for p in layout.parts),
    ]
    drawn: list[Node] = [
        [
            *("gr_rect", ["start", *on_sheet((left, top))], ["end", *on_sheet((right, bottom))]),
            *(["layer", Text("Edge.Cuts")], ["width", 0.1], ["fill", "none"]),
        ]
    ]
    for text, at in legends(layout, title):
        look = font(_TEXT_MM, ["justify", "left"], thickness=0.15)
        drawn.append(
            ["gr_text", Text(text), ["at", *on_sheet(at)], ["layer", Text("F.SilkS")], look]
        )
    for track in layout.tracks:
        ends = [["start", *on_sheet(track.start)], ["end", *on_sheet(track.end)]]
        layer = ["layer", Text("B.Cu" if track.bottom else "F.Cu")]
        drawn.append(["segment", *ends, ["width", track.width], layer, nets[track.start][:2]])
    for at in layout.vias:
        sizes = [["size", VIA_MM], ["drill", VIA_DRILL_MM], ["layers", Text("F.Cu"), Text("B.Cu")]]
        drawn.append(["via", ["at", *on_sheet(at)], *sizes, nets[at][:2]])
    for net, outline in layout.planes.items():
        drawn.append(_zone(net, numbers[net], [on_sheet(at) for at in outline]))
    stamped = ([*node, ["tstamp", identity("drawn", n)]] for n, node in enumerate(drawn))
    return ["kicad_pcb", *nodes, *stamped]


def legends(layout: Layout, title: str) -> list[tuple[str, Point]]:
    """The silk screen's texts, each with the middle of its left end."""
    (_, top), width = layout.outline[0], layout.cells[-1].exit[0]
    # KiCad's font has no glyph, and so no known width, for much beyond ASCII.
    plain = "".join(c if " " <= c <= "~" else "?" for c in title)[: int(width / _CHARACTER_MM)]
    return [(plain, point(0, top + 2 * _TEXT_MM)), *layout.drive.legends]


def _stack(stack_up: StackUp) -> Iterator[Node]:
    def layer(name: str, kind: str, *more: Node) -> Node:
        return ["layer", Text(name), ["type", Text(kind)], *more]

    copper, mask = ["thickness", 1e3 * stack_up.copper_m], ["thickness", _MASK_MM]
    yield layer("F.SilkS", "Top Silk Screen")
    yield layer("F.Paste", "Top Solder Paste")
    yield layer("F.Mask", "Top Solder Mask", mask)
    yield layer("F.Cu", "copper", copper)
    yield layer(
        "dielectric 1",
        "core",
        ["thickness", 1e3 * stack_up.thickness_m],
        ["material", Text(stack_up.name)],
        ["epsilon_r", stack_up.permittivity],
        ["loss_tangent", stack_up.loss_tangent],
    )
    yield layer("B.Cu", "copper", copper)
    yield layer("B.Mask", "Bottom Solder Mask", mask)
    yield layer("B.Paste", "Bottom Solder Paste")
    yield layer("B.SilkS", "Bottom Silk Screen")


def _zone(net: str, number: int, outline: list[Point]) -> Node:
    """Already filled, so that the board can be plotted as it is."""
    points, layer = ["pts", *(["xy", *at] for at in outline)], ["layer", Text("B.Cu")]
    return [
        *("zone", ["net", number], ["net_name", net_name(net)], layer, ["hatch", "edge", 0.5]),
        ["connect_pads", "yes", ["clearance", CLEARANCE_MM]],
        *(["min_thickness", CLEARANCE_MM], ["filled_areas_thickness", "no"]),
        ["fill", "yes", ["thermal_gap", 0.3], ["thermal_bridge_width", 0.5]],
        *(["polygon", points], ["filled_polygon", layer, points]),
    ]
