"""Land patterns, drawn from the packages' nominal dimensions. Lengths are in millimetres.

x runs to the right and y down, seen from the side of the parts. A pad reaches about 0.25 mm past
the end of its lead, which suits both reflow and an iron.
"""

from dataclasses import dataclass

Point = tuple[float, float]

COURTYARD_MM = 0.15
HEADER_PITCH_MM = 2.54


@dataclass(frozen=True)
class Pad:
    """A rectangle on the top layer, or a plated hole."""

    number: str
    at: Point
    size: Point
    drill: float = 0.0


@dataclass(frozen=True)
class Package:
    """Pads and a body around the origin."""

    name: str
    pads: tuple[Pad, ...]
    body: Point

    def pad(self, number: str) -> Pad:
        return next(pad for pad in self.pads if pad.number == number)

    @property
    def reach(self) -> Point:
        """Half the courtyard's width and height."""
        x, y = (
            max(self.body[k] / 2, *(abs(pad.at[k]) + pad.size[k] / 2 for pad in self.pads))
            for k in (0, 1)
        )
        return round(x + COURTYARD_MM, 3), round(y + COURTYARD_MM, 3)

    @property
    def span(self) -> float:
        """From the first pad to the second."""
        return self.pads[1].at[0] - self.pads[0].at[0]


def two_pads(name: str, span: float, pad: Point, body: Point) -> Package:
    """A chip, or a diode whose cathode is pad 1."""
    return Package(name, (Pad("1", (-span / 2, 0), pad), Pad("2", (span / 2, 0), pad)), body)


def five_pads(name: str, pitch: float, span: float, pad: Point, body: Point) -> Package:
    """Pins 1 to 3 below, and 4 and 5 above, counter-clockwise."""
    places = ((-1, 1), (0, 1), (1, 1), (1, -1), (-1, -1))
    pads = (Pad(str(n), (x * pitch, y * span / 2), pad) for n, (x, y) in enumerate(places, 1))
    return Package(name, tuple(pads), body)


def two_columns(
    name: str, rows: int, pitch: float, span: float, pad: Point, body: Point
) -> Package:
    """Pin 1 at the top left, counter-clockwise."""
    down = [round((row - (rows - 1) / 2) * pitch, 3) for row in range(rows)]
    places = [(-span / 2, y) for y in down] + [(span / 2, -y) for y in down]
    return Package(name, tuple(Pad(str(n), at, pad) for n, at in enumerate(places, 1)), body)


def header(pins: int) -> Package:
    """One column of square posts, with pin 1 at the top."""
    down = (round((n - (pins - 1) / 2) * HEADER_PITCH_MM, 3) for n in range(pins))
    pads = (Pad(str(n), (0, y), (1.7, 1.7), 1.0) for n, y in enumerate(down, 1))
    return Package(f"Header_1x{pins:02}", tuple(pads), (HEADER_PITCH_MM, pins * HEADER_PITCH_MM))


CHIPS = {
    package.name: package
    for package in (
        two_pads("0402", 1.0, (0.55, 0.6), (1.0, 0.5)),
        two_pads("0603", 1.6, (0.85, 0.95), (1.6, 0.8)),
        two_pads("0805", 1.9, (1.0, 1.4), (2.0, 1.25)),
        two_pads("1210", 3.0, (1.2, 2.7), (3.2, 2.5)),
    )
}
DIODES = {
    package.name: package
    for package in (
        two_pads("SC-79", 1.4, (0.55, 0.5), (1.2, 0.8)),
        two_pads("SOD-323", 2.2, (0.8, 0.6), (1.7, 1.25)),
    )
}
ANALOGUE_SWITCHES = {
    package.name: package
    for package in (
        five_pads("SC-70-5", 0.65, 1.9, (0.4, 0.8), (2.0, 1.25)),
        five_pads("SOT-23-5", 0.95, 2.4, (0.6, 1.1), (2.9, 1.6)),
    )
}
SOIC_16_WIDE = two_columns("SOIC-16W", 8, 1.27, 9.3, (2.0, 0.6), (7.5, 10.3))
SMA = Package(
    "SMA_vertical",
    (
        Pad("1", (0, 0), (2.1, 2.1), 1.5),
        *(Pad("2", (x, y), (2.3, 2.3), 1.7) for x in (-2.54, 2.54) for y in (-2.54, 2.54)),
    ),
    (6.35, 6.35),
)
