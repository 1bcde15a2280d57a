"""From samples to chips: the matched filter, the tag's axis in the IQ plane, and its clock.

Times are in samples, and sample n lasts from n to n + 1. Nothing here uses decoded data. A capture
has thousands of replies of a few hundred chips, so all of it is compiled.
"""

from functools import cached_property

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray

RIDGE = 1e-3
"""Added to the scatter of I and Q, as a share of it, so that a magnitude has an inverse too."""

# The random walk of the chip length, as a share of it for each √chip. It follows the ±2.5 % by
# which the standard lets the link frequency vary within a reply.
_WANDER = 7e-4
# Overshoot, rounding and an uneven duty cycle blur an edge by this, in chips², without any noise.
_EDGE_VARIANCE = 2e-3
# The search's grid leaves these errors: in chips, and as a share of the chip length.
_START_ERROR, _LENGTH_ERROR = 0.15, 0.015
_LEVEL_PROBES, _CARRIER_SAMPLES = 4096, 64


class Signal:
    """Samples, kept as their running sum so that the mean over any interval costs the same."""

    def __init__(self, samples: ComplexArray):
        self.size = samples.size
        probes = samples[:: samples.size // _LEVEL_PROBES | 1].astype(complex)
        self.level = complex(probes.mean())
        # Rounding in float32 makes patterns; 90 dB below the signal nothing is believed.
        self.floor = 1e-9 * float(np.vdot(probes, probes).real) / probes.size
        self.sums = _accumulate(np.ascontiguousarray(samples, np.complex64), self.level)

    @cached_property
    def carrier_power(self) -> float:
        """While the reader's carrier is on: the upper quartile of the power of short means."""
        starts = np.arange(0, self.size - _CARRIER_SAMPLES + 1, self.size // 256 + 1)
        means = (self.sums[starts + _CARRIER_SAMPLES] - self.sums[starts]) / _CARRIER_SAMPLES
        return float(np.quantile(np.abs(means + self.level) ** 2, 0.75)) if starts.size else 0.0

    def chips(self, edges: FloatArray) -> ComplexArray:
        """The mean between neighbouring edges, less the overall level."""
        return means(self.sums, edges)

    def samples(self, first: int, last: int) -> ComplexArray:
        return np.asarray(np.diff(self.sums[first : last + 1]) + self.level)


@jit
def _accumulate(samples: ComplexArray, level: complex) -> ComplexArray:
    sums = np.empty(samples.size + 1, np.complex128)
    sums[0] = total = 0j
    for n in range(samples.size):
        total += samples[n] - level
        sums[n + 1] = total
    return sums


@jit
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@jit
def integral(sums: ComplexArray, time: float) -> complex:
    """The running sum at any time; beyond the ends, the first or last sample goes on."""
    whole = min(max(int(time), 0), sums.size - 2)
    # Unsigned indices spare numba's check for negative ones, and real products a complex one.
    here, part = sums[np.uint64(whole)], time - whole
    sample = sums[np.uint64(whole + 1)] - here
    return complex(here.real + part * sample.real, here.imag + part * sample.imag)


@jit
def even_chips(sums: ComplexArray, start: float, length: float, chips: ComplexArray) -> None:
    """Fill ``chips`` with the means over chips of one length."""
    left, scale = integral(sums, start), 1 / length
    for chip in range(chips.size):
        right = integral(sums, start + (chip + 1) * length)
        chips[chip] = complex((right.real - left.real) * scale, (right.imag - left.imag) * scale)
        left = right


@jit
def means(sums: ComplexArray, edges: FloatArray) -> ComplexArray:
    chips = np.empty(edges.size - 1, np.complex128)
    left = integral(sums, edges[0])
    for chip in range(chips.size):
        right, scale = integral(sums, edges[chip + 1]), 1 / (edges[chip + 1] - edges[chip])
        chips[chip] = complex((right.real - left.real) * scale, (right.imag - left.imag) * scale)
        left = right
    return chips


@jit
def along(chips: ComplexArray, axis: complex) -> FloatArray:
    """Re(axis·chip)."""
    values = np.empty(chips.size)
    for chip in range(chips.size):
        values[chip] = (axis * chips[chip]).real
    return values


@jit
def detrend(values: FloatArray) -> FloatArray:
    """Without the straight line that fits best."""
    size, mean, slope = values.size, 0.0, 0.0
    for n in range(size):
        mean += values[n] / size
        slope += values[n] * (n - (size - 1) / 2) * 12 / (size * (size * size - 1.0))
    flat = np.empty(size)
    for n in range(size):
        flat[n] = values[n] - mean - slope * (n - (size - 1) / 2)
    return flat


@jit
def fit_axis(chips: ComplexArray, pattern: FloatArray) -> tuple[complex, float]:
    """The w that makes Re(w·chip) follow ``pattern`` best, and the noise that is left.

    The pattern is regressed on I and Q, so w turns away from noise that has a direction, such as
    the phase noise of the leakage. The pattern comes out at unit amplitude.
    """
    i, q, wanted = detrend(along(chips, 1 + 0j)), detrend(along(chips, -1j)), detrend(pattern)
    total, energy, pseudo, cross = 0.0, 0.0, 0j, 0j
    for n in range(chips.size):
        chip = complex(i[n], q[n])
        total, pseudo = total + power(chip), pseudo + chip * chip
        cross, energy = cross + chip * wanted[n], energy + wanted[n] ** 2
    axis = (total * (1 + 2 * RIDGE) * cross - pseudo * cross.conjugate()).conjugate()
    gain = (axis * cross).real / energy
    axis = axis * (1 / gain) if gain > 0 else 0j
    noise = 0.0
    for n in range(chips.size):
        noise += (axis.real * i[n] - axis.imag * q[n] - wanted[n]) ** 2
    return axis, noise / chips.size


@jit
def fit_start(
    sums: ComplexArray, start: float, length: float, pattern: FloatArray
) -> tuple[complex, float]:
    """`fit_axis` for a pattern of even chips."""
    chips = np.empty(pattern.size, np.complex128)
    even_chips(sums, start, length, chips)
    return fit_axis(chips, pattern)


@jit
def follow(
    sums: ComplexArray, start: float, nominal: float, axis: complex, noise: float, chips: int
) -> FloatArray:
    """The edges of ``chips`` chips from ``start`` on; backwards for a negative chip length.

    A Kalman filter of edge time and chip length, on Gardner's timing error.
    """
    edges, variance = np.empty(chips + 1), _edge_variance(noise)
    time, length, axis = start, nominal, axis * (1 / nominal)
    shortest, longest = min(0.85 * nominal, 1.15 * nominal), max(0.85 * nominal, 1.15 * nominal)
    p_time, p_both, p_length = _START_ERROR**2, 0.0, _LENGTH_ERROR**2
    edges[0] = time
    for chip in range(chips):
        time += length
        p_time += 2 * p_both + p_length
        p_both += p_length
        p_length += _WANDER**2
        here = (axis * integral(sums, time)).real
        before = here - (axis * integral(sums, time - length)).real
        after = (axis * integral(sums, time + length)).real - here
        across = integral(sums, time + length / 2) - integral(sums, time - length / 2)
        step = (before - after) / 2
        # Twice the tag's amplitude is a reader's pulse, which must not pull the clock.
        if abs(step) < 2:
            weight = min(step * step, 1.0)
            late = min(max(step * ((axis * across).real - (before + after) / 2) / 2, -0.5), 0.5)
            gain = 1 / (weight * p_time + variance)
            time += gain * p_time * late * nominal
            length = min(max(length + gain * p_both * late * nominal, shortest), longest)
            p_length -= gain * weight * p_both**2
            p_both *= gain * variance
            p_time *= gain * variance
        edges[chip + 1] = time
    return edges


@jit
def smooth_edges(sums: ComplexArray, edges: FloatArray, axes: ComplexArray, noise: float) -> None:
    """In place, edges that use the chips on both sides: a smoothing spline through the measured.

    It solves (W + s·DᵀD)·x = W·measured, where D takes second differences, as L·d·Lᵀ.
    """
    size, chips, first = edges.size, means(sums, edges), edges[0]
    length, stiffness = (edges[-1] - first) / (size - 1), _edge_variance(noise) / _WANDER**2
    near, far, solved = np.zeros(size + 2), np.zeros(size + 2), np.zeros(size + 2)
    pivots = np.ones(size + 2)
    left = integral(sums, (edges[0] + edges[1]) / 2)
    for n in range(size):
        weight, late, k = 1e-6, 0.0, n + 2
        if 0 < n < size - 1:
            right = integral(sums, (edges[n] + edges[n + 1]) / 2)
            across = (axes[n] * (right - left)).real * 2 / (edges[n + 1] - edges[n - 1])
            before, after = (axes[n] * chips[n - 1]).real, (axes[n] * chips[n]).real
            step, left = (before - after) / 2, right
            weight += min(step * step, 1.0)
            late = min(max(step * (across - (before + after) / 2) / 2, -0.5), 0.5)
        inward = min(n, size - 1 - n)
        diagonal = weight + stiffness * (6 if inward > 1 else 1 + 4 * inward)
        pivots[k] = diagonal - near[k - 1] ** 2 * pivots[k - 1] - far[k - 2] ** 2 * pivots[k - 2]
        beside = stiffness * (-2 if n == 0 or n == size - 2 else -4)
        near[k] = (beside - far[k - 1] * near[k - 1] * pivots[k - 1]) / pivots[k]
        far[k] = stiffness / pivots[k]
        measured = weight * (edges[n] - first - n * length) + late * length
        solved[k] = measured - near[k - 1] * solved[k - 1] - far[k - 2] * solved[k - 2]
    later = latest = 0.0
    for n in range(size - 1, -1, -1):
        value = solved[n + 2] / pivots[n + 2] - near[n + 2] * later - far[n + 2] * latest
        edges[n], later, latest = first + n * length + value, value, later


@jit
def _edge_variance(noise: float) -> float:
    """Of one edge's measured time, in chips²: the detector has slope 2 and half a chip's noise."""
    return _EDGE_VARIANCE + noise / 8 * (1 + noise)
