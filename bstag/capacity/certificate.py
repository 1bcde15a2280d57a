"""The dual bound: capacity ≤ max over a of D(f(·|a) ‖ q), for any density q.

The maximum is bounded over the whole interval of radii, not only sampled. On each panel D is
replaced by its Chebyshev interpolant, and two remainders are added to the largest sample.

* Interpolation. D is a Gaussian average of g = −log q, so |D⁽ⁿ⁾| = |E[Heₙ(w)·(g − c)]| is at
  most √(n!)·‖g − c‖₂. With n nodes on a panel of half-width 1 or less, the interpolant errs by
  at most 2¹⁻ⁿ·‖g − c‖₂/√(n!).
* Sampling. The interpolant Σ cₖ·cos kθ has a second derivative in θ of at most Σ k²·|cₖ|, so
  between samples δ apart it rises by at most δ²/8 times that.
"""

from functools import cache
from math import factorial, sqrt

import numpy as np

from bstag.capacity.radial import RadialChannel
from bstag.typing import FloatArray

_NODES = 18
_SAMPLES = 8192


def largest_divergence(
    channel: RadialChannel, log_density: FloatArray, inner: float
) -> tuple[float, float]:
    """A bound on D for all radii from ``inner`` to the channel's outer one, and where D peaks."""
    panels = max(1, int(np.ceil((channel.outer - inner) / 2)))
    half_width = (channel.outer - inner) / panels / 2
    middles = inner + half_width * (2 * np.arange(panels) + 1)
    nodes, to_coefficients, cosines = _chebyshev()
    radii = middles[:, None] + half_width * nodes
    values = channel.divergences(radii.ravel(), log_density).reshape(radii.shape)
    coefficients = values @ to_coefficients
    samples = coefficients @ cosines
    between = np.abs(coefficients) @ np.arange(_NODES) ** 2 * (np.pi / _SAMPLES) ** 2 / 8
    interpolation = 2.0 ** (1 - _NODES) * np.ptp(log_density) / sqrt(factorial(_NODES))
    panel, sample = np.unravel_index(samples.argmax(), samples.shape)
    bound = (samples.max(axis=1) + between).max() + interpolation + channel.rounding
    return float(bound), max(inner, float(middles[panel] + half_width * cosines[1, sample]))


@cache
def _chebyshev() -> tuple[FloatArray, FloatArray, FloatArray]:
    """The nodes, the map from values to coefficients, and cos kθ at the samples."""
    orders = np.arange(_NODES)
    angles = np.pi * (orders + 0.5) / _NODES
    to_coefficients = np.cos(np.outer(angles, orders)) * np.where(orders, 2, 1) / _NODES
    cosines = np.cos(np.outer(orders, np.linspace(0, np.pi, _SAMPLES + 1)))
    return np.cos(angles), to_coefficients, cosines
