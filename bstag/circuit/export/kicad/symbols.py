"""The schematic's symbols. Each has a package whose pads are its pins, so that the description of
a cell draws its schematic as well as its copper."""

from dataclasses import dataclass

import numpy as np

from bstag.circuit.board.drawing import GROUND_NET, Placed, Style, point
from bstag.circuit.board.settings import Board
from bstag.circuit.export.kicad.syntax import Node, Text, font
from bstag.circuit.parts.packages import COURTYARD_MM, Package, Pad, Point

GRID_MM = 1.27
_Line = list[Point]


@dataclass(frozen=True)
class Symbol:
    """Lines and pins in steps of the grid, with y down."""

    name: str
    lines: list[_Line]
    pins: list[tuple[str, str, Point]]
    """The number, the name and the place of each."""
    named: bool = False
    """Whether the pins show their names and numbers."""

    @property
    def package(self) -> Package:
        """Its reach is on the grid, as all that follows from it must be."""
        inset = -2 * COURTYARD_MM
        pads = (Pad(number, _mm(at), (inset, inset)) for number, _, at in self.pins)
        x, y = _mm(np.ceil(np.abs(np.concatenate(self.lines)).max(axis=0)).tolist())
        return Package(self.name, tuple(pads), (2 * x + inset, 2 * y + inset))

    def inward(self, at: Point) -> tuple[int, int]:
        """The direction from a pin to the body."""
        on_top_or_bottom = abs(at[1]) > np.abs(self.lines[0])[:, 1].max()
        return (0, -int(np.sign(at[1]))) if on_top_or_bottom else (-1 if at[0] > 0 else 1, 0)

    def leads(self) -> list[_Line]:
        """What KiCad itself draws of pins that show their names."""
        ends = [(at, self.inward(at)) for _, _, at in self.pins if self.named]
        return [[(x, y), (x + 2 * dx, y + 2 * dy)] for (x, y), (dx, dy) in ends]


def _box(x: float, y: float) -> _Line:
    return [(-x, -y), (x, -y), (x, y), (-x, y), (-x, -y)]


def _two_pins(name: str, half: float, *lines: _Line, names: str = "~~") -> Symbol:
    leads: list[_Line] = [[(side * 2, 0), (side * half, 0)] for side in (-1, 1)]
    return Symbol(name, [*leads, *lines], [("1", names[0], (-2, 0)), ("2", names[1], (2, 0))])


def _column(numbers: range, names: list[str], x: int) -> list[tuple[str, str, Point]]:
    rows = enumerate(zip(numbers, names, strict=True))
    return [(str(n), name, (x, 4 * row - 2 * (len(names) - 1))) for row, (n, name) in rows]


_TURNS = [(t / 8 - 1.5, -0.5 * abs(float(np.sin(t * np.pi / 6)))) for t in range(25)]
_CIRCLE = [(float(np.cos(t * np.pi / 8)), float(np.sin(t * np.pi / 8))) for t in range(17)]
_INPUTS = ["VCC1", *(f"IN{channel}" for channel in "ABCDEF"), "GND1"]
_OUTPUTS = ["VCC2", *(f"OUT{channel}" for channel in "ABCDEF"), "GND2"]
SYMBOLS = {
    "R": _two_pins("R", 1.5, _box(1.5, 0.6)),
    "L": _two_pins("L", 1.5, _TURNS),
    "C": _two_pins("C", 0.4, [(-0.4, -1.2), (-0.4, 1.2)], [(0.4, -1.2), (0.4, 1.2)]),
    "D": _two_pins(
        "PIN", 0.8, [(-0.8, -1), (-0.8, 1)], [(-0.8, 0), (0.8, 1), (0.8, -1), (-0.8, 0)], names="KA"
    ),
    "switch": Symbol(
        "Analogue_switch",
        [_box(4, 4)],
        [
            *(("1", "Y", (-2, 6)), ("2", "Z", (0, 6)), ("3", "GND", (2, 6))),
            *(("4", "E", (2, -6)), ("5", "VCC", (-2, -6))),
        ],
        named=True,
    ),
    "jack": Symbol(
        "Coaxial",
        [_CIRCLE, [(0, 0), (2, 0)], [(0, 1), (0, 2)]],
        [("1", "~", (2, 0)), ("2", "~", (0, 2))],
    ),
    "isolator": Symbol(
        "ISO7760",
        [_box(7, 16), [(0, -16), (0, 16)]],
        _column(range(1, 9), _INPUTS, -9) + _column(range(16, 8, -1), _OUTPUTS, 9),
        named=True,
    ),
}
GROUND = Symbol(GROUND_NET, [[(0, 0), (0, 1), (1, 1), (0, 2), (-1, 1), (0, 1)]], [])
FLAG = Symbol("PWR_FLAG", [[(0, 0), (1, -0.5), (2, 0), (1, 0.5), (0, 0)]], [])


def symbol_of(part: Placed) -> Symbol:
    if part.letter == "U":
        return SYMBOLS[part.role]
    if part.letter != "J":
        return SYMBOLS[part.letter]
    numbers = [pad.number for pad in part.package.pads]
    return (
        header_symbol(len(numbers)) if part.package.name.startswith("Header") else SYMBOLS["jack"]
    )


def header_symbol(pins: int) -> Symbol:
    column = _column(range(1, pins + 1), ["~"] * pins, 3)
    return Symbol(f"Header_{pins}", [_box(1, 2 * pins)], column, named=True)


def schematic_style(board: Board) -> Style:
    chip, switch = SYMBOLS["R"].package, SYMBOLS["D" if board.switch.is_diode else "switch"].package
    return Style(chip, switch, SYMBOLS["jack"].package, header_symbol(2).package, _mm((12, 4)), 0)


def library_symbol(symbol: Symbol, name: str, letter: str) -> Node:
    """In a library, y runs up."""
    stroke = ["stroke", ["width", 0.2], ["type", "default"], ["color", 0, 0, 0, 0]]
    drawn: list[Node] = [
        [
            "polyline",
            ["pts", *(["xy", *_mm((x, -y))] for x, y in line)],
            stroke,
            ["fill", ["type", "none"]],
        ]
        for line in symbol.lines
    ]
    power, kind = not symbol.pins, {GROUND.name: "power_in", FLAG.name: "power_out"}
    for number, pin_name, (x, y) in symbol.pins or [("1", symbol.name, (0, 0))]:
        inward = {(1, 0): 0, (0, -1): 90, (-1, 0): 180, (0, 1): 270}[symbol.inward((x, y))]
        drawn.append(
            [
                *("pin", kind.get(symbol.name, "passive"), "line", ["at", *_mm((x, -y)), inward]),
                *(["length", 2 * GRID_MM * symbol.named], *["hide"] * (symbol is GROUND)),
                *(["name", Text(pin_name), font(1.0)], ["number", Text(number), font(1.0)]),
            ]
        )
    hidden = [["pin_numbers", "hide"], ["pin_names", ["offset", 0], "hide"]]
    fields = [
        ["property", Text(key), Text(text), ["id", n], ["at", 0, 0, 0], font(GRID_MM)]
        for n, (key, text) in enumerate((("Reference", letter), ("Value", symbol.name)))
    ]
    return [
        *("symbol", Text(name), *[["power"]] * power),
        *([["pin_names", ["offset", 0.5]]] if symbol.named else hidden),
        *(["in_bom", "yes"], ["on_board", "yes"], *fields),
        ["symbol", Text(f"{symbol.name}_1_1"), *drawn],
    ]


def _mm(at: Point | list[float]) -> Point:
    return point(at[0] * GRID_MM, at[1] * GRID_MM)
