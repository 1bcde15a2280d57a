"""Separate what drifts from white noise, with a bandwidth that the data choose."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import isotonic_regression

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray

_SIGNIFICANCE = 4.0  # standard deviations by which a band must stand above the noise
_SKIRT = 1.2  # times the root of that is enough for the bands above a proven one
_BANDS = 128  # of equal relative width, into which the spectrum is gathered
_MIN_VALUES = 16  # fewer say nothing about a spectrum
_EXACT_SIZE = 512  # a longer transform is padded to a size that is quick
_MANY_VALUES = 2**16
_LONG_BLOCK = 64  # from here a compiled loop sums faster than a matrix product
_CLEAR = 0.5  # a line whose amplitude varies less than this shows its phase in every value
_MIN_LINE_SNR = 30.0  # of a line over the whole record; a weaker one's phase cannot be followed


class Smoothed(NamedTuple):
    """A smoothed sequence."""

    values: NDArray[Any]
    share: float
    """The weight of each input in its own output: the share of the noise that gets through."""


def smooth(values: NDArray[Any], significance: float = _SIGNIFICANCE) -> Smoothed:
    """The Wiener estimate of a slow process from evenly spaced, noisy values.

    The upper half of the spectrum gives the noise floor. The process is only assumed to have a
    spectrum that falls with frequency, whose most likely form is the isotonic regression of the
    periodogram. A constant comes out as a constant, and fast drift opens the filter.
    """
    count, mean = values.size, values.mean()
    if count < 4:
        return Smoothed(np.full(count, mean), 1 / count)
    ramp = _ramp(count)
    slope = ramp @ values
    if count < _MIN_VALUES:
        scatter = np.sum(np.abs(values - mean - slope * ramp) ** 2) / (count - 2)
        return _straight(mean, slope, ramp, significance**2 / 2 * scatter)
    trend = mean + slope * ramp
    rest = values - trend
    size = fft.next_fast_len(count, real=True) if count > _EXACT_SIZE else count
    # The transform mirrors the values at their end anyway, so it may go on a little that way.
    spectrum = fft.dct(np.append(rest, rest[: count - size - 1 : -1]) if size > count else rest)
    power = (spectrum * spectrum.conj()).real
    floor = power[size // 2 :].mean()
    if floor == 0:
        return Smoothed(trend, 2 / count)
    gains = _wiener_gains(power / floor, significance)
    if not gains.size:
        return _straight(mean, slope, ramp, significance**2 / 3 * floor / (2 * size))
    passed = fft.idct(spectrum[: gains.size] * gains, n=size)
    return Smoothed(trend + passed[:count], 2 / count + float(gains[2:].sum()) / size)


def smooth_axes(values: ComplexArray) -> tuple[ComplexArray, list[float]]:
    """Smooth the real and the imaginary part, each with its own bandwidth and so its own share."""
    real, imaginary = smooth(values.real), smooth(values.imag)
    return real.values + 1j * imaginary.values, [real.share, imaginary.share]


def smooth_clock(offsets: FloatArray) -> tuple[FloatArray, float]:
    """A clock's measured offsets as a line and a smooth wander, and the rms error that is left."""
    places = np.arange(offsets.size)
    line = np.polyval(np.polyfit(places, offsets, 1), places)
    wander, share = smooth(offsets - line)
    smoothed = line + wander
    return smoothed, float(np.std(offsets - smoothed) * np.sqrt(share + 1 / offsets.size))


def _straight(mean: complex, slope: complex, ramp: FloatArray, doubt: float) -> Smoothed:
    """A line with as much of its slope as stands clear of the power ``doubt``."""
    if abs(slope) ** 2 <= doubt:
        return Smoothed(np.full(ramp.size, mean), 1 / ramp.size)
    return Smoothed(mean + slope * (1 - (doubt / abs(slope) ** 2) ** 2) * ramp, 2 / ramp.size)


def _wiener_gains(power: FloatArray, significance: float) -> FloatArray:
    """The gains up to the last band that stands above a floor of one; none if no band does."""
    # Taking out the ramp has all but emptied the first coefficient.
    edges = _band_edges(power.size)
    sizes = np.diff(edges)
    means = np.add.reduceat(power, edges[:-1]) / sizes
    fit = isotonic_regression(means, weights=sizes, increasing=False)
    levels, widths = fit.x[fit.blocks[:-1]], fit.weights.astype(np.intp)
    excess = np.maximum(levels, 1) - 1
    sigmas = np.sqrt(widths * (excess - np.log1p(excess)))  # from the likelihood ratio
    if sigmas.max() <= significance:
        return np.empty(0)
    kept = np.flatnonzero(sigmas > min(_SKIRT * significance**0.5, significance))[-1] + 1
    widths[0] += edges[0]
    return np.repeat(1 - 1 / levels[:kept], widths[:kept])


@lru_cache(maxsize=16)
def _band_edges(size: int) -> IntArray:
    return np.unique(np.geomspace(2, size, _BANDS).round().astype(np.intp))


@lru_cache(maxsize=16)
def _ramp(count: int) -> FloatArray:
    ramp = np.linspace(-1, 1, count)
    return np.asarray(ramp / np.linalg.norm(ramp))


class Line(NamedTuple):
    """The strongest spectral line of a sequence."""

    cycles: float
    """Its frequency, per value."""
    snr: float
    """Its power over that of noise in one bin of the whole record's spectrum."""


