"""A whole board: its cells in a row, its drive, its designators and its nets."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

from bstag.circuit.board.cells import TUNING, Cell, copper_style, end_cell, feed_cell, section_cell
from bstag.circuit.board.drawing import GROUND_NET, Drawing, Placed, Style, Track, joined, point
from bstag.circuit.board.drive import Drive, lay_drive
from bstag.circuit.board.settings import Board
from bstag.circuit.ladder import Ladder
from bstag.circuit.parts.packages import SMA, Point

_FIRST_AUXILIARY = 101  # the ladder's own parts and switches count from 1
_CONNECTORS = {"antenna": "J1", "pins": "J2", "supply": "J3"}
_MARGIN_MM, _TITLE_MM, _PLANE_INSET_MM = 1.5, 2.0, 0.6
_JACK_SLOT_MM = 1.35  # half the width of the slot around the jack's centre pin


@dataclass(frozen=True)
class Layout:
    """Everything on a board, in millimetres from the rail's left end."""

    board: Board
    ladder: Ladder
    cells: list[Drawing]
    drive: Drive
    nets: dict[Point, str]
    """Of every pad, via and end of a track. A pad that is left open has none."""
    outline: tuple[Point, Point]
    planes: dict[str, list[Point]]
    """On the bottom layer."""

    @property
    def parts(self) -> list[Placed]:
        return [part for piece in (*self.cells, self.drive.drawing) for part in piece.parts]

    @property
    def tracks(self) -> list[Track]:
        return [track for piece in (*self.cells, self.drive.drawing) for track in piece.tracks]

    @property
    def vias(self) -> list[Point]:
        return [at for cell in self.cells for at in cell.grounds] + self.drive.vias

    @property
    def size_mm(self) -> Point:
        (left, top), (right, bottom) = self.outline
        return point(right - left, bottom - top)


def lay_out(board: Board, ladder: Ladder) -> Layout:
    """Place and route a ladder."""
    cells, x = [], 0.0
    for cell in draw_cells(board, ladder, copper_style(board)):
        cells.append(cell.moved(x))
        x += cell.width
    extents = [cell.extent() for cell in cells]
    top, bottom = min(low[1] for low, _ in extents), max(high[1] for _, high in extents)
    top -= _TITLE_MM
    drops = [drop for cell in cells for drop in cell.drops]
    drive = lay_drive(board, ladder.pins, drops, ((0, top), (x, bottom)))
    _designate([*cells, drive.drawing], ladder)
    corner = point(-_MARGIN_MM, top - _MARGIN_MM)
    planes = _planes(board, cells[0].parts[0], drive, corner)
    return Layout(
        board, ladder, cells, drive, name_nets(cells, drive), (corner, drive.corner), planes
    )


def draw_cells(board: Board, ladder: Ladder, style: Style) -> list[Drawing]:
    """The cells from the antenna on, each at the origin."""
    cells = [feed_cell(board, style)]
    for number, section in enumerate(ladder.sections, start=1):
        last = number == len(ladder.sections) and ladder.end == "open"
        cell = Cell(section.place, section.letter, section.switch, last)
        cells.append(section_cell(cell, board, style, section.value))
    return cells + [end_cell(style)] * (ladder.end == "short")


def name_nets(cells: list[Drawing], drive: Drive) -> dict[Point, str]:
    """The nets that the copper makes. Those of the rail are RF1, RF2, …, and the others N1, …"""
    roots = joined([track for piece in (*cells, drive.drawing) for track in piece.tracks])
    pads = [(part, pad, at) for cell in cells for part in cell.parts for pad, at in part.pads()]
    roots = {at: at for _, _, at in pads} | roots
    names = {roots[at]: net for at, net in drive.nets.items()}
    names |= {roots[at]: net for cell in cells for net, at in cell.drops}
    names |= {roots[at]: GROUND_NET for cell in cells for at in cell.grounds}
    names |= {at: GROUND_NET for part, pad, at in pads if (part.package, pad.number) == (SMA, "2")}
    for prefix, points in (("RF", [c.exit for c in cells]), ("N", [at for _, _, at in pads])):
        numbers = count(1)
        for at in points:
            if roots[at] not in names:
                names[roots[at]] = f"{prefix}{next(numbers)}"
    return {at: names[root] for at, root in roots.items()}


def _designate(pieces: list[Drawing], ladder: Ladder) -> None:
    own = {TUNING: iter(ladder.labels()), "switch": iter(ladder.switch_labels())}
    used: Counter[str] = Counter()
    for piece in pieces:
        for index, part in enumerate(piece.parts):
            if part.role in own:
                reference = next(own[part.role])
            elif part.letter == "J":
                reference = _CONNECTORS[part.role]
            else:
                reference = f"{part.letter}{_FIRST_AUXILIARY + used[part.letter]}"
                used[part.letter] += 1
            piece.parts[index] = replace(part, reference=reference)


def _planes(board: Board, connector: Placed, drive: Drive, corner: Point) -> dict[str, list[Point]]:
    """Outlines that hold no other net's copper, so that each is its own fill."""
    top, bottom, planes = corner[1] + _PLANE_INSET_MM, drive.plane_bottom, {}
    for net, (left, right) in drive.planes.items():
        slot = []
        if net == GROUND_NET and board.feed == "sma":
            left, inner = corner[0] + _PLANE_INSET_MM, connector.at[0] + _JACK_SLOT_MM
            slot = [(left, _JACK_SLOT_MM), (inner, _JACK_SLOT_MM)]
            slot += [(x, -y) for x, y in reversed(slot)]
        elif net == GROUND_NET:
            left = connector.at[0] + connector.package.reach[0]
        around = [(left, top), (right, top), (right, bottom), (left, bottom), *slot]
        planes[net] = [point(*at) for at in around]
    return planes
