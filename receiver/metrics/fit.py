"""What is left of the channel after the receiver: a gain, an offset and the noise's covariance.

A covariance is kept as the variance E|w|² and the shape E[w²] / E|w|². The shape's size is the
circularity coefficient, and half its angle is the direction of the strongest noise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import FLATTEST

FEWEST_SYMBOLS = 8
"""Fewer leave the noise too uncertain after a gain and an offset have been fitted."""
LEAST_VARIANCE = 1e-10
"""100 dB: a noiseless record still has a finite score."""

_OUTLIER = 20.0  # times the upper quartile of |w|²: Gaussian noise gets there once in 10⁶ or less
_PROBES, _PROBE_SYMBOLS = 32, 32  # enough to find that quartile and a first gain
_SIGNIFICANT = 4.0  # a squared deviation of this many variances (2σ) starts to be believed
_LEAST_GAIN = 1e-6  # y is divided by the gain; a smaller one means that no signal is left
_SUMS = 11

_FIT = np.dtype(
    [
        # y = a·(gain·Γ + offset) + w, by generalised least squares without the outliers.
        ("gain", complex),
        ("offset", complex),
        ("variance", float),
        ("raw_shape", complex),
        ("outlier_share", float),
        ("outlier_from", float),  # the |w|² beyond which a symbol is one
        ("snr", float),  # an unbiased estimate of |gain|² / E|w|²
        # Of w / gain, with as much of the shape as the symbols prove.
        ("shape", complex),
        ("precision", float),  # a quarter of the trace of its inverse covariance; snr if circular
        # For a metric. On a short record a fitted value that was not needed costs rate by its own
        # noise, so these are drawn to 1, 0 and the expected variance unless clearly off.
        ("metric_gain", complex),
        ("metric_offset", complex),
        ("metric_variance", float),  # of w / metric_gain, and likewise the shape
        ("metric_shape", complex),
    ]
)
Fits = NDArray[Any]
"""One row for each fold, fitted on all other folds, and a last one that is fitted on all."""


@dataclass(frozen=True, eq=False)
class Record:
    """One stretch beside what was sent. The arrays are contiguous and of single precision."""

    y: ComplexArray
    states: IntArray
    gamma: ComplexArray
    """The learned Γ of the state that was sent in each symbol."""
    amplitude: FloatArray
    weight: FloatArray
    """1 for a data symbol, and 0 for a pilot."""
    real: bool
    """Only the real part is received. The variance is then twice that of w."""
    fades: bool
    """The amplitude varies. Such a link has a theory for circular white noise only."""


def cross_fit(record: Record, edges: IntArray, folds: int, expected_variance: float) -> Fits:
    """Fit the data symbols. The runs between ``edges`` are dealt out to the folds in turn."""
    fits = np.zeros(folds + 1, _FIT)
    arrays = record.y.view(np.float32), record.gamma.view(np.float32)
    sums, powers = np.zeros((folds + 2, _SUMS), complex), np.empty(_PROBES * _PROBE_SYMBOLS)
    known = record.real, not (record.real or record.fades), expected_variance
    _cross_fit((*arrays, record.amplitude, record.weight), edges, known, sums, powers, fits)
    return fits


_Arrays = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
_Known = tuple[bool, bool, float]


@jit
def _cross_fit(
    arrays: _Arrays,
    edges: IntArray,
    known: _Known,
    sums: ComplexArray,
    powers: FloatArray,
    fits: Fits,
) -> None:
    """A probe finds a first fit and the outliers' limit. Each fold's sums then refine that."""
    folds, size = fits.size - 1, arrays[3].size
    total, others = sums[folds], sums[folds + 1]
    limit = _outlier_limit(arrays, 1 + 0j, 0j, powers)
    for probe in range(_PROBES):
        start = probe * size // _PROBES
        stop = min(start + _PROBE_SYMBOLS, (probe + 1) * size // _PROBES)
        _add_sums(arrays, start, stop, 1 + 0j, 0j, limit, others)
    _solve(others, 1 + 0j, 0j, known, fits, folds)
    gain, offset = fits[folds]["gain"], fits[folds]["offset"]
    limit = _outlier_limit(arrays, gain, offset, powers)
    for run in range(edges.size - 1):
        _add_sums(arrays, edges[run], edges[run + 1], gain, offset, limit, sums[run % folds])
    for fold in range(folds):
        for k in range(_SUMS):
            total[k] += sums[fold, k]
    for fold in range(folds + 1):
        for k in range(_SUMS):
            others[k] = total[k] - sums[fold, k] * (fold < folds)
        _solve(others, gain, offset, known, fits, fold)
        fits[fold]["outlier_from"] = limit


@jit
def _outlier_limit(arrays: _Arrays, gain: complex, offset: complex, powers: FloatArray) -> float:
    """From the upper quartile of the probe's |w|², which bisection finds."""
    y, gamma, amplitude, weight = arrays
    count = 0
    # An odd stride does not fall into step with a pattern whose length is a power of two.
    for n in range(0, weight.size, ((weight.size - 1) // powers.size + 1) | 1):
        expected = amplitude[n] * (gain * complex(gamma[2 * n], gamma[2 * n + 1]) + offset)
        powers[count] = (y[2 * n] - expected.real) ** 2 + (y[2 * n + 1] - expected.imag) ** 2
        count += weight[n] > 0
    low, high = LEAST_VARIANCE, 1e30
    for _ in range(11):
        middle, below = math.sqrt(low * high), 0
        for n in range(count):
            below += powers[n] <= middle
        low, high = (low, middle) if 4 * below > 3 * count else (middle, high)
    return _OUTLIER * high


@jit
def _add_sums(
    arrays: _Arrays,
    start: int,
    stop: int,
    gain: complex,
    offset: complex,
    limit: float,
    sums: ComplexArray,
) -> None:
    """Σ of 1, a², a·x, |x|², x², a·e, conj(x)·e, x·e, |e|² and e² without outliers, and the count.

    x is a·Γ, and e the residual. Real numbers throughout: sums of complex ones do not vectorise.
    """
    y, gamma = arrays[0][2 * start :], arrays[1][2 * start :]
    amplitude, weight = arrays[2][start:], arrays[3][start:]
    count = kept = aa = a_xr = a_xi = xr_xr = xi_xi = xr_xi = a_er = a_ei = 0.0
    xr_er = xi_ei = xr_ei = xi_er = er_er = ei_ei = er_ei = 0.0
    for n in range(stop - start):
        a = np.float64(amplitude[n])
        xr, xi = a * gamma[2 * n], a * gamma[2 * n + 1]
        er = y[2 * n] - (gain.real * xr - gain.imag * xi + a * offset.real)
        ei = y[2 * n + 1] - (gain.real * xi + gain.imag * xr + a * offset.imag)
        used = weight[n] * np.float64(er * er + ei * ei <= limit)
        a, xr, xi, er, ei = used * a, used * xr, used * xi, used * er, used * ei
        count, kept, aa = count + weight[n], kept + used, aa + a * a
        a_xr, a_xi, a_er, a_ei = a_xr + a * xr, a_xi + a * xi, a_er + a * er, a_ei + a * ei
        xr_xr, xi_xi, xr_xi = xr_xr + xr * xr, xi_xi + xi * xi, xr_xi + xr * xi
        er_er, ei_ei, er_ei = er_er + er * er, ei_ei + ei * ei, er_ei + er * ei
        xr_er, xi_ei = xr_er + xr * er, xi_ei + xi * ei
        xr_ei, xi_er = xr_ei + xr * ei, xi_er + xi * er
    sums[0] += kept
    sums[1] += aa
    sums[2] += complex(a_xr, a_xi)
    sums[3] += xr_xr + xi_xi
    sums[4] += complex(xr_xr - xi_xi, 2 * xr_xi)
    sums[5] += complex(a_er, a_ei)
    sums[6] += complex(xr_er + xi_ei, xr_ei - xi_er)
    sums[7] += complex(xr_er - xi_ei, xr_ei + xi_er)
    sums[8] += er_er + ei_ei
    sums[9] += complex(er_er - ei_ei, 2 * er_ei)
    sums[10] += count


@jit
def _solve(
    sums: ComplexArray, gain: complex, offset: complex, known: _Known, fits: Fits, row: int
) -> None:
    """Fill in one fit, from the sums of the residuals that ``gain`` and ``offset`` leave."""
    real, shaped, expected_variance = known
    fit, count, weight = fits[row], sums[0].real, max(sums[1].real, LEAST_VARIANCE)
    if count < FEWEST_SYMBOLS - 2:
        fit["gain"] = fit["metric_gain"] = 1
        fit["variance"] = fit["metric_variance"] = expected_variance
        fit["snr"] = fit["precision"] = 1 / expected_variance
        return
    # About the centre of the states, the errors of the gain and of the level are independent.
    centre, level = sums[2] * (1 / weight), sums[5] * (1 / weight)
    spread, flatness = (sums[3] - sums[2] * np.conj(centre)).real, sums[4] - sums[2] * centre
    cross, mirrored = sums[6] - np.conj(centre) * sums[5], sums[7] - centre * sums[5]
    power, squares = (sums[8] - sums[5] * np.conj(level)).real, sums[9] - sums[5] * level
    moves = spread > LEAST_VARIANCE * weight  # one state throughout shows no gain
    freedom = (count - 2) / (2 if real else 1)
    slope = shape = raw_shape = 0j
    variance = 0.0
    for _ in range(3):  # the gain needs the noise's shape, which needs the gain
        if moves:
            target, tilt = cross - shape * np.conj(mirrored), shape * np.conj(flatness)
            slope = (spread * target + tilt * np.conj(target)) * (1 / (spread**2 - _power(tilt)))
        left = power - 2 * (np.conj(slope) * cross).real + _power(slope) * spread
        variance = max(left / freedom, LEAST_VARIANCE)
        if not real:
            pseudo = squares - 2 * slope * mirrored + slope * slope * flatness
            raw_shape = pseudo * (1 / (freedom * variance))
        size = min(math.sqrt(_power(raw_shape)), FLATTEST)
        # The likelihood ratio against circular noise has two degrees of freedom.
        belief = shaped * _belief(-freedom * math.log(1 - size * size) / 2)
        if belief == 0:
            shape = 0j
            break
        shape = raw_shape * (math.tanh(belief * math.atanh(size)) / math.sqrt(_power(raw_shape)))
    offset += level - slope * centre
    gain += slope
    # E|w|² in whitened coordinates, which the inverse covariance scales by 1 / (1 − |shape|²).
    whitened = variance * max(1 - (np.conj(shape) * raw_shape).real, 1 - FLATTEST)
    unknown = 1 / spread if moves else 0.0
    fit["gain"], fit["offset"], fit["variance"] = gain, offset, variance
    fit["raw_shape"], fit["outlier_share"] = raw_shape, 1 - count / sums[10].real
    fit["snr"] = _power(gain) / variance * (1 - 1 / freedom) - unknown
    fit["precision"] = _power(gain) / whitened * (1 - 1 / freedom) - unknown
    fit["shape"] = _turned(shape, gain)

    level, slope = (gain - 1) * centre + offset, gain - 1
    level *= _belief((_power(level) - (np.conj(shape) * level * level).real) * weight / whitened)
    lean = (np.conj(shape) * slope * slope * flatness).real
    slope *= _belief((_power(slope) * spread - lean) / whitened)
    excess = math.log(variance / expected_variance)
    drawn = math.exp(excess * (_belief(excess * excess * freedom) - 1))
    fit["metric_offset"], strength = level - slope * centre, _power(1 + slope)
    if strength < _LEAST_GAIN**2:
        fit["metric_gain"], fit["metric_variance"] = 1, 1 / _LEAST_GAIN
    else:
        fit["metric_gain"], fit["metric_shape"] = 1 + slope, _turned(shape, 1 + slope)
        fit["metric_variance"] = drawn * whitened / ((1 - _power(shape)) * strength)


@jit
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@jit
def _turned(shape: complex, gain: complex) -> complex:
    """The shape of w / gain."""
    back = gain.conjugate()
    return shape * back * back * (1 / max(_power(gain), 1e-300))


@jit
def _belief(squared_deviation: float) -> float:
    """The share of a deviation that is kept, given its square in variances."""
    return 1 - _SIGNIFICANT / squared_deviation if squared_deviation > _SIGNIFICANT else 0.0
