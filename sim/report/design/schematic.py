"""The schematic of a ladder: one rail from the antenna to the far end, folded into rows."""

from collections.abc import Iterator
from itertools import pairwise
from string import ascii_uppercase
from typing import Any

import numpy as np
import schemdraw
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from schemdraw import elements

from bstag.circuit.ladder import Ladder, Section
from sim.report.kit.figures import BLACK, BLUE, FULL

# In the drawing's units, in which a resistor's body is 1 long.
_ROW_WIDTH, _MARGINS = 24.5, 3.0
_PITCH, _CHARACTER, _THROW, _ABOVE = 2.2, 0.2, 1.0, 1.5
_FONT_PT = 8

_Point = tuple[float, float]


def draw_schematic(ladder: Ladder) -> Axes:
    """Draw the ladder on a new figure of the page's width."""
    rows = _rows(ladder.sections)
    used = max(sum(map(_width, row)) for row in rows) + _MARGINS
    width = max(_ROW_WIDTH, used)
    above = [2.2 if any(map(_rises, row)) else 0.6 for row in rows]
    above[0] = max(above[0], 1.8)
    below = [4.0 if any(map(_falls, row)) else 1.6 for row in rows]
    height = sum(above) + sum(below)
    axes = Figure(figsize=(FULL[0], FULL[0] * height / width)).add_axes((0, 0, 1, 1))

    pen = _Pen(axes, iter(ladder.labels()), iter(ladder.switch_labels()))
    for number, row in enumerate(rows):
        pen.x, pen.y = 0.8, -sum(above[: number + 1]) - sum(below[:number])
        if number:
            pen.connector(number - 1, "left")
        else:
            pen.add(elements.Antenna().at(pen.here).scale(0.8))
            pen.text((pen.x, pen.y + 1.35), "Antenna")
        pen.wire(0.9)
        for section in row:
            pen.section(section, last=section is ladder.sections[-1] and ladder.end == "open")
        if number < len(rows) - 1:
            pen.connector(number, "right")
        elif ladder.end == "short":
            pen.add(elements.Ground().at(pen.here))
        elif row[-1].place != "shunt":
            pen.add(elements.Dot(open=True).at(pen.here))
    pen.drawing.draw(show=False)
    axes.set(xlim=(used - 1 + np.array([-width, width])) / 2, ylim=(-height, 0), aspect="equal")
    axes.set_axis_off()
    return axes


def _rows(sections: tuple[Section, ...]) -> list[list[Section]]:
    """As few rows as fit the page, of about equal width."""

    def fold(room: float) -> list[list[Section]]:
        rows: list[list[Section]] = [[]]
        for section in sections:
            if rows[-1] and sum(map(_width, [*rows[-1], section])) > room:
                rows.append([])
            rows[-1].append(section)
        return rows

    widest = _ROW_WIDTH - _MARGINS
    return min((fold(widest * percent / 100) for percent in range(50, 101, 5)), key=len)


def _rises(section: Section) -> bool:
    return section.switch is not None and section.place != "shunt"


def _falls(section: Section) -> bool:
    return any(part.place == "shunt" for part in section.parts or (section,))


def _pitch(part: Section) -> float:
    """The room that one part and its label take along the rail."""
    label = _CHARACTER * len(part.value_text)
    return max(_PITCH, label + (1.1 if part.place == "shunt" else 0.3))


def _width(section: Section) -> float:
    own = sum(map(_pitch, section.parts or (section,)))
    if section.place == "series" and section.switch is not None:
        own += 0.3 if section.across else _PITCH
    return own + section.two_way * (2 * _THROW + 0.8)


