"""The start and the end of a stretch of modulation that could not be decoded."""

from typing import NamedTuple

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.chips import Signal, fit_start, follow, integral, power, smooth_edges
from receiver.protocols.gen2.search import Hit, trigger_pattern

EARLY_CHIPS = 3
"""The start of a burst is known to within these."""

_HIT_STEPS = 20  # half chips
# No line code holds a state for 4 chips, and a reader's frame-sync does.
_QUIET_STEPS, _QUIET_POWER = 8, 1 / 7
_LONGEST_CHIPS = 800  # an RN16 in Miller-8 with a pilot tone has 624
_SILENT_STEPS = 16


class Extent(NamedTuple):
    start: float
    stop: float
    interrupted: bool
    """It was still going on at the limit."""


def extent_of(signal: Signal, hit: Hit, earliest: float, limit: float) -> Extent | None:
    """The burst about a hit, if silence precedes it and it is no longer than an RN16."""
    start, stop = _extent(signal.sums, hit.start, hit.chip_samples, earliest, limit)
    return Extent(start, min(stop, limit), stop >= limit) if stop > start else None


def clock_of(signal: Signal, hit: Hit, extent: Extent) -> tuple[FloatArray, complex]:
    """The edges of a burst's chips from `EARLY_CHIPS` before it, or none; and its axis."""
    sums, length = signal.sums, hit.chip_samples
    axis, noise = fit_start(sums, hit.start, length, trigger_pattern(hit))
    inside = hit.start + 6 * length
    back = max(round((inside - extent.start) / length), 0) + EARLY_CHIPS
    ahead = max(int(1.15 * (extent.stop - inside) / length), 0)
    before = follow(sums, inside, -length, axis, noise, back)
    edges = np.concatenate([before[:0:-1], follow(sums, inside, length, axis, noise, ahead)])
    edges = edges[edges < extent.stop - length / 2]
    if edges.size > 2 * EARLY_CHIPS:
        smooth_edges(sums, edges, np.full(edges.size - 1, axis), noise)
    return edges if (np.diff(edges) > 0).all() else edges[:0], axis


@jit
def _extent(
    sums: ComplexArray, inside: float, length: float, earliest: float, limit: float
) -> tuple[float, float]:
    half = length / 2
    usual = _energy(sums, inside + length, half, _HIT_STEPS)
    start, stop, reach = inside + length, inside + length, _LONGEST_CHIPS * length
    earliest = max(earliest + _SILENT_STEPS * half, inside - reach)
    start = _quiet_from(sums, start, -half, earliest, _QUIET_POWER * usual)
    before = _energy(sums, start - half, -half, _SILENT_STEPS)
    if start <= earliest or before > _QUIET_POWER * usual:
        return 0.0, 0.0
    stop = _quiet_from(sums, stop, half, min(limit, start + reach), _QUIET_POWER * usual)
    return (start, stop) if stop < start + reach else (0.0, 0.0)


@jit
def _quiet_from(sums: ComplexArray, time: float, step: float, end: float, quiet: float) -> float:
    """Where silence begins in the direction of ``step``; at or past ``end`` if it does not."""
    powers, total = np.zeros(_QUIET_STEPS), 0.0
    for n in range(int(max((end - time) / step, 0)) + _QUIET_STEPS):
        new = _energy(sums, time + n * step, step, 1)
        total += new - powers[n % _QUIET_STEPS]
        powers[n % _QUIET_STEPS] = new
        if n + 1 >= _QUIET_STEPS and total <= quiet * _QUIET_STEPS:
            return time + (n + 1 - _QUIET_STEPS) * step
    return end + step


@jit
def _energy(sums: ComplexArray, time: float, step: float, count: int) -> float:
    """The mean power of the change from one chip to the next, at times half a chip apart."""
    total = 0.0
    for n in range(count):
        at = time + n * step
        outer = integral(sums, at + 2 * step) + integral(sums, at - 2 * step)
        total += power(outer - 2 * integral(sums, at))
    return total / count
