"""Find the clock of a tag that holds each state for many symbols.

Such a signal has too few edges for the symbols' own energy to show the clock, and its spectrum has
other lines beside the symbol rate. But its steps stand out clearly in long windows. They are found
blindly, and the clock is fitted to the places and sizes of the pattern's steps. That gives a few
numbers for a whole stretch, and moves only the symbols beside a step.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import between_blocks, smooth_clock
from receiver.stages.matched_filter import integrate
from receiver.stages.timing import MAX_CLOCK_ERROR, Timing

_SLOW_FROM = 6.0  # symbols in the mean run
_WINDOWS = 3, 256  # the fewest and the most symbols to each side of a step
_SEARCH_STEPS, _SEARCH_WINDOWS = 400, 1500  # the search looks no further than either
_SIGNIFICANT = 6.0  # standard deviations of the correlation
_GROUP_STEPS, _FEWEST_GROUPS = 16, 8
_LOOP_GAINS = 0.6, 0.15  # of the phase and of the rate, for each group
_ROUNDS = 3


def held_timing(
    baseband: ComplexArray, samples_per_symbol: float, pattern: ComplexArray
) -> Timing | None:
    """The symbols' edges; None if the pattern is not slow, or its steps do not show."""
    places = np.flatnonzero(pattern != np.roll(pattern, 1))
    if not places.size or (run := pattern.size / places.size) < _SLOW_FROM:
        return None
    runs = np.diff(places, append=places[0] + pattern.size)
    count = int(baseband.size / samples_per_symbol)
    window = int(np.clip(min(np.quantile(runs, 0.25) / 2, count // 32), *_WINDOWS))
    quarters = integrate(baseband, np.arange(count + 1) * samples_per_symbol, 4).ravel()
    strength = _step_strength(quarters, 4 * window)
    head = min(count, _SEARCH_STEPS * run, _SEARCH_WINDOWS * window)
    if (found := _search(strength, pattern, window, head)) is None:
        return None

    # From here on, symbols are numbered from the middle, and times are in quarter symbols.
    number, period = found
    span = min(_GROUP_STEPS * run, count / _FEWEST_GROUPS)
    groups = 2 * round(count * 4 / period / span / 2)
    first = -groups * span / 2
    turns = np.arange((number + first) // pattern.size, (number - first) // pattern.size + 1)
    steps = (places + turns[:, None] * pattern.size).ravel() - number
    steps = steps[(steps >= first) & (steps < -first)]
    clock = _Clock(strength, steps, first, span, groups, period)
    clock.acquire(reach=max(window, 4))
    jitter = [clock.refine(reach=max(window // 2, 4)) for _ in range(_ROUNDS)][-1]

    reach = math.ceil(count * (1 + 2 * MAX_CLOCK_ERROR) / 2) + window
    edges = clock.times(np.arange(-reach, reach) - number % 1) * (samples_per_symbol / 4)
    edges = np.maximum.accumulate(edges)
    edges = edges[(edges >= 0) & (edges <= baseband.size)]
    # Only the symbols beside a step feel the jitter.
    return Timing(edges, integrate(baseband, edges, 1).ravel(), True, jitter / 4 / run)


def _step_strength(values: ComplexArray, window: int) -> FloatArray:
    """|mean after − mean before|² at each boundary, with each axis in units of its own noise."""
    strength = np.zeros(values.size + 1)
    for axis in (values.real, values.imag):
        if noise := float(np.mean(np.diff(axis[:65536]) ** 2)):
            strength[window:-window] += _steps(axis.astype(float), window) ** 2 / noise
    strength[:window] = strength[-window:] = strength[window:-window].mean()
    return strength


def _steps(values: NDArray[Any], window: int) -> NDArray[Any]:
    sums = np.append(0, np.cumsum(values))
    return np.asarray(sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window])


def _search(
    strength: FloatArray, pattern: ComplexArray, window: int, head: float
) -> tuple[float, float] | None:
    """The pattern's symbol at the middle of the samples, and the quarters in a symbol."""
    bins = math.ceil(3 * pattern.size / window)
    hop, around = pattern.size / bins, np.arange(-window, pattern.size + window) % pattern.size
    expected = np.abs(_steps(pattern[around].astype(complex), window)) ** 2
    template = np.interp(hop * np.arange(bins), np.arange(expected.size), expected)
    template -= template.mean()
    half = int(head / hop / 2 / (1 + MAX_CLOCK_ERROR))
    periods = 4 * (
        1 + MAX_CLOCK_ERROR * np.linspace(-1, 1, int(4 * half * MAX_CLOCK_ERROR) * 2 + 3)
    )
    offsets, best = np.arange(-half, half), (0.0, 0, 4.0)
    spectrum, slots = fft.rfft(template), offsets % bins
    for period in periods:
        seen = strength[np.rint(strength.size // 2 + offsets * hop * period).astype(np.intp)]
        seen -= seen.mean()
        match = fft.irfft(spectrum * fft.rfft(np.bincount(slots, seen, bins)).conj(), bins)
        # Neighbouring values of the strength are alike, so about one in two counts.
        chance = math.sqrt(2 * float(seen @ seen) * float(np.var(template))) + 1e-300
        best = max(best, (float(match.max()) / chance, int(match.argmax()), float(period)))
    needed = min(_SIGNIFICANT, math.sqrt(half) / 2)  # a perfect match gives twice that
    return (best[1] * hop, best[2]) if best[0] > needed else None


class _Clock:
    """The time of the middle of each group of steps, as an offset from a steady clock."""

    def __init__(
        self,
        strength: FloatArray,
        steps: FloatArray,
        first: float,
        span: float,
        groups: int,
        period: float,
    ) -> None:
        self._strength, self._steps, self._period = strength, steps, period
        self._first, self._span = first, span
        self._offsets: FloatArray = np.zeros(groups)
        self._bounds = np.searchsorted(steps, first + span * np.arange(groups + 1))

    def times(self, numbers: FloatArray) -> FloatArray:
        """When these symbols begin."""
        offsets = between_blocks(self._offsets, self._span, numbers - self._first - 0.5)
        return np.asarray(self._strength.size // 2 + numbers * self._period + offsets)

    def acquire(self, reach: int) -> None:
        """A second-order loop goes from the middle to each end."""
        steady, groups = self.times(self._steps), self._offsets.size
        for outward in (range(groups // 2, groups), range(groups // 2 - 1, -1, -1)):
            offset = slope = 0.0
            for group in outward:
                late = self._late(steady + offset, group, reach)
                self._offsets[group] = offset + late
                slope += _LOOP_GAINS[1] * late
                offset += _LOOP_GAINS[0] * late + slope
        self._offsets, _ = smooth_clock(self._offsets)

    def refine(self, reach: int) -> float:
        """Measure every group again, and give the rms error that is left."""
        times = self.times(self._steps)
        late = [self._late(times, group, reach) for group in range(self._offsets.size)]
        self._offsets, error = smooth_clock(self._offsets + late)
        return error

    def _late(self, times: FloatArray, group: int, reach: int) -> float:
        """By how much the group's steps come after their times: the cusp of their strength."""
        own = times[self._bounds[group] : self._bounds[group + 1]]
        own = own[(own > reach) & (own < self._strength.size - reach - 2)]
        if not own.size:
            return 0.0
        around = self._strength[own.astype(np.intp)[:, None] + np.arange(-reach, reach + 2)]
        total = (1 - own % 1) @ around[:, :-1] + own % 1 @ around[:, 1:]
        peak = int(np.argmax(total[1:-1])) + 1
        left, top, right = total[peak - 1 : peak + 2]
        cusp = (right - left) / max(2 * (top - min(left, right)), 1e-300)
        return peak - reach + float(np.clip(cusp, -1, 1))
