"""Noise that is stronger along one direction of the Γ plane, as phase noise on a leak is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation.model import Constellation
from bstag.constellation.snr import real_array
from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray

_MAX_AXIS_RATIO = 1e8  # of the variances; beyond it rounding decides the smaller one


@dataclass(frozen=True, eq=False, init=False)
class NoiseShape:
    """Gaussian noise with a 2 × 2 covariance over Re Γ and Im Γ.

    Whitening turns it into circular noise of the same power, and stretches the states instead.
    Every rate for circular noise then holds for the whitened states.

    Args:
        covariance: [[E Re², E Re·Im], [E Re·Im, E Im²]] of the noise, as in a result's
            ``noise.covariance``.

    Examples:
        >>> noise = NoiseShape([[0.009, 0], [0, 0.001]])
        >>> round(noise.snr_db, 1), noise.whiten([1, 1j]).round(2)
        (20.0, array([0.75+0.j  , 0.  +2.24j]))
    """

    covariance: FloatArray

    def __init__(self, covariance: ArrayLike) -> None:
        matrix = real_array(covariance, "the noise's covariance")
        if matrix.shape != (2, 2) or abs(matrix[0, 1] - matrix[1, 0]) > 1e-6 * abs(matrix.trace()):
            raise InputError("the noise's covariance must be a symmetric 2 × 2 matrix")
        low, high = np.linalg.eigvalsh(matrix)
        if not low * _MAX_AXIS_RATIO > high > 0:
            raise InputError("the noise's covariance must have a variance above 0 along each axis")
        object.__setattr__(self, "covariance", (matrix + matrix.T) / 2)

    @property
    def snr_db(self) -> float:
        """ρ = 1 / E|w|², in dB."""
        return float(-10 * np.log10(self.covariance.trace()))

    def whiten(self, gamma: ArrayLike) -> ComplexArray:
        """Points as they lie in circular noise of the same power.

        The map is symmetric, so it also takes a gradient in the whitened points back to Γ.
        """
        variances, axes = np.linalg.eigh(self.covariance)
        (xx, xy), (_, yy) = axes * np.sqrt(variances.mean() / variances) @ axes.T
        points = np.asarray(gamma, complex)
        return np.asarray((xx + 1j * xy) * points.real + (xy + 1j * yy) * points.imag)

    def whitened(self, constellation: Constellation) -> Constellation:
        """The constellation whose rate in circular noise is this one's in noise of this shape."""
        gamma = self.whiten(constellation.gamma)
        return Constellation(gamma, constellation.probabilities, constellation.name, measured=True)