class _Pen:
    """Draws from left to right along the rail."""

    def __init__(self, axes: Axes, labels: Iterator[str], switches: Iterator[str]) -> None:
        self.axes, self.labels, self.switches = axes, labels, switches
        self.drawing = schemdraw.Drawing(canvas=axes, show=False)
        self.drawing.config(lw=0.9, color=BLACK)
        self.x = self.y = 0.0

    @property
    def here(self) -> _Point:
        return self.x, self.y

    def add(self, element: Any) -> None:
        self.drawing.add(element)

    def text(self, at: _Point, text: str, color: str = BLACK, ha: str = "center") -> None:
        self.axes.text(*at, text, color=color, ha=ha, va="center", fontsize=_FONT_PT)

    def line(self, *points: _Point) -> None:
        for start, end in pairwise(points):
            self.add(elements.Line().endpoints(start, end))

    def wire(self, length: float) -> None:
        self.line(self.here, (self.x + length, self.y))
        self.x += length

    def connector(self, number: int, side: str) -> None:
        self.add(elements.Dot(open=True).at(self.here))
        shift = 0.4 if side == "right" else -0.4
        self.text((self.x + shift, self.y), ascii_uppercase[number % len(ascii_uppercase)])

    def section(self, section: Section, last: bool = False) -> None:
        if section.two_way:
            self._two_way(section)
        elif section.parts:
            for part in section.parts:
                self.section(part)
        elif section.place == "shunt":
            self._shunt(section)
            if section.across or not last:
                self.wire(_pitch(section) - (0.75 if last else 0.2))
        else:
            self._series(section)

    def _part(self, section: Section, start: _Point, end: _Point) -> str:
        symbols = {
            "R": elements.Resistor,
            "L": elements.Inductor,
            "C": elements.Capacitor,
            "T": elements.RBox,
        }
        self.add(symbols[section.letter]().endpoints(start, end))
        return f"{next(self.labels)}\n{section.value_text}"

    def _switch(self, pin: int, start: _Point, end: _Point, label_at: _Point, ha: str) -> None:
        self.add(elements.Switch().endpoints(start, end))
        gap = "\n" if ha == "left" else ", "
        self.text(label_at, f"{next(self.switches)}{gap}pin {pin}", BLUE, ha)

    def _series(self, section: Section) -> None:
        (x, y), end = self.here, self.x + _pitch(section)
        self.text(((x + end) / 2, y - 0.9), self._part(section, self.here, (end, y)))
        self.x = end
        if section.switch is None or section.two_way:
            return
        if section.across:
            top = y + _ABOVE - 0.4
            self._switch(section.switch, (x, top), (end, top), ((x + end) / 2, top + 0.7), "center")
            for side in (x, end):
                self.line((side, y), (side, top))
                self.add(elements.Dot(radius=0.06).at((side, y)))
            self.wire(0.3)
        else:
            self.x += _PITCH
            self._switch(section.switch, (end, y), self.here, (end + _PITCH / 2, y + 0.7), "center")

    def _shunt(self, section: Section) -> None:
        self.wire(0.2)
        x, y = self.here
        middle, bottom = (x, y - 1.7), (x, y - 3.2)
        self.add(elements.Dot(radius=0.06).at(self.here))
        self.text((x + 0.35, y - 0.85), self._part(section, self.here, middle), ha="left")
        if section.switch is None or section.across:
            self.line(middle, bottom)
        if section.switch is not None:
            side = x + (_pitch(section) - 0.55) * section.across
            label_at = (x + 0.55, y - 2.45)
            self._switch(section.switch, (side, middle[1]), (side, bottom[1]), label_at, "left")
            if section.across:
                self.line((side, y), (side, middle[1]))
                self.line((side, bottom[1]), bottom)
                self.add(elements.Dot(radius=0.06).at((side, y)))
        self.add(elements.Ground(lead=False).at(bottom))

    def _two_way(self, section: Section) -> None:
        """Both switches are drawn with the pin at 0, on the direct path above."""
        self.wire(0.4)
        (first, y), top = self.here, self.y + 0.6
        self.x += _THROW
        throws = [self.x]
        if section.parts:
            for part in section.parts:
                self.section(part)
        else:
            self._series(section)
        throws.append(self.x)
        self.x += _THROW
        left, right = throws
        self.line((first, y), (left, top), (left, y + _ABOVE - 0.3), (right, y + _ABOVE - 0.3))
        self.line((right, y + _ABOVE - 0.3), (right, top), self.here)
        for point in ((first, y), self.here, *((x, level) for x in throws for level in (y, top))):
            self.add(elements.Dot(open=True, radius=0.09).at(point))
        for x in (first, self.x):
            self.text((x, y + 0.8), next(self.switches), BLUE)
        self.text(((left + right) / 2, y + _ABOVE + 0.1), f"pin {section.switch}", BLUE)
        self.wire(0.4)
