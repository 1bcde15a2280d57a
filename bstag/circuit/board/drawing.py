"""Parts and the copper between them, and a pen that draws both."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

from bstag.circuit.parts.packages import Package, Pad, Point

GROUND_NET = "GND"
NARROW_MM = 0.3
"""The width of a track that carries no RF, or that ends on a narrow pad."""
VIA_MM, VIA_DRILL_MM = 0.6, 0.3
CLEARANCE_MM = 0.2

DOWN, UP, RIGHT = (0, 1), (0, -1), (1, 0)
_TURNS = {0: (1, 0), 90: (0, 1), 180: (-1, 0), 270: (0, -1)}
_ANGLES = {RIGHT: 0, UP: 90, DOWN: 270}


def point(x: float, y: float) -> Point:
    """Rounded, so that the ends of two tracks that meet are equal."""
    return round(x, 4) + 0.0, round(y, 4) + 0.0


@dataclass(frozen=True)
class Placed:
    """A part in its place. The angle is counter-clockwise, in steps of 90°."""

    letter: str
    """R, L, C, D, U or J."""
    role: str
    package: Package
    at: Point
    angle: int = 0
    value: float | None = None
    reference: str = ""

    def locate(self, offset: Point) -> Point:
        """Where a point of the package lies."""
        (cos, sin), (x, y) = _TURNS[self.angle], offset
        return point(self.at[0] + x * cos + y * sin, self.at[1] - x * sin + y * cos)

    def pin(self, number: str) -> Point:
        return self.locate(self.package.pad(number).at)

    def pads(self) -> Iterator[tuple[Pad, Point]]:
        return ((pad, self.locate(pad.at)) for pad in self.package.pads)

    def corners(self, size: Point, centre: Point = (0, 0)) -> list[Point]:
        """Those of a rectangle that is given in the package's own axes."""
        signs = ((-1, -1), (1, -1), (1, 1), (-1, 1))
        return [
            self.locate((centre[0] + x * size[0] / 2, centre[1] + y * size[1] / 2))
            for x, y in signs
        ]


@dataclass(frozen=True)
class Track:
    """Tracks join only at their ends."""

    start: Point
    end: Point
    width: float
    bottom: bool = False


@dataclass
class Drawing:
    """A piece of a board, or of its schematic."""

    parts: list[Placed] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    grounds: list[Point] = field(default_factory=list)
    """Vias into the ground plane."""
    drops: list[tuple[str, Point]] = field(default_factory=list)
    """Where a net of the drive leaves, straight down."""
    entry: Point = (0, 0)
    exit: Point = (0, 0)
    width: float = 0.0
    pin: int | None = None

    def moved(self, dx: float, dy: float = 0.0) -> Self:
        def shift(at: Point) -> Point:
            return point(at[0] + dx, at[1] + dy)

        return replace(
            self,
            parts=[replace(part, at=shift(part.at)) for part in self.parts],
            tracks=[replace(t, start=shift(t.start), end=shift(t.end)) for t in self.tracks],
            grounds=[shift(at) for at in self.grounds],
            drops=[(net, shift(at)) for net, at in self.drops],
            entry=shift(self.entry),
            exit=shift(self.exit),
        )

    def extent(self) -> tuple[Point, Point]:
        """The top left and the bottom right corner of everything drawn."""
        points = [end for track in self.tracks for end in (track.start, track.end)]
        for part in self.parts:
            points += part.corners((2 * part.package.reach[0], 2 * part.package.reach[1]))
        xs, ys = zip(*points, strict=True)
        return (min(xs), min(ys)), (max(xs), max(ys))

    def wire(self, *points: Point, width: float = NARROW_MM, bottom: bool = False) -> Point:
        """Draw through the points, and return the last."""
        ends = [point(*at) for at in points]
        self.tracks += [Track(a, b, width, bottom) for a, b in pairwise(ends) if a != b]
        return ends[-1]

    def place(self, part: Placed) -> Placed:
        self.parts.append(part := replace(part, at=point(*part.at)))
        return part


@dataclass(frozen=True)
class Style:
    """The sizes that turn one description of a cell into copper, or into a schematic.

    Pads and vias that lie ``step`` apart, along x or along y, leave room for their parts.
    """

    chip: Package
    switch: Package
    jack: Package
    terminals: Package
    step: Point
    track: float


class Pen:
    """Draws a cell in a style. Each method returns the point at which it ended."""

    def __init__(self, style: Style) -> None:
        self.style, self.drawing = style, Drawing()

    def wire(self, *points: Point) -> Point:
        return self.drawing.wire(*points, width=self.style.track)

    def step(self, start: Point, direction: tuple[int, int] = DOWN) -> Point:
        (x, y), (dx, dy) = start, self.style.step
        return self.wire(start, (x + direction[0] * dx, y + direction[1] * dy))

    def chip(self, what: Placed, start: Point, direction: tuple[int, int] = DOWN) -> Point:
        """A part with its pad 1 on the point."""
        half = what.package.span / 2
        at = (start[0] + direction[0] * half, start[1] + direction[1] * half)
        return self.drawing.place(replace(what, at=at, angle=_ANGLES[direction])).pin("2")

    def bridge(self, what: Placed, left: Point, right: Point) -> Point:
        """A part midway between two points. A diode has its anode, pad 2, on the left."""
        at, turned = ((left[0] + right[0]) / 2, left[1]), what.letter == "D"
        part = self.drawing.place(replace(what, at=at, angle=180 * turned))
        self.wire(left, part.pin("2" if turned else "1"))
        return self.wire(part.pin("1" if turned else "2"), right)

    def ground(self, start: Point, direction: tuple[int, int] = DOWN) -> Point:
        self.drawing.grounds.append(end := self.step(start, direction))
        return end

    def drop(self, net: str, start: Point) -> None:
        end = self.drawing.wire(start, (start[0], start[1] + self.style.step[1]))
        self.drawing.drops.append((net, end))


def joined(tracks: list[Track]) -> dict[Point, Point]:
    """For each end of a track, one point that stands for all the copper joined to it."""
    parent: dict[Point, Point] = {}

    def root(at: Point) -> Point:
        while (above := parent.setdefault(at, at)) != at:
            parent[at], at = parent[above], above
        return at

    for track in tracks:
        parent[root(track.end)] = root(track.start)
    return {at: root(at) for at in list(parent)}
