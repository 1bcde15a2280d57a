"""From received symbols to the LLRs of one level of their labels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray

# Each likelihood has this floor, relative to the Gaussian's peak. A glitch that lands far from
# every candidate is then an erasure, not a confident error; true noise gets there once in 10⁶.
_FLOOR = np.float32(1e-6)
_NEGLIGIBLE_NATS = np.float32(24)
_ONE = np.float32(1)


@dataclass(frozen=True, eq=False)
class Observations:
    """Symbols y = a·Γ + w, each with the estimate of the channel that holds for it.

    The noise is circular. Where it is not, whiten y and the states alike first.

    Attributes:
        y: The symbols, on the scale of Γ.
        amplitude: a. A symbol that is missing has a = 0, and so says nothing.
        estimate: Each symbol's row in ``gamma`` and ``noise_variance``.
        gamma: One row of states for each estimate.
        noise_variance: E|w|² for each estimate.

    Examples:
        >>> Observations.of([0.9, np.nan, -1.1], gamma=[1, -1], noise_variance=0.1).amplitude
        array([1., 0., 1.], dtype=float32)
    """

    y: ComplexArray
    amplitude: FloatArray
    estimate: IntArray
    gamma: ComplexArray
    noise_variance: FloatArray

    @classmethod
    def of(
        cls, y: ArrayLike, gamma: ArrayLike, noise_variance: float, amplitude: ArrayLike = 1.0
    ) -> Self:
        """Symbols of one unchanging channel. NaN marks one that is missing."""
        values = np.asarray(y, np.complex64)
        present = np.isfinite(values)
        return cls(
            np.where(present, values, np.complex64(0)),
            np.where(present, np.asarray(amplitude, np.float32), np.float32(0)),
            np.zeros(values.size, np.int32),
            np.array([gamma], np.complex128),
            np.array([noise_variance], np.float64),
        )

    def __getitem__(self, places: slice) -> "Observations":
        symbols = self.y[places], self.amplitude[places], self.estimate[places]
        return Observations(*symbols, self.gamma, self.noise_variance)


def level_llrs(seen: Observations, states: IntArray, level: int, lower: IntArray) -> FloatArray:
    """ln P(bit = 0)/P(bit = 1) for bit ``level`` of each label, given its ``lower`` bits.

    ``states[label]`` is the state that a label is sent as. The higher bits are summed over.
    """
    candidates = states.reshape(-1, 2, 1 << level).transpose(2, 1, 0).reshape(2 << level, -1)
    return _llrs(
        seen.y,
        seen.amplitude,
        seen.estimate,
        seen.gamma,
        seen.noise_variance,
        np.ascontiguousarray(candidates, np.int32),
        lower.astype(np.int32, copy=False),
    )


@jit
def _llrs(
    y: ComplexArray,
    amplitude: FloatArray,
    estimate: IntArray,
    gamma: ComplexArray,
    noise_variance: FloatArray,
    candidates: IntArray,
    lower: IntArray,
) -> FloatArray:
    llr = np.empty(y.size, np.float32)
    real, imag = np.empty(candidates.shape, np.float32), np.empty(candidates.shape, np.float32)
    row, precision = -1, _ONE
    for n in range(y.size):
        if amplitude[n] == 0:
            llr[n] = 0
            continue
        if estimate[n] != row:
            row = estimate[n]
            precision = np.float32(1 / noise_variance[row])
            for half in range(candidates.shape[0]):
                for k in range(candidates.shape[1]):
                    point = gamma[row, candidates[half, k]]
                    real[half, k], imag[half, k] = point.real, point.imag
        a, y_real, y_imag, ratio = amplitude[n], y[n].real, y[n].imag, _ONE
        for bit in range(2):
            half, likelihood = 2 * lower[n] + bit, _FLOOR
            for k in range(candidates.shape[1]):
                re, im = y_real - a * real[half, k], y_imag - a * imag[half, k]
                # e^−x as (Taylor series of e^(−x/32))^32, which compiles to vector instructions.
                # It is within 2 % up to x = 10.
                u = min((re * re + im * im) * precision, _NEGLIGIBLE_NATS) * np.float32(1 / 32)
                term = _ONE - u * (_ONE - u * (np.float32(1 / 2) - u * np.float32(1 / 6)))
                for _ in range(5):
                    term *= term
                likelihood += term
            ratio = ratio / likelihood if bit else likelihood
        llr[n] = np.log(ratio)
    return llr