def strongest_line(values: ComplexArray, limit_cycles: float = 0.5) -> Line:
    """The highest peak within ±``limit_cycles``, placed between the bins of a padded FFT."""
    size = fft.next_fast_len(2 * values.size)
    power = np.abs(fft.fft(values.astype(np.complex64), size)) ** 2
    reach = max(min(int(limit_cycles * size), (size - 1) // 2), 1)
    bins = np.arange(-reach, reach + 1)
    peak = int(bins[np.argmax(power[bins])])
    cycles = (peak + vertex(power[np.arange(peak - 1, peak + 2) % size])) / size
    floor = np.median(power[:: max(size // 2048, 1)]) / np.log(2)
    return Line(cycles, float(power[peak]) / max(float(floor), 1e-300))


def vertex(power: FloatArray) -> float:
    """Where a peak lies, from the powers at −1, 0 and 1: the vertex of their logarithms."""
    left, centre, right = np.log(power.astype(float) + 1e-300)
    curvature = left - 2 * centre + right
    return float(np.clip(0.5 * (left - right) / curvature, -0.5, 0.5)) if curvature < 0 else 0.0


def follow_phase(
    values: ComplexArray, line: Line, significance: float = _SIGNIFICANCE
) -> FloatArray:
    """The unwrapped phase of a line that wanders about its frequency, at each value."""
    ramp = 2 * np.pi * line.cycles * np.arange(values.size)
    values = values * np.exp(-1j * ramp)
    if line.snr < _MIN_LINE_SNR:
        return np.asarray(ramp + np.angle(values.sum()))
    if np.min(np.abs(values)) > _CLEAR * np.max(np.abs(values)):
        return np.asarray(ramp + smooth(_unwrapped(values), significance).values)
    phase = _unwrapped(smooth(values).values)
    error = values * np.exp(-1j * phase)
    return np.asarray(ramp + smooth(phase + error.imag / error.real.mean(), significance).values)


def _unwrapped(values: ComplexArray) -> FloatArray:
    angles = np.angle(values)
    return np.asarray(
        angles - 2 * np.pi * np.cumsum(np.rint(np.diff(angles, prepend=0) / (2 * np.pi)))
    )


def block_means(values: NDArray[Any], length: int) -> NDArray[Any]:
    """The means of consecutive blocks; a shorter last one is left out."""
    if values.dtype == np.complex64 and length >= _LONG_BLOCK:
        means = np.empty(values.size // length, np.complex64)
        _block_means(np.ascontiguousarray(values).view(np.float32), length, means.view(np.float32))
        return means
    if values.dtype == np.complex64 and values.size >= _MANY_VALUES:
        means = np.empty(values.size // length, np.complex64)
        _short_block_means(np.ascontiguousarray(values), length, means)
        return means
    blocks = values[: values.size // length * length].reshape(-1, length)
    return np.asarray(blocks @ np.full(length, 1 / length, values.dtype))


@jit
def _block_means(x: FloatArray, length: int, out: FloatArray) -> None:
    for k in range(out.size // 2):
        block = x[2 * k * length : 2 * (k + 1) * length]
        re = im = np.float32(0)
        for n in range(length):
            re += block[2 * n]
            im += block[2 * n + 1]
        out[2 * k], out[2 * k + 1] = re / length, im / length


@jit
def _short_block_means(x: ComplexArray, length: int, out: ComplexArray) -> None:
    """Four blocks side by side, since one is too short for a vector. The last may overlap."""
    scale, step = np.float32(1 / length), np.uint64(length)
    for first in range(0, out.size, 4):
        k = min(first, out.size - 4)
        a = b = c = d = np.complex64(0)
        for n in range(k * length, (k + 1) * length):
            at = np.uint64(n)
            a, b = a + x[at], b + x[at + step]
            c, d = c + x[at + step + step], d + x[at + step + step + step]
        out[k], out[k + 1] = (
            complex(a.real * scale, a.imag * scale),
            complex(b.real * scale, b.imag * scale),
        )
        out[k + 2], out[k + 3] = (
            complex(c.real * scale, c.imag * scale),
            complex(d.real * scale, d.imag * scale),
        )


def spread(values: NDArray[Any], first: float, length: int, count: int) -> ComplexArray:
    """Straight lines through values at ``first``, ``first + length``, …, at 0 to ``count``."""
    before = max(int(np.ceil(first / length)), 0)
    after = max(int((count - first) / length) + 2 - values.size, 0)
    knots = np.pad(values, (before, after), "edge").astype(np.complex64)
    start = before * length - first
    steps = ((np.arange(length) + start % 1) / length).astype(np.float32)
    lines = np.stack([knots[:-1], np.diff(knots)], axis=1) @ np.array(
        [np.ones(length), steps], np.complex64
    )
    return np.asarray(lines.ravel()[int(start) : int(start) + count])


def between_blocks(values: NDArray[Any], length: float, places: NDArray[Any]) -> NDArray[Any]:
    """Values that belong to the middles of blocks, at any places, going on straight at the ends."""
    if values.size == 1:
        return np.full(places.size, values[0])
    position = (places - (length - 1) / 2) / length
    left = np.clip(position.astype(np.intp), 0, values.size - 2)
    return np.asarray(values[left] + (position - left) * np.diff(values)[left])
