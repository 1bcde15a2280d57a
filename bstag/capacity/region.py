"""Regions of the unit disk to which a load is restricted."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation.snr import BITS_PER_NAT, Many, checked_snr_db, plain, real_array
from bstag.errors import InputError
from bstag.typing import BoolArray, ComplexArray, FloatArray

_ARC_STEP = 1e-3  # chords this long stay within 1.3e-7 of the unit circle
_TRACE_NODES = 1024
_TRACE_BISECTIONS = 30
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, init=False)
class Region:
    """A set G of allowed Γ: what closed polygons enclose, less what lies in an even number of them.

    Two vertices make a line, which has no area.

    Args:
        *outlines: Polygons, each a sequence of Γ.

    Examples:
        >>> square = Region([1, 1j, -1, -1j])
        >>> round(square.area, 9), round(square.high_snr_loss_bits, 3)
        (2.0, 0.651)
    """

    outlines: tuple[ComplexArray, ...]
    area: float

    def __init__(self, *outlines: ArrayLike) -> None:
        loops = tuple(_checked_outline(outline) for outline in outlines)
        if not loops:
            raise InputError("the region is empty; give the vertices of at least one polygon")
        object.__setattr__(self, "outlines", loops)
        object.__setattr__(self, "area", _area(loops))

    @classmethod
    def impedance_range(
        cls,
        resistance: tuple[float, float] = (0.0, np.inf),
        reactance: tuple[float, float] = (-np.inf, np.inf),
    ) -> "Region":
        """The loads z = r + jx with r and x in these ranges, in units of the antenna's resistance.

        >>> round(Region.impedance_range(reactance=(0, np.inf)).area / np.pi, 6)
        0.5
        """
        (r0, r1), (x0, x1) = resistance, reactance
        if not (0 <= r0 <= r1 and x0 <= x1 and r0 < np.inf and x0 < np.inf and x1 > -np.inf):
            raise InputError("give each range as (least, greatest), with a resistance of 0 or more")
        sides = [_side(x0, r0, r1, 1), _side(r1, x0, x1, 1j), _side(x1, r1, r0, 1)]
        return cls(np.concatenate([*sides, _side(r0, x1, x0, 1j)]))

    @classmethod
    def tuning_range(cls, quality: float, delta: float) -> "Region":
        """A coil of quality Q with any resistor, and a capacitor within ±Δ of resonance.

        That is −Q·Δ/(1 − Δ) ≤ x ≤ Q·Δ/(1 + Δ).

        >>> round(100 * Region.tuning_range(10, 0.05).lost_fraction, 1)
        61.2
        """
        if not (0 < quality < np.inf and 0 <= delta <= 1):
            raise InputError("a tuning range needs Q > 0 and Δ from 0 to 1, as in 0.25 for ±25 %")
        lowest = -np.inf if delta == 1 else -quality * delta / (1 - delta)
        return cls.impedance_range(reactance=(lowest, quality * delta / (1 + delta)))

    @classmethod
    def where(cls, allowed: Callable[[ComplexArray], BoolArray]) -> "Region":
        """The part of the disk in which a test on arrays of Γ holds.

        The outline is traced on a grid, so parts narrower than 0.002 may be missed.

        >>> round(Region.where(lambda gamma: abs(gamma) > 0.5).area / np.pi, 4)
        0.75
        """
        from contourpy import contour_generator

        def inside(gamma: ComplexArray) -> BoolArray:
            result: BoolArray = np.abs(gamma) <= 1
            result[result] = allowed(gamma[result])
            return result

        axis, step = np.linspace(-1.004, 1.004, _TRACE_NODES, retstep=True)
        mask = inside(axis + 1j * axis[:, None])
        outlines = []
        for line in contour_generator(z=mask.astype(float)).lines(0.5):
            # Each vertex is the middle of a grid edge with one end inside; bisect that edge.
            nodes = np.asarray(line)[:-1]
            ends = [
                axis[0] * (1 + 1j) + step * (whole(nodes) @ [1, 1j])
                for whole in (np.floor, np.ceil)
            ]
            good, bad = np.where(inside(ends[0]), ends, ends[::-1])
            for _ in range(_TRACE_BISECTIONS):
                middle = (good + bad) / 2
                good, bad = np.where(inside(middle), [middle, bad], [good, middle])
            outlines.append(good)
        if not outlines:
            raise InputError("the test holds nowhere in the unit disk, so the region is empty")
        return cls(*outlines)

    @property
    def lost_fraction(self) -> float:
        """The share of the disk's area that the load cannot reach."""
        return 1 - self.area / np.pi

    @property
    def high_snr_loss_bits(self) -> float:
        """log₂(π/area): what the restriction costs as the SNR grows."""
        return float(np.log2(np.pi / self.area)) if self.area else np.inf

    @property
    def enclosing_radius(self) -> float:
        """The radius of the smallest circle around the region."""
        return enclosing_circle(np.concatenate(self.outlines))[1]

    @property
    def low_snr_slope_bits(self) -> float:
        """Capacity per unit of ρ as ρ → 0: the square of the enclosing radius, times log₂ e.

        Half the diameter in its place is right only if two points span the enclosing circle.
        """
        return self.enclosing_radius**2 * BITS_PER_NAT

    @overload
    def lower_bound_bits(self, snr_db: float) -> float: ...
    @overload
    def lower_bound_bits(self, snr_db: Many) -> FloatArray: ...
    def lower_bound_bits(self, snr_db: ArrayLike) -> float | FloatArray:
        """log₂(1 + (area/π)·ρ/e), which a uniform input over the region exceeds."""
        ratio = 10 ** (checked_snr_db(snr_db) / 10)
        return plain(np.log1p(self.area / np.pi * ratio / np.e) * BITS_PER_NAT)

    def covers(self, re: FloatArray, im: FloatArray) -> BoolArray:
        """Which nodes of a grid lie inside: one row for each Re Γ, one column for each Im Γ."""
        return _covers(self.outlines, re, im)


