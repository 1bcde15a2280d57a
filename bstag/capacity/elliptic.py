"""A bound on the capacity of a passive load in noise that is not circular.

Whitening makes the noise circular and the unit disk an ellipse. Its semi-axes a ≥ b are in
standard deviations of the noise on one axis, and information is in nats.
"""

import math

import numpy as np

from bstag.capacity.loads import passive_capacity
from bstag.constellation import NoiseShape
from bstag.constellation.grid import NOISE_ENTROPY
from bstag.constellation.snr import BITS_PER_NAT, MIN_SNR_DB, one_snr_db
from bstag.typing import FloatArray

_ROUND = 1.002  # the ratio of the axes up to which a disk's bound is as tight
_LONGEST, _WIDEST = 160.0, 60.0  # the largest semi-axes that are searched
_NODE_STEP, _REACH = 0.6, 6.0  # of the trapezoidal rule over the output
_INPUT_STEP, _SAMPLE_STEP = 0.8, 0.15
_ROUNDS, _MOMENTUM = 80, 0.85


def elliptic_capacity_bits(noise: NoiseShape, snr_db: float | None = None) -> float:
    """An upper bound on the capacity of y = Γ + w with |Γ| ≤ 1 and Gaussian w of this shape.

    It is the dual bound, max over Γ of D(f(·|Γ) ‖ f), for the output density f that the
    Blahut-Arimoto algorithm finds. It lies within 0.01 bit of the capacity while neither axis is
    heard at more than 32 dB, and within 0.05 bit above that.

    Args:
        noise: The noise's covariance in the Γ plane.
        snr_db: Scales the noise to this 1 / E|w|². By default it is taken as it is.

    Returns:
        The bound, in bits per symbol.

    Examples:
        >>> round(elliptic_capacity_bits(NoiseShape([[0.005, 0], [0, 0.005]])), 2)
        5.58
        >>> round(elliptic_capacity_bits(NoiseShape([[0.1, 0], [0, 0.005]])), 1)
        4.0
    """
    scale = 1 if snr_db is None else 10 ** ((one_snr_db(snr_db) - noise.snr_db) / 20)
    a, b = (scale / np.sqrt(np.linalg.eigvalsh(noise.covariance))).tolist()
    return BITS_PER_NAT * min(_bounds(a, b))


def _bounds(a: float, b: float) -> list[float]:
    """Less noise along one axis, by the factor λ, adds at most log λ. So small cases bound all."""
    # Water-filling, under E|Γ|² ≤ 1 alone.
    share = min((1 + 1 / b**2 - 1 / a**2) / 2, 1)
    bounds = [(math.log1p(share * a**2) + math.log1p((1 - share) * b**2)) / 2]
    if a < _ROUND * b or b > _WIDEST:
        disk_db = min(max(10 * math.log10(b**2 / 2), MIN_SNR_DB), 100)
        radius = math.sqrt(2) * 10 ** (disk_db / 20)
        stretch = math.log(max(a / radius, 1) * max(b / radius, 1))
        return [*bounds, passive_capacity(disk_db).upper_bound_bits / BITS_PER_NAT + stretch]
    return [*bounds, _dual_bound(min(a, _LONGEST), b) + math.log(max(a / _LONGEST, 1))]


def _dual_bound(a: float, b: float) -> float:
    inputs = _Quadrant(a, b, _INPUT_STEP)
    # At a low SNR all divergences are small, and the steps must grow to match.
    step = 1 + 1 / a**2
    log_p = previous = np.zeros(inputs.size)
    for _ in range(_ROUNDS):
        ahead = log_p + _MOMENTUM * (log_p - previous)
        log_density = inputs.log_density(np.exp(np.maximum(ahead - ahead.max(), -100)))
        previous, log_p = log_p, ahead + step * inputs.divergences(log_density)
    return float(_Quadrant(a, b, _SAMPLE_STEP).divergences(log_density).max())


class _Quadrant:
    """Points on a lattice in the ellipse and along its rim, each standing for its four mirrors."""

    def __init__(self, a: float, b: float, spacing: float) -> None:
        x, y = np.arange(0, a, spacing), np.arange(0, b, spacing)
        self._inside = (x[:, None] / a) ** 2 + (y / b) ** 2 < 1
        angles = np.linspace(0, np.pi / 2, int(2 * a / spacing) + 16)
        self._x, self._y = _kernels(x, a), _kernels(y, b)
        self._rim_x, self._rim_y = _kernels(a * np.cos(angles), a), _kernels(b * np.sin(angles), b)
        self.size = angles.size + int(self._inside.sum())

    def log_density(self, weights: FloatArray) -> FloatArray:
        """log f at the nodes, for inputs as likely as their weights."""
        rim, lattice = len(self._rim_x), np.zeros(self._inside.shape)
        lattice[self._inside] = weights[rim:]
        mass = self._x.T @ lattice @ self._y + (self._rim_x.T * weights[:rim]) @ self._rim_y
        return np.asarray(np.log(mass / (weights.sum() * 4 * _NODE_STEP**2)))

    def divergences(self, log_density: FloatArray) -> FloatArray:
        """D(f(·|Γ) ‖ f) at each point."""
        rim = np.einsum("ij,ij->i", self._rim_x @ log_density, self._rim_y)
        lattice = (self._x @ log_density @ self._y.T)[self._inside]
        return np.asarray(-np.concatenate([rim, lattice]) - NOISE_ENTROPY)


def _kernels(centres: FloatArray, semi_axis: float) -> FloatArray:
    """The probability that |centre + w| falls into each node's cell."""
    nodes = np.arange(_NODE_STEP / 2, semi_axis + _REACH, _NODE_STEP)
    # The cap keeps products clear of subnormal numbers, which are slow.
    bells = sum(
        np.exp(-np.minimum((nodes + side * centres[:, None]) ** 2 / 2, 100)) for side in (1, -1)
    )
    return np.asarray(bells * _NODE_STEP / math.sqrt(2 * np.pi))
