"""Find the clock of a tag whose states follow one another in small steps, as in a sweep.

Such steps are too faint for blind timing, and the pattern's own lines pass for the clock's. But the
waveform as a whole is plain to see, and the clock is fitted to it. That gives a few numbers for a
whole stretch: the Wiener smoother passes at most one for each group of hundreds of symbols.
"""

import math

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.smoothing import between_blocks, block_means, smooth_clock
from receiver.stages.matched_filter import integrate
from receiver.stages.timing import MAX_CLOCK_ERROR, Timing

_GRADUAL = 0.4  # the steps' power over the states' variance, which is 2 in random data
_SEARCH_WIDTHS = 1000  # of the pattern's correlation; the search looks no further
_GROUP_WIDTHS, _FEWEST_GROUPS = 64, 8
_LEAST_SHARE = 0.02  # of an axis's power, which the pattern must explain: −17 dB
_LOOP_GAINS = 0.6, 0.15  # of the phase and of the rate, for each group
_ROUNDS = 3
_SHIFTS = np.arange(-8, 9) / 4  # in symbols: where the steps themselves are sought


def is_gradual(pattern: ComplexArray) -> bool:
    """Whether a repeated pattern moves in small steps, or seldom.

    >>> sweep = np.exp(2j * np.pi * np.arange(64) / 64)
    >>> is_gradual(sweep), is_gradual(np.random.default_rng(0).permutation(sweep))
    (True, False)
    """
    return bool(np.mean(np.abs(pattern - np.roll(pattern, 1)) ** 2) < _GRADUAL * np.var(pattern))