def enclosing_circle(points: ComplexArray) -> tuple[complex, float, ComplexArray]:
    """The smallest circle's centre and radius, and the points that hold it (Elzinga and Hearn)."""
    support, centre, radius = points[:1], complex(points[0]), 0.0
    while abs((farthest := points[np.abs(points - centre).argmax()]) - centre) > radius + 1e-10:
        support = np.append(support, farthest)
        subsets = [np.array(s) for size in (2, 3) for s in combinations(support, size)]
        centres = np.array([_centre(subset) for subset in subsets])
        radii = np.abs(support - centres[:, None]).max(axis=1)
        best = int(radii.argmin())
        support, centre, radius = subsets[best], complex(centres[best]), float(radii[best])
    return centre, radius, support


def _centre(points: ComplexArray) -> complex:
    """Of the smallest circle through two or three points."""
    u, v = points[1] - points[0], points[-1] - points[0]
    twice_area = (u.conjugate() * v).imag
    if abs(twice_area) < 1e-18:
        return complex(points[0] + u / 2)
    return complex(points[0] + (abs(u) ** 2 * v - abs(v) ** 2 * u) / (2j * twice_area))


def _side(fixed: float, start: float, stop: float, direction: complex) -> ComplexArray:
    """Γ along one side of a rectangle in z, at even distances."""
    if np.isinf(fixed):
        return np.ones(1, dtype=complex)
    origin = fixed * (1j if direction == 1 else 1)
    # t = scale·tan(angle) − offset moves Γ = 1 − 2/(origin + t·direction + 1) at a steady speed.
    relative = (origin + 1) / direction
    offset, scale = relative.real, max(abs(relative.imag), 1e-9)
    if abs(relative.imag) < 1e-9:
        return np.array([1 - 2 / (start + 1), 1 - 2 / (stop + 1)], dtype=complex)
    ends = np.arctan2(scale, np.array([start, stop]) + offset)
    # The side is an arc of the radius 1/scale, which turns by twice the angle.
    turn = 2 * abs(ends[1] - ends[0])
    angles = np.linspace(ends[0], ends[1], int(turn * max(1, scale**-0.5) / _ARC_STEP) + 2)
    sines = np.sin(angles)
    return np.asarray(
        1 - 2 * sines / direction / (scale * np.cos(angles) + 1j * relative.imag * sines)
    )


def _covers(outlines: tuple[ComplexArray, ...], re: FloatArray, im: FloatArray) -> BoolArray:
    start = np.concatenate(outlines)
    end = np.concatenate([np.roll(outline, -1) for outline in outlines])
    inside = np.zeros((re.size, im.size), dtype=bool)
    for row, x in enumerate(re):
        crossing = (start.real <= x) != (end.real <= x)
        a, b = start[crossing], end[crossing]
        heights = np.sort(a.imag + (x - a.real) * (b - a).imag / (b - a).real)
        inside[row] = np.searchsorted(heights, im) % 2
    return inside


def _area(outlines: tuple[ComplexArray, ...]) -> float:
    """By vertical strips between vertices, in each of which the covered length is linear.

    Edges that cross would bend it, so no strip is wider than a chord of an arc.
    """
    start = np.concatenate(outlines)
    end = np.concatenate([np.roll(outline, -1) for outline in outlines])
    cuts = np.union1d(start.real, np.arange(-1, 1, _ARC_STEP))
    first, last = np.searchsorted(cuts, np.sort([start.real, end.real], axis=0))
    edge = np.repeat(np.arange(start.size), last - first)
    strip = np.arange(edge.size) - np.repeat(np.cumsum(last - first) - last, last - first)
    a, run = start[edge], (end - start)[edge]
    heights = a.imag + ((cuts[strip] + cuts[strip + 1]) / 2 - a.real) * run.imag / run.real
    order = np.lexsort((heights, strip))
    lengths = heights[order][1::2] - heights[order][::2]
    area = float(lengths @ np.diff(cuts)[strip[order][::2]])
    return area if area > 1e-14 else 0.0


def _checked_outline(vertices: ArrayLike) -> ComplexArray:
    try:
        points = np.array(vertices, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            "an outline must be given as complex numbers, one for each vertex"
        ) from None
    sizes = real_array(np.abs(points), "the outline")
    if points.ndim != 1:
        raise InputError("give each outline as a flat list of complex vertices")
    if sizes.max() > 1 + _ROUNDING:
        raise InputError(f"a vertex has |Γ| = {sizes.max():.7g}, but a passive load has |Γ| ≤ 1")
    return points
