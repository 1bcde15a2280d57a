"""Drawings of a board's copper, and of the circuits of its cells."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from bstag.circuit.board.bill import bill_of
from bstag.circuit.board.cells import TUNING
from bstag.circuit.board.drawing import VIA_DRILL_MM, VIA_MM, Drawing
from bstag.circuit.board.layout import Layout
from bstag.circuit.export.kicad.footprints import is_round
from bstag.circuit.export.kicad.pcb import legends
from bstag.circuit.export.kicad.sheet import text_places
from bstag.circuit.export.kicad.symbols import GRID_MM, GROUND, symbol_of
from bstag.circuit.parts.packages import Point
from sim.report.kit.figures import BLACK, BLUE, FULL, ORANGE, VERMILION, literal

_PLANE = "#DCEBF5"
_SCHEMATIC_MM = 125.0  # across the page, which makes its lettering that of the other figures


def draw_board(layout: Layout, title: str) -> Axes:
    """Both layers from above, with the designators of the ladder, the switches and connectors."""
    (left, top), (right, bottom) = layout.outline
    axes, points_per_mm = _canvas((left - 0.5, top - 0.5), (right + 0.5, bottom + 0.5))
    axes.add_patch(Rectangle((left, top), *layout.size_mm, fill=False, color=BLACK, linewidth=0.7))
    axes.add_collection(PolyCollection(list(layout.planes.values()), color=_PLANE, linewidth=0))
    for below, color in ((True, BLUE), (False, ORANGE)):
        tracks = [track for track in layout.tracks if track.bottom == below]
        widths = [track.width * points_per_mm for track in tracks]
        ends = [(track.start, track.end) for track in tracks]
        axes.add_collection(LineCollection(ends, color=color, linewidth=widths, capstyle="round"))
    pads = [(part, pad, at) for part in layout.parts for pad, at in part.pads()]
    squares = [p.corners(pad.size, pad.at) for p, pad, _ in pads if not is_round(pad, p.package)]
    axes.add_collection(PolyCollection(squares, color=VERMILION, linewidth=0, zorder=3))
    rings = [Circle(at, pad.size[0] / 2) for p, pad, at in pads if is_round(pad, p.package)]
    holes = [Circle(at, pad.drill / 2) for _, pad, at in pads if pad.drill]
    for circles, size, color in ((rings, VIA_MM, VERMILION), (holes, VIA_DRILL_MM, "white")):
        circles += [Circle(at, size / 2) for at in layout.vias]
        axes.add_collection(PatchCollection(circles, color=color, linewidth=0, zorder=4))
    bodies = [part.corners(part.package.body) for part in layout.parts]
    axes.add_collection(
        PolyCollection(bodies, facecolor="none", edgecolor=BLACK, linewidth=0.3, zorder=5)
    )

    size = min(8.0, 1.3 * points_per_mm)
    for text, at in legends(layout, title):
        axes.text(*at, literal(text), fontsize=size, va="center")
    # Above the rail: the ladder's part, and beside it the switch of the same cell.
    for cell in layout.cells[1:]:
        named = [part for part in cell.parts if part.role in (TUNING, "switch")]
        if named:
            text = " ".join(part.reference for part in named)
            at = named[0].at[0], -layout.board.chip.reach[1] - 0.2
            axes.text(*at, text, fontsize=size * 0.85, rotation=90, ha="center", va="bottom")
    for part in layout.parts:
        if part.letter == "J" or part.role == "isolator":
            drop = part.package.reach[1] + 0.8 if part.letter == "J" else 0
            x, y = part.at
            axes.text(x, y + drop, part.reference, fontsize=size, ha="center", va="center")
    return axes


def draw_cells(cells: list[Drawing], layout: Layout) -> Axes:
    """The schematics of some cells, side by side, as the KiCad schematic has them."""
    lefts = np.cumsum([0, *(cell.width + 12 * GRID_MM for cell in cells)])
    cells = [cell.moved(float(x)) for cell, x in zip(cells, lefts, strict=False)]
    low, high = zip(*(cell.extent() for cell in cells), strict=True)
    (left, top), (right, bottom) = np.min(low, axis=0), np.max(high, axis=0)
    spare = max(_SCHEMATIC_MM - (right - left), 24.0) / 2
    axes, points_per_mm = _canvas((left - spare, top - 5), (right + spare, bottom + 4))
    size, values = 2 * points_per_mm, {item.reference: item.value for item in bill_of(layout)}
    symbols = {part.reference: symbol_of(part) for part in layout.parts}
    lines: list[list[Point]] = []
    for cell in cells:
        lines += [[track.start, track.end] for track in cell.tracks]
        for part in cell.parts:
            symbol = symbols[part.reference]
            strokes = [*symbol.lines, *symbol.leads()]
            lines += [[part.locate((x * GRID_MM, y * GRID_MM)) for x, y in s] for s in strokes]
            for text, at in zip(
                (part.reference, values[part.reference]), text_places(part), strict=True
            ):
                axes.text(*at, literal(text), fontsize=size, ha="center", va="center")
            for _, name, (x, y) in symbol.pins if symbol.named else ():
                dx, dy = symbol.inward((x, y))
                at = part.locate(((x + 2.4 * dx) * GRID_MM, (y + 2.4 * dy) * GRID_MM))
                side = "top" if at[1] < part.at[1] else "bottom"
                axes.text(*at, name, fontsize=0.7 * size, rotation=90, ha="center", va=side)
        ends = Counter(end for track in cell.tracks for end in (track.start, track.end))
        ends.update(at for part in cell.parts for _, at in part.pads())
        for x, y in (at for at, wires in ends.items() if wires > 2):
            axes.add_patch(Circle((x, y), 0.3 * GRID_MM, color=BLACK, linewidth=0))
        for x, y in cell.grounds:
            step = -GRID_MM if y < 0 else GRID_MM
            lines.append([(x + dx * step, y + dy * step) for dx, dy in GROUND.lines[0]])
        for net, (x, y) in cell.drops:
            if not net.startswith("N"):
                axes.text(x, y + 1.5, net, fontsize=size, color=BLUE, ha="center", va="center")
    axes.add_collection(LineCollection(lines, color=BLACK, linewidth=0.8, capstyle="round"))
    return axes


def _canvas(low: Point, high: Point) -> tuple[Axes, float]:
    """Axes of the page's width in millimetres, with y down, and their points for each."""
    width, height = high[0] - low[0], high[1] - low[1]
    inches = min(FULL[0] / width, FULL[0] / height)
    axes = Figure(figsize=(inches * width, inches * height)).add_axes((0, 0, 1, 1))
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    axes.set_axis_off()
    return axes, 72 * inches
