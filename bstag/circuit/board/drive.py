"""From the header to the switches: the isolator, the ground planes, and the routing between.

Each net has a bus on the bottom layer, below all the parts. Everything else runs on top: straight
down from a cell, or sideways and then down from a column of pads, in corners that nest. So no two
tracks cross, and no track or via of another net cuts a ground plane.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from bstag.circuit.board.cells import SUPPLY_NET, pin_net
from bstag.circuit.board.drawing import GROUND_NET, Drawing, Placed, point
from bstag.circuit.board.settings import Board
from bstag.circuit.parts.packages import SOIC_16_WIDE, Package, Point, header

HOST = "HOST_"
"""It begins the name of each net on the header's side of an isolator."""

_CHANNELS = 6  # of one isolator
_BUS_PITCH_MM = 0.9
# From a column of pads: to the edge of the plane, to its vias, and to the first corner.
_PLANE_MM, _VIA_MM, _CORNER_MM = 1.6, 2.3, 3.3
_GAP_MM = 0.8
_LEGEND_MM = 7.0

_Terminals = list[tuple[str, Point]]


@dataclass
class Drive:
    """The part of a board that carries no RF."""

    drawing: Drawing = field(default_factory=Drawing)
    nets: dict[Point, str] = field(default_factory=dict)
    """Of every pad and via in it."""
    vias: list[Point] = field(default_factory=list)
    planes: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The left and the right edge of each."""
    plane_bottom: float = 0.0
    corner: Point = (0, 0)
    """The board's bottom right."""
    legends: list[tuple[str, Point]] = field(default_factory=list)
    """What stands to the right of each pin of a header."""


def lay_drive(board: Board, pins: int, drops: _Terminals, corners: tuple[Point, Point]) -> Drive:
    """The drive, to the right of and below cells that fill the rectangle between ``corners``."""
    (left, top), (right, bottom) = corners
    drive, plan = Drive(), _Plan(board, top)
    controls = [pin_net(pin) for pin in range(pins)]
    supply = [] if board.switch.is_diode else [SUPPLY_NET]
    x = right + _CORNER_MM + _BUS_PITCH_MM * (pins + 3)
    drive.planes[GROUND_NET] = (left, x - _PLANE_MM)
    if board.has_isolator:
        near, far = plan.isolators(controls, x + SOIC_16_WIDE.pad("16").at[0])
        near += plan.header("supply", [GROUND_NET, SUPPLY_NET], x, board.switch.supply_v)
        edge = far[0][1][0]
        x = edge + 2 * _CORNER_MM + _BUS_PITCH_MM * (2 * pins + 4)
        drive.planes[HOST + GROUND_NET] = (edge + _PLANE_MM, x - _PLANE_MM)
        bottom, plan.y = max(bottom, plan.y), top
        nets = [HOST + net for net in (GROUND_NET, *controls, SUPPLY_NET)]
        columns = [(near, -1), (far, 1), (plan.header("pins", nets, x, board.pin_v), -1)]
    else:
        nets = [GROUND_NET, *controls, *supply]
        columns = [(plan.header("pins", nets, x, board.switch.supply_v), -1)]

    drive.plane_bottom = max(bottom, plan.y) + _GAP_MM
    rows = {
        net: drive.plane_bottom + _BUS_PITCH_MM * n for n, net in enumerate(controls + supply, 1)
    }
    drive.corner = point(x + _LEGEND_MM, max(rows.values()) + 2 * _GAP_MM)
    drive.drawing.parts, drive.legends = plan.parts, plan.legends
    _route(drive, drops, columns, rows)
    return drive


class _Plan:
    """Stacks parts from the top down, and says which net each pad is on."""

    def __init__(self, board: Board, top: float) -> None:
        self.board, self.y = board, top
        self.parts: list[Placed] = []
        self.legends: list[tuple[str, Point]] = []

    def header(self, role: str, nets: list[str], x: float, volts: float | None) -> _Terminals:
        package = header(len(nets))
        part = self._place("J", role, package, x, self._room(package.reach[1]))
        terminals = [(net, at) for net, (_, at) in zip(nets, part.pads(), strict=True)]
        for net, (_, y) in terminals:
            name = net.removeprefix(HOST).replace(SUPPLY_NET, f"{volts or 0:g}V")
            name = f"ISO {name}" if role == "supply" else name
            self.legends.append((name, point(x + package.reach[0] + _GAP_MM / 2, y)))
        return terminals

    def isolators(self, controls: list[str], x: float) -> tuple[_Terminals, _Terminals]:
        """Turned so that the outputs face the cells, each with a capacitor below its supplies."""
        near: _Terminals = []
        far: _Terminals = []
        for first in range(0, len(controls), _CHANNELS):
            y = self._room(SOIC_16_WIDE.reach[1])
            part = self._place("U", "isolator", SOIC_16_WIDE, x, y, 180)
            used = dict(enumerate(controls[first : first + _CHANNELS], start=2))
            inputs = {8: GROUND_NET, **used, 1: SUPPLY_NET}
            y, chip = self._room(self.board.chip.reach[0]), self.board.chip
            for side, prefix in ((near, ""), (far, HOST)):
                for number, net in inputs.items():
                    side.append((prefix + net, part.pin(str(number if prefix else 17 - number))))
                capacitor = self._place("C", "decoupling", chip, side[-1][1][0], y, 270)
                side += [(prefix + SUPPLY_NET, capacitor.pin("1"))]
                side += [(prefix + GROUND_NET, capacitor.pin("2"))]
        return near, far

    def _room(self, half_height: float) -> float:
        self.y += 2 * half_height + _GAP_MM
        return self.y - half_height - _GAP_MM / 2

    def _place(
        self, letter: str, role: str, package: Package, x: float, y: float, angle: int = 0
    ) -> Placed:
        value = self.board.block_f if letter == "C" else None
        self.parts.append(Placed(letter, role, package, point(x, y), angle, value))
        return self.parts[-1]


def _route(
    drive: Drive, drops: _Terminals, columns: list[tuple[_Terminals, int]], rows: dict[str, float]
) -> None:
    wire = drive.drawing.wire
    taps: dict[str, list[Point]] = defaultdict(list)

    def to_bus(net: str, *path: Point) -> None:
        taps[net].append(wire(*path, (path[-1][0], rows[net.removeprefix(HOST)])))

    for net, at in drops:
        to_bus(net, at)
    for terminals, side in columns:
        drive.nets |= {at: net for net, at in terminals}
        rising = sorted(terminals, key=lambda terminal: -terminal[1][1])
        corner = _CORNER_MM
        for (net, at), above in zip(rising, [*rising[1:], None], strict=True):
            if net in drive.planes:
                drive.vias.append(wire(at, (at[0] + side * _VIA_MM, at[1])))
            elif above and above[0] == net:
                wire(at, above[1])
            else:
                to_bus(net, at, (at[0] + side * corner, at[1]))
                corner += _BUS_PITCH_MM
    for points in taps.values():
        drive.vias += points
        for start, end in pairwise(sorted(points)):
            wire(start, end, bottom=True)
