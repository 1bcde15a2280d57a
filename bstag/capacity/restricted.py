"""The capacity of a load that is restricted to a region, as a bracket.

The lower end is the rate of the best input on a lattice and on the outline. The upper end is the
largest D(f(·|Γ) ‖ f) in the region, sampled finely and raised by what may lie between samples.
Lengths are in standard deviations of the noise on one axis, and information is in nats.
"""

from dataclasses import dataclass
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from bstag.capacity.loads import Bracket, Capacities, each_snr, passive_capacity
from bstag.capacity.region import Region, enclosing_circle
from bstag.constellation.grid import (
    COARSE,
    FINE,
    NOISE_ENTROPY,
    OutputGrid,
    axis_kernels,
    axis_nodes,
)
from bstag.constellation.model import MAX_POINTS, Constellation
from bstag.constellation.rate import alphabet_rate_bits
from bstag.constellation.shaping import best_probabilities, quasi_newton
from bstag.constellation.snr import BITS_PER_NAT, MIN_SNR_DB, Many, amplitude
from bstag.typing import ComplexArray, FloatArray

_LARGEST_RADIUS = 46.0  # the unit disk at 30 dB; beyond it there is no search
_INPUT_SPACING = 0.8
_FEWEST_STEPS = 8  # of the input lattice, across the enclosing radius
_NEWTON_POINTS = 500
_ROUNDS = 3
_SAMPLE_SPACING = 0.012  # costs the bound 5e-4 bit at 20 dB
_SAMPLE_STEPS = (400, 1400)  # the fewest and the most, across the enclosing radius
_CHUNK = 512
_QUADRATURE_NATS = 3e-7


@dataclass(frozen=True, eq=False)
class RegionCapacity(Bracket):
    """A bracket, and the points that achieve its lower end.

    There are none if that end is the closed-form bound of a uniform input.
    """

    gamma: ComplexArray
    probabilities: FloatArray


@overload
def region_capacity(region: Region, snr_db: float) -> RegionCapacity: ...
@overload
def region_capacity(region: Region, snr_db: Many) -> Capacities[RegionCapacity]: ...
def region_capacity(
    region: Region, snr_db: ArrayLike
) -> RegionCapacity | Capacities[RegionCapacity]:
    """Bracket the capacity of y = Γ + w with Γ in the region.

    The bracket is a few thousandths of a bit wide up to 20 dB, and widens above; see ``gap_bits``.
    The lower end is the rate of the best probabilities for points on a lattice and on the outline.
    The upper end is the dual bound, with D sampled finely: its second derivative lies between
    −(2D + 1) and 1, which bounds it between samples. Arcs are polygons within 2e-7 of the curve.

    Args:
        region: The Γ that the load can take.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        ``capacity_bits``, ``upper_bound_bits`` and ``gap_bits`` in bits per symbol, and the input
        that achieves the first: ``gamma`` and ``probabilities``. For an array of SNRs, arrays of
        the three figures; index the result for the inputs.

    Examples:
        >>> result = region_capacity(Region.tuning_range(10, 0.05), 10)
        >>> round(result.capacity_bits, 2), result.gap_bits < 0.005
        (2.39, True)
    """
    return each_snr(partial(_bracket, region), snr_db)


def _bracket(region: Region, snr_db: float) -> RegionCapacity:
    centre, radius, corners = enclosing_circle(np.concatenate(region.outlines))
    scale = amplitude(snr_db)
    disk_db = max(MIN_SNR_DB, snr_db + 20 * float(np.log10(np.clip(radius, 1e-12, 1))))
    upper = min(
        passive_capacity(disk_db).upper_bound_bits, _steiner_bound(region, scale) * BITS_PER_NAT
    )
    if radius * scale > _LARGEST_RADIUS:
        return _without_search(region, snr_db, upper)
    if radius == 0:
        return RegionCapacity(snr_db, 0.0, 0.0, corners, np.ones(1))

    spacing = min(_INPUT_SPACING / scale, radius / _FEWEST_STEPS)
    re, im = _axes(centre, radius, spacing)
    lattice = (re[:, None] + 1j * im)[region.covers(re, im)]
    gamma = np.unique(np.concatenate([corners, _along(region, spacing / 2), lattice]))
    samples = _Samples(region, centre, radius, scale)
    probabilities = np.full(gamma.size, 1 / gamma.size)
    for last in np.arange(_ROUNDS) == _ROUNDS - 1:
        probabilities = _shape(gamma * scale, probabilities)
        bound, peaks = samples.bound(gamma, probabilities, spacing)
        upper = min(upper, bound * BITS_PER_NAT)
        kept = probabilities > 1e-6 / probabilities.size
        gamma, probabilities = gamma[kept], probabilities[kept] / probabilities[kept].sum()
        if not last:
            gamma = np.concatenate([gamma, peaks])
            probabilities = np.append(probabilities, np.full(peaks.size, 1e-2 / gamma.size))
    rate = float(probabilities @ OutputGrid(gamma * scale).divergences(probabilities))
    return RegionCapacity(
        snr_db, min(max(rate * BITS_PER_NAT, 0), upper), upper, gamma, probabilities
    )