def gradual_timing(
    baseband: ComplexArray, samples_per_symbol: float, pattern: ComplexArray
) -> Timing | None:
    """Data-aided timing: a search over rate and lag, then an early-late gate.

    Gives None if the pattern is not gradual, or does not show.
    """
    count = int(baseband.size / samples_per_symbol)
    if count < 8 * _FEWEST_GROUPS or not is_gradual(pattern):
        return None
    shapes = _shapes(pattern)
    width = _width(pattern)
    means = integrate(baseband, np.arange(count + 1) * samples_per_symbol, 1).ravel()
    number, rate, head = _search(_axes(means), shapes, width)

    length = min(_GROUP_WIDTHS * width, count // _FEWEST_GROUPS)
    clock = _Clock(baseband, samples_per_symbol / rate, number, length, shapes)
    if clock.fit_axes(head) < _LEAST_SHARE:
        return None
    clock.acquire(reach=width)
    jitter = [clock.refine(reach=width) for _ in range(_ROUNDS)][-1]
    edges = clock.on_the_steps()
    # A symbol feels the jitter only as far as its steps are large.
    felt = float(np.mean(np.abs(pattern - np.roll(pattern, 1)) ** 2) / np.var(pattern)) / 2
    return Timing(edges, integrate(baseband, edges, 1).ravel(), True, jitter * felt)


def _axes(values: ComplexArray) -> FloatArray:
    """I and Q as rows. Phase noise may swamp one, and a magnitude has no other."""
    return np.array([values.real, values.imag][: 1 + values.imag.any()], float)


def _shapes(pattern: ComplexArray) -> FloatArray:
    """One or two orthogonal waveforms of unit power, of which either axis receives a mixture."""
    _, sizes, rows = np.linalg.svd(_axes(pattern - pattern.mean()), full_matrices=False)
    return np.asarray(rows[sizes > 0.1 * sizes[0]] * math.sqrt(pattern.size))


def _width(pattern: ComplexArray) -> int:
    """The symbols within which the pattern's autocorrelation falls to a half."""
    lags = fft.ifft(np.abs(fft.fft(pattern - pattern.mean())) ** 2).real
    return int(np.argmax(lags < lags[0] / 2))


def _search(axes: FloatArray, shapes: FloatArray, width: int) -> tuple[float, float, int]:
    """The pattern's symbol at the middle, the tag's rate over the nominal, and the symbols seen."""
    count, period, hop = axes.shape[1], shapes.shape[1], max(width // 4, 1)
    head = min(count, _SEARCH_WIDTHS * width) // hop * hop
    first, bins = (count - head) // 2, -(-period // hop)
    seen = np.array([block_means(axis[first : first + head], hop) for axis in axes])
    seen -= seen.mean(axis=1, keepdims=True)
    seen /= seen.std(axis=1, keepdims=True) + 1e-300
    times = first + hop * (np.arange(seen.shape[1]) + 0.5) - count / 2
    spectra = fft.rfft(shapes[:, ((np.arange(bins) + 0.5) * period / bins).astype(np.intp)])
    best, steps = (0.0, 0, 1.0), math.ceil(4 * MAX_CLOCK_ERROR * head / width)
    for rate in 1 + MAX_CLOCK_ERROR * np.arange(-steps, steps + 1) / steps:
        slots = np.floor(times * (rate * bins / period)).astype(np.intp) % bins
        folded = fft.rfft([np.bincount(slots, axis, bins) for axis in seen])
        match = np.sum(fft.irfft(spectra[:, None] * folded.conj(), bins) ** 2, axis=(0, 1))
        best = max(best, (float(match.max()), int(match.argmax()), float(rate)))
    return best[1] * period / bins, best[2], head


class _Clock:
    """How late each group of symbols is, in symbols, against a steady clock."""

    def __init__(
        self, baseband: ComplexArray, period: float, number: float, length: int, shapes: FloatArray
    ) -> None:
        self._baseband, self._period, self._length = baseband, period, length
        self._groups = groups = int(baseband.size / period) // length
        self._start = baseband.size / 2 - (groups * length // 2 + number % 1) * period
        self._first = int(number) - groups * length // 2
        self._offsets: FloatArray = np.zeros(groups)
        self._shapes = shapes
        self._slopes = (np.roll(shapes, -1, axis=1) - np.roll(shapes, 1, axis=1)) / 2
        self._mixture, self._levels, self._weights = np.empty((0, 0)), np.empty(0), np.empty(0)

    def fit_axes(self, count: int) -> float:
        """How the ``count`` middle symbols follow the pattern. Gives the best axis's share."""
        size = self._groups * self._length
        numbers = np.arange(max(size - count, 0) // 2, min((size + count) // 2, size) + 1)
        seen = self._seen(self._edges(numbers))
        terms = np.vstack([self._of(self._shapes, numbers[:-1]), np.ones(numbers.size - 1)])
        model = np.linalg.lstsq(terms @ terms.T, terms @ seen.T, rcond=1e-6)[0].T
        noise = np.var(seen - model @ terms, axis=1) + 1e-9 * seen.var() + 1e-300
        self._mixture, self._levels, self._weights = model[:, :-1], model[:, -1:], 1 / noise
        return float(np.max(1 - noise / (seen.var(axis=1) + 1e-300)))

    def acquire(self, reach: float) -> None:
        """A second-order loop goes from the middle to each end."""
        middle = self._groups // 2
        for outward in (range(middle, self._groups), range(middle - 1, -1, -1)):
            offset = slope = 0.0
            for group in outward:
                numbers = group * self._length + np.arange(self._length + 1)
                edges = self._start + (numbers + offset) * self._period
                late = float(np.clip(self._late(edges, numbers[:-1]).mean(), -reach, reach))
                self._offsets[group] = offset + late
                slope += _LOOP_GAINS[1] * late
                offset += _LOOP_GAINS[0] * late + slope
        self._offsets, _ = smooth_clock(self._offsets)

    def refine(self, reach: float) -> float:
        """Measure every group again, and give the rms error that is left."""
        numbers = np.arange(self._groups * self._length + 1)
        self.fit_axes(numbers.size)
        late = block_means(self._late(self._edges(numbers), numbers[:-1]), self._length)
        self._offsets, error = smooth_clock(self._offsets + np.clip(late, -reach, reach))
        return error

    def on_the_steps(self) -> FloatArray:
        """All edges. A sweep's delay can pass for a phase, so the steps say where they lie."""
        numbers = np.arange(self._groups * self._length + 1)
        edges, shapes = self._edges(numbers), self._of(self._shapes, numbers[:-1])
        shapes -= shapes.mean(axis=1, keepdims=True)
        inverse, explained = np.linalg.pinv(shapes @ shapes.T), []
        for shift in _SHIFTS:
            sums = self._seen(edges + shift * self._period) @ shapes.T
            explained.append(self._weights @ np.sum(sums @ inverse * sums, axis=1))
        peak = int(np.argmax(explained[1:-1])) + 1
        left, top, right = explained[peak - 1 : peak + 2]
        cusp = np.clip((right - left) / max(2 * (top - min(left, right)), 1e-300), -1, 1)
        self._offsets += _SHIFTS[peak] + cusp / 4
        reach = self._length + math.ceil(np.abs(self._offsets).max())
        edges = self._edges(np.arange(-reach, numbers.size + reach))
        return edges[(edges >= 0) & (edges <= self._baseband.size)]

    def _edges(self, numbers: IntArray) -> FloatArray:
        offsets = between_blocks(self._offsets, self._length, numbers - 0.5)
        return np.asarray(np.maximum.accumulate(self._start + (numbers + offsets) * self._period))

    def _seen(self, edges: FloatArray) -> FloatArray:
        means = integrate(self._baseband, edges, 1).ravel()
        return np.array([means.real, means.imag], float)

    def _of(self, waveforms: FloatArray, numbers: IntArray) -> FloatArray:
        return waveforms[:, (self._first + numbers) % waveforms.shape[1]]

    def _late(self, edges: FloatArray, numbers: IntArray) -> FloatArray:
        """Each symbol's error along the pattern's slope. Their mean is the delay."""
        errors = self._seen(edges) - self._levels - self._mixture @ self._of(self._shapes, numbers)
        slopes = self._mixture @ self._slopes
        power = float(self._weights @ np.mean(slopes**2, axis=1)) + 1e-300
        return np.asarray(-self._weights @ (errors * self._of(slopes, numbers)) / power)
