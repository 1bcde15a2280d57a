"""Where everything lies in a board's schematic: the cells in rows, and the drive after them."""

from dataclasses import dataclass, field, replace

from bstag.circuit.board.drawing import GROUND_NET, Drawing, Placed, joined, point
from bstag.circuit.board.layout import Layout, draw_cells
from bstag.circuit.export.kicad.symbols import GRID_MM, schematic_style, symbol_of
from bstag.circuit.parts.packages import Point

_PAPERS_MM = {
    "A4": (297, 210),
    "A3": (420, 297),
    "A2": (594, 420),
    "A1": (841, 594),
    "A0": (1189, 841),
}
_MARGIN_MM, _TITLE_BLOCK_MM = 16 * GRID_MM, 45.0
_ROW_GAP_MM, _STUB_MM, _LABEL_ROOM_MM = 12 * GRID_MM, 2 * GRID_MM, 14 * GRID_MM


@dataclass
class Sheet:
    """A drop of the drawing is a label: wires with the same label are one net."""

    paper: str
    drawing: Drawing = field(default_factory=Drawing)
    open_pins: list[Point] = field(default_factory=list)


@dataclass
class _Piece:
    drawing: Drawing
    rail: tuple[str, str] | None = None
    """The nets at a cell's entry and exit."""


def sheet_of(layout: Layout) -> Sheet:
    """On the smallest paper that holds it."""
    pieces = [
        _Piece(cell, (layout.nets.get(copper.entry, ""), layout.nets[copper.exit]))
        for cell, copper in zip(cell_schematics(layout), layout.cells, strict=True)
    ]
    drive = [_Piece(_labelled(part, layout)) for part in layout.drive.drawing.parts]
    for paper, (width, height) in _PAPERS_MM.items():
        sheet, y = Sheet(paper), _MARGIN_MM
        for row in _rows(pieces + drive, width - 2 * _MARGIN_MM):
            y = _add_row(sheet.drawing, row, y)
        if y < height - _TITLE_BLOCK_MM + _ROW_GAP_MM:
            break
    drawing = sheet.drawing
    wired = {end for track in drawing.tracks for end in (track.start, track.end)}
    wired |= {at for _, at in drawing.drops}
    sheet.open_pins = [at for part in drawing.parts for _, at in part.pads() if at not in wired]
    return sheet


def cell_schematics(layout: Layout) -> list[Drawing]:
    """Each cell's circuit, at the origin."""
    drawn = draw_cells(layout.board, layout.ladder, schematic_style(layout.board))
    return [_named(cell, copper, layout) for cell, copper in zip(drawn, layout.cells, strict=True)]


def text_places(part: Placed) -> list[Point]:
    """The centres of a symbol's designator and of its value."""
    across, up = (size / GRID_MM for size in part.package.reach)
    if part.angle % 180:
        steps = [(4.2, -0.8), (4.2, 0.8)]
    elif part.letter in "RLCD":
        steps = [(0, -2.2), (0, 2.2)]
    elif part.role == "switch":
        steps = [(-across - 5, -0.8), (-across - 5, 0.8)]
    else:
        steps = [(0, -up - 2.6), (0, -up - 1)]
    return [point(part.at[0] + x * GRID_MM, part.at[1] + y * GRID_MM) for x, y in steps]


def _named(cell: Drawing, copper: Drawing, layout: Layout) -> Drawing:
    """With the designators of the board, and a label on each net that lies inside it."""
    pairs = list(zip(cell.parts, copper.parts, strict=True))
    cell.parts = [replace(part, reference=placed.reference) for part, placed in pairs]
    if layout.board.feed == "sma" and cell.parts and cell.parts[0].letter == "J":
        shield = cell.parts[0].pin("2")
        cell.grounds.append(cell.wire(shield, (shield[0], shield[1] + _STUB_MM)))
    rail = layout.nets.get(copper.entry, ""), layout.nets[copper.exit]
    named = {GROUND_NET, *rail, *(net for net, _ in cell.drops)}
    roots = joined(cell.tracks)
    for part, placed in pairs:
        for pad, at in part.pads():
            if (net := layout.nets[placed.pin(pad.number)]) not in named:
                named.add(net)
                own = [t for t in cell.tracks if roots[t.start] == roots[at]]
                level = [min(t.start, t.end) for t in own if t.start[1] == t.end[1]]
                cell.drops.append((net, level[0] if level else own[0].end))
    return cell


def _labelled(placed: Placed, layout: Layout) -> Drawing:
    """A part of the drive on its own, with a label on each pin."""
    package = symbol_of(placed).package
    half, drawing = package.reach[0] + _STUB_MM + _LABEL_ROOM_MM, Drawing()
    part = drawing.place(replace(placed, package=package, at=(half, package.reach[1]), angle=0))
    for pad, at in part.pads():
        if net := layout.nets.get(placed.pin(pad.number)):
            end = drawing.wire(at, (at[0] + (_STUB_MM if pad.at[0] > 0 else -_STUB_MM), at[1]))
            if net == GROUND_NET:
                drawing.grounds.append(end)
            else:
                drawing.drops.append((net, end))
    drawing.width = point(2 * half, 0)[0]
    return drawing


def _rows(pieces: list[_Piece], room: float) -> list[list[_Piece]]:
    rows: list[list[_Piece]] = [[]]
    for piece in pieces:
        full = sum(each.drawing.width for each in (*rows[-1], piece)) > room
        if full and piece.drawing.parts:  # the short at the end stays with the last part
            rows.append([])
        rows[-1].append(piece)
    return rows


def _add_row(whole: Drawing, row: list[_Piece], top: float) -> float:
    """Add the pieces side by side, and return where the next row begins."""
    extents = [piece.drawing.extent() for piece in row]
    y = top + GRID_MM * round(max(0, *(-low[1] for low, _ in extents)) / GRID_MM)
    x, labelled = _MARGIN_MM, {GROUND_NET, ""}
    for piece in row:
        moved = piece.drawing.moved(x, y)
        for name in ("parts", "tracks", "grounds", "drops"):
            getattr(whole, name).extend(getattr(moved, name))
        # The rail is labelled where each of its nets begins, and where it leaves the row.
        if piece.rail:
            ends = [(piece.rail[0], moved.entry), (piece.rail[1], moved.exit)]
            for net, at in ends:
                leaves = piece is row[-1] and at == moved.exit and net != GROUND_NET
                if net not in labelled or leaves:
                    whole.drops.append((net, at))
                    labelled.add(net)
        x += piece.drawing.width
    return y + GRID_MM * round(max(high[1] for _, high in extents) / GRID_MM) + _ROW_GAP_MM