def _without_search(region: Region, snr_db: float, upper_bits: float) -> RegionCapacity:
    """The better of a uniform input and, for thin regions, even points along the outline."""
    spacing = max(_INPUT_SPACING / amplitude(snr_db), _length(region) / MAX_POINTS * 2)
    outline = Constellation(_along(region, spacing)[:MAX_POINTS], measured=True)
    rate_bits, uniform_bits = alphabet_rate_bits(outline, snr_db), region.lower_bound_bits(snr_db)
    if rate_bits > uniform_bits:
        return RegionCapacity(snr_db, rate_bits, upper_bits, outline.gamma, outline.probabilities)
    return RegionCapacity(snr_db, uniform_bits, upper_bits, np.zeros(0, complex), np.zeros(0))


def _length(region: Region) -> float:
    return float(sum(np.abs(np.roll(loop, 1) - loop).sum() for loop in region.outlines))


def _shape(points: ComplexArray, start: FloatArray) -> FloatArray:
    if points.size <= _NEWTON_POINTS:
        return best_probabilities(points)
    return quasi_newton(OutputGrid(points, COARSE), start, steps=120)


class _Samples:
    """Points so close that every Γ of the region, and of its outline, has one near it."""

    def __init__(self, region: Region, centre: complex, radius: float, scale: float) -> None:
        spacing = radius / np.clip(radius * scale / _SAMPLE_SPACING, *_SAMPLE_STEPS)
        self._scale = scale
        self._re, self._im = _axes(centre, radius, spacing)
        self._inside = region.covers(self._re, self._im)
        self._outline = np.concatenate([_along(region, spacing / 2), *region.outlines])
        # To the nearest node or, if that lies outside, to the outline and along it to a sample.
        self._reach = scale * spacing * (np.sqrt(0.5) + 0.25)

    def bound(
        self, gamma: ComplexArray, probabilities: FloatArray, spacing: float
    ) -> tuple[float, ComplexArray]:
        """A bound on D in the region, and the places where an input would gain most.

        Along any line, D″ = 1 − E Var(Γ|y) lies between −(2D + 1) and 1. At the maximum D is
        level, in the plane or along the outline, or else that is a vertex and so a sample.
        """
        scale = self._scale
        x, y = axis_nodes(self._re * scale, FINE), axis_nodes(self._im * scale, FINE)

        def bells(centres: FloatArray, nodes: FloatArray) -> FloatArray:
            return axis_kernels(centres * scale, nodes, FINE)

        mass = (bells(gamma.real, x).T * probabilities) @ bells(gamma.imag, y)
        log_density = np.log(mass / FINE.step**2 + 1e-300)

        def on_outline(part: ComplexArray) -> FloatArray:
            smoothed = bells(part.real, x) @ log_density
            return np.asarray(-np.einsum("ij,ij->i", smoothed, bells(part.imag, y)))

        parts = np.array_split(self._outline, self._outline.size // _CHUNK + 1)
        places, values = [self._outline], [np.concatenate([on_outline(part) for part in parts])]
        smoothed = -log_density @ bells(self._im, y).T
        for start in range(0, self._re.size, _CHUNK):
            rows = slice(start, start + _CHUNK)
            block = np.where(self._inside[rows], bells(self._re[rows], x) @ smoothed, -np.inf)
            places.append(self._re[rows] + 1j * self._im[block.argmax(axis=1)])
            values.append(block.max(axis=1))
        divergences = np.concatenate(values) - NOISE_ENTROPY
        # max D ≤ top + (2·max D + 1 + reach²)·reach²/2, solved for max D.
        square = self._reach**2
        bound = (divergences.max() + (1 + square) * square / 2) / (1 - square) + _QUADRATURE_NATS
        return float(bound), _peaks(np.concatenate(places), divergences, spacing)


def _peaks(places: ComplexArray, values: FloatArray, spacing: float) -> ComplexArray:
    """The highest place in each cell of a lattice, among the upper half of all places."""
    order = np.argsort(-values)[: np.isfinite(values).sum() // 2 + 1]
    first = np.unique(np.round(places[order] / spacing), return_index=True)[1]
    return places[order[first]]


def _axes(centre: complex, radius: float, spacing: float) -> tuple[FloatArray, FloatArray]:
    steps = np.ceil(radius / spacing)
    offsets = spacing * np.arange(-steps, steps + 1)
    return centre.real + offsets, centre.imag + offsets


def _along(region: Region, spacing: float) -> ComplexArray:
    """Points on the outlines, at most this far apart."""
    points = []
    for outline in region.outlines:
        closed = np.append(outline, outline[0])
        walked = np.append(0, np.cumsum(np.abs(np.diff(closed))))
        stops = np.linspace(0, walked[-1], int(walked[-1] / spacing) + 1, endpoint=False)
        points.append(np.interp(stops, walked, closed))
    return np.concatenate(points)


def _steiner_bound(region: Region, scale: float) -> float:
    """The dual bound for q ∝ exp(−β·d²/2), with d the distance from the region.

    D ≤ log Z + β − h(w), since d ≤ |w|. Within d of n outlines of length P lies an area of at
    most area + P·d + n·π·d², which bounds Z.
    """
    length = scale * _length(region)

    def bound(log_beta: float) -> float:
        beta = np.exp(log_beta)
        corners = 2 * np.pi * len(region.outlines) / beta
        normaliser = region.area * scale**2 + length * np.sqrt(np.pi / 2 / beta) + corners
        return float(np.log(normaliser) + beta - NOISE_ENTROPY)

    return float(minimize_scalar(bound, bounds=(-12, 0), method="bounded").fun)
