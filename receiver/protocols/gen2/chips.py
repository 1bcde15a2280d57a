"""From samples to chips: the matched filter, the tag's axis in the IQ plane, and its clock.

Times are in samples, and sample n lasts from n to n + 1. Nothing here uses decoded data.
"""

import numpy as np
from scipy.linalg import solveh_banded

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


class Signal:
    """Samples, kept as their running sum so that the mean over any interval costs the same."""

    def __init__(self, samples: ComplexArray):
        self.size = samples.size
        self.level = complex(samples.mean(dtype=complex))
        self.sums = np.zeros(samples.size + 1, complex)
        np.subtract(samples, self.level, out=self.sums[1:], dtype=complex)
        # Rounding in float32 makes patterns; 90 dB below the signal nothing is believed.
        self.floor = 1e-9 * (abs(self.level) ** 2 + np.vdot(self.sums, self.sums).real / self.size)
        np.cumsum(self.sums, out=self.sums)

    def chips(self, edges: FloatArray) -> ComplexArray:
        """The mean between neighbouring edges, along the last axis, less the overall level."""
        rows = np.ascontiguousarray(edges).reshape(-1, edges.shape[-1])
        return _means(self.sums, rows).reshape(*edges.shape[:-1], edges.shape[-1] - 1)


def fit_axis(chips: ComplexArray, pattern: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """For each row, the w that makes Re(w·chip) follow ``pattern`` best, and the noise left.

    The pattern is regressed on I and Q, so w turns away from noise that has a direction, such as
    the phase noise of the leakage. The pattern comes out at unit amplitude.
    """
    chips, pattern = detrend(chips), detrend(pattern)
    power, pseudo = np.sum(np.abs(chips) ** 2, -1), np.sum(chips**2, -1)
    along, energy = np.sum(chips * pattern, -1), np.sum(pattern**2, -1)
    axis = np.conj(power * (1 + 2 * RIDGE) * along - pseudo * np.conj(along))
    gain = (axis * along).real / energy
    axis = np.divide(axis, gain, out=np.zeros_like(axis), where=gain > 0)
    error = (axis[..., None] * chips).real - pattern
    return axis, np.mean(error**2, -1)


def detrend(values: np.ndarray) -> np.ndarray:
    """Without the straight line that fits best, along the last axis."""
    ramp = np.arange(values.shape[-1]) - (values.shape[-1] - 1) / 2
    slope = (values @ ramp)[..., None] / (ramp @ ramp)
    flat: np.ndarray = values - values.mean(-1, keepdims=True) - slope * ramp
    return flat


def follow(
    signal: Signal,
    start: FloatArray | float,
    chip_samples: FloatArray | float,
    axis: ComplexArray | complex,
    noise: FloatArray | float,
    chips: int,
) -> FloatArray:
    """The edges of ``chips`` chips from each start on; backwards for a negative chip length."""
    starts, lengths, axes, noises = map(np.atleast_1d, (start, chip_samples, axis, noise))
    edges = _follow(signal.sums, starts, lengths, axes, _edge_variance(noises), chips)
    return edges.reshape(*np.shape(start), chips + 1)


def smooth_edges(signal: Signal, edges: FloatArray, axes: ComplexArray, noise: float) -> FloatArray:
    """Edges that use the chips on both sides: a smoothing spline through the measured ones."""
    chips = (axes * signal.chips(edges)).real
    across = (axes[1:] * signal.chips((edges[1:] + edges[:-1]) / 2)).real
    step = (chips[:-1] - chips[1:]) / 2
    weight = np.pad(np.minimum(step**2, 1), 1) + 1e-6
    late = np.pad(np.clip(step * (across - (chips[:-1] + chips[1:]) / 2) / 2, -0.5, 0.5), 1)
    line = np.linspace(edges[0], edges[-1], edges.size)
    stiffness = _edge_variance(noise) / _WANDER**2
    # The bands of DᵀD, where D takes second differences.
    bands = stiffness * np.array([[6.0], [-4.0], [1.0]]).repeat(edges.size, axis=1)
    bands[0, [0, -1]], bands[0, [1, -2]] = stiffness, 5 * stiffness
    bands[1, [0, -2]] = -2 * stiffness
    bands[0] += weight
    measured = weight * (edges - line) + late * (line[1] - line[0])
    return np.asarray(line + solveh_banded(bands, measured, lower=True, check_finite=False))


def _edge_variance(noise: FloatArray | float) -> np.ndarray:
    """Of one edge's measured time, in chips²: the detector has slope 2 and half a chip's noise."""
    return np.asarray(_EDGE_VARIANCE + noise / 8 * (1 + noise))


@jit
def _integral(sums: ComplexArray, time: float) -> complex:
    """The running sum at any time; beyond the ends, the first or last sample goes on."""
    whole = min(max(int(time), 0), sums.size - 2)
    # Unsigned indices spare numba's check for negative ones, and real products a complex one.
    here, part = sums[np.uint64(whole)], time - whole
    sample = sums[np.uint64(whole + 1)] - here
    return complex(here.real + part * sample.real, here.imag + part * sample.imag)


@jit
def even_chips(sums: ComplexArray, start: float, length: float, chips: ComplexArray) -> None:
    """Fill ``chips`` with the means over chips of one length."""
    left, scale = _integral(sums, start), 1 / length
    for chip in range(chips.size):
        right = _integral(sums, start + (chip + 1) * length)
        chips[chip] = complex((right.real - left.real) * scale, (right.imag - left.imag) * scale)
        left = right


@jit
def _means(sums: ComplexArray, edges: FloatArray) -> ComplexArray:
    means = np.empty((edges.shape[0], edges.shape[1] - 1), np.complex128)
    for row in range(edges.shape[0]):
        for chip in range(edges.shape[1] - 1):
            left, right = edges[row, chip], edges[row, chip + 1]
            means[row, chip] = (_integral(sums, right) - _integral(sums, left)) * (
                1 / (right - left)
            )
    return means


@jit
def _follow(
    sums: ComplexArray,
    starts: FloatArray,
    lengths: FloatArray,
    axes: ComplexArray,
    variances: FloatArray,
    chips: int,
) -> FloatArray:
    """A Kalman filter of edge time and chip length, on Gardner's timing error."""
    edges = np.empty((starts.size, chips + 1))
    for row in range(starts.size):
        time, length, axis = starts[row], lengths[row], axes[row] / lengths[row]
        p_time, p_both, p_length = _START_ERROR**2, 0.0, _LENGTH_ERROR**2
        edges[row, 0] = time
        for chip in range(chips):
            time += length
            p_time += 2 * p_both + p_length
            p_both += p_length
            p_length += _WANDER**2
            here = (axis * _integral(sums, time)).real
            before = here - (axis * _integral(sums, time - length)).real
            after = (axis * _integral(sums, time + length)).real - here
            across = _integral(sums, time + length / 2) - _integral(sums, time - length / 2)
            step = (before - after) / 2
            # Twice the tag's amplitude is a reader's pulse, which must not pull the clock.
            if abs(step) < 2:
                weight = min(step * step, 1.0)
                late = min(max(step * ((axis * across).real - (before + after) / 2) / 2, -0.5), 0.5)
                gain = 1 / (weight * p_time + variances[row])
                time += gain * p_time * late * lengths[row]
                length += gain * p_both * late * lengths[row]
                p_length -= gain * weight * p_both**2
                p_both *= gain * variances[row]
                p_time *= gain * variances[row]
            length = lengths[row] * min(max(length / lengths[row], 0.85), 1.15)
            edges[row, chip + 1] = time
    return edges
