"""A package as a KiCad footprint, in the library or on the board."""

from collections.abc import Iterator, Mapping

from bstag.circuit.board.bill import Item
from bstag.circuit.board.drawing import Placed
from bstag.circuit.export.kicad.syntax import LIBRARY, Node, Text, font, identity
from bstag.circuit.parts.packages import CHIPS, SMA, Package, Pad, Point

VERSION = 20211014
_MARK_MM, _SILK_MM = 0.12, 0.15


def library_footprint(package: Package) -> Node:
    head = ["footprint", Text(package.name), ["version", VERSION], ["generator", LIBRARY]]
    pads = [_pad(pad, 0, package) for pad in package.pads]
    return [*head, ["layer", Text("F.Cu")], *_drawn(package, "REF**", package.name, 0), *pads]


def placed_footprint(part: Placed, item: Item, at: Point, nets: Mapping[Point, Node]) -> Node:
    """``nets`` has the ``(net …)`` of each connected pad, by the layout's own coordinates."""
    pads = [
        [*_pad(pad, part.angle, part.package), *([nets[place]] if place in nets else [])]
        for pad, place in part.pads()
    ]
    return [
        *("footprint", Text(f"{LIBRARY}:{part.package.name}"), ["layer", Text("F.Cu")]),
        ["tstamp", identity("footprint", part.reference)],
        ["at", *at, part.angle],
        ["property", Text("Manufacturer"), Text(item.maker)],
        ["property", Text("MPN"), Text(item.number or "")],
        ["path", Text(f"/{identity('symbol', part.reference)}")],
        *_drawn(part.package, part.reference, item.value, part.angle),
        *pads,
    ]


def _drawn(package: Package, reference: str, value: str, angle: int) -> Iterator[Node]:
    """Designators are on the fabrication layer: chips lie too close for silk screen."""
    yield ["attr", "through_hole" if package.pads[0].drill else "smd"]
    size = min(1.0, round(max(package.body) / 3.2, 2))
    for kind, text, hidden in (("reference", reference, ()), ("value", value, ("hide",))):
        place = [["at", 0, 0, angle % 180], ["layer", Text("F.Fab")]]
        yield ["fp_text", kind, Text(text), *place, *hidden, font(size, thickness=0.15 * size)]
    half_body = (package.body[0] / 2, package.body[1] / 2)
    for (x, y), layer in ((half_body, "F.Fab"), (package.reach, "F.CrtYd")):
        corners = [["start", -x, -y], ["end", x, y]]
        yield ["fp_rect", *corners, ["layer", Text(layer)], ["width", 0.05], ["fill", "none"]]
    if ends := pin_one_mark(package):
        line = [["start", *ends[0]], ["end", *ends[1]]]
        yield ["fp_line", *line, ["layer", Text("F.SilkS")], ["width", _SILK_MM]]


def pin_one_mark(package: Package) -> tuple[Point, Point] | None:
    """A bar to the left of pad 1, where it matters which way round a part goes."""
    if package.name in CHIPS or package.pads[0].drill:
        return None
    (x, y), (width, height) = package.pads[0].at, package.pads[0].size
    x -= width / 2 + _MARK_MM + _SILK_MM
    return (x, y - height / 2), (x, y + height / 2)


def is_round(pad: Pad, package: Package) -> bool:
    """A header's pin 1 is square."""
    return bool(pad.drill) and (pad.number != "1" or package == SMA)


def _pad(pad: Pad, angle: int, package: Package) -> Node:
    shape = "circle" if is_round(pad, package) else "rect"
    place = [["at", *pad.at, angle], ["size", *pad.size]]
    if pad.drill:
        kind, layers, place = "thru_hole", ("*.Cu", "*.Mask"), [*place, ["drill", pad.drill]]
    else:
        kind, layers = "smd", ("F.Cu", "F.Paste", "F.Mask")  # type: ignore[assignment]
    return ["pad", Text(pad.number), kind, shape, *place, ["layers", *map(Text, layers)]]
