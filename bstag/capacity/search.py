"""The search for the rings that achieve capacity, led by the certificate."""

from dataclasses import dataclass

import numpy as np

from bstag.capacity.certificate import largest_divergence
from bstag.capacity.newton import Rings, polish, tidy
from bstag.capacity.radial import RadialChannel
from bstag.typing import FloatArray

_GAP_NATS = 2e-7  # 3e-7 bit
_LEVEL_NATS = 2e-8
_STEPS = 80
# With more rings than this, one more at the centre changes the rate by less than rounding does.
_RESOLVED_RINGS = 16

# Rings this close ripple D by 2·exp(−4π²/s²) = 4e-10, so closer ones would gain nothing.
FINEST_SPACING = 1.33
# The rim's ring weighs as much as a band that reaches this far beyond the rim.
RIM_OVERHANG = 2.0
# Rings are born at the centre; a peak of D within this distance of a ring calls for no new one.
_DISTINCT = 0.3


@dataclass(frozen=True)
class Solution:
    """Rings, their rate and the dual bound, in nats."""

    rings: Rings
    rate: float
    bound: float

    @property
    def gap(self) -> float:
        return self.bound - self.rate


def solve(dimension: int, radius: float) -> Solution:
    """The capacity of the disk or interval of this radius, from no earlier solution."""
    channel = RadialChannel(dimension, 0.0, radius)
    found: list[Solution] = []

    def certify(start: Rings) -> float:
        rings = polish(channel, start, _LEVEL_NATS, _STEPS)
        density = output_density(channel, rings)
        bound, peak = largest_divergence(channel, np.log(density), 0.0)
        found.append(Solution(rings, channel.rate(density), bound))
        return peak

    peak = certify(first_guess(dimension, radius))
    radii, weights = found[0].rings.radii, found[0].rings.weights
    # Where D exceeds the rate most, a ring is missing. Failing that, all rings are laid anew.
    starts = [first_guess(dimension, radius, radii.size + more) for more in (1, 2, 3)]
    if peak < radii[0] - _DISTINCT and radii.size <= _RESOLVED_RINGS:
        starts.insert(0, tidy(np.append(radii, peak), np.append(weights, weights[0] / 50)))
    for start in starts:
        if found[-1].gap < _GAP_NATS:
            break
        certify(start)
    return min(found, key=lambda solution: solution.gap)


def output_density(channel: RadialChannel, rings: Rings) -> FloatArray:
    """f at the channel's nodes."""
    return channel.density(channel.kernels(rings.radii), rings.weights)


def depths(count: int) -> FloatArray:
    """How far each of the outermost rings lies from the rim, whatever the SNR.

    The spacings follow 2.7·j^−0.32, an empirical law that only seeds the search, and level off
    at the finest that is of use.
    """
    law = 2.7 * np.arange(1, count) ** -0.32
    return np.append(0.0, np.cumsum((law**8 + FINEST_SPACING**8) ** (1 / 8)))


def first_guess(dimension: int, radius: float, count: int | None = None) -> Rings:
    """Rings at their usual depths, stretched to fit, each weighted by the band around it."""
    pattern = depths(max(int(radius), count or 0) + 3)
    index = np.arange(pattern.size)
    # An even lattice ends this many spacings from the centre: the first zero of J₀, or of cos.
    last_step = 0.75 if dimension == 2 else 0.5
    if count is None:
        count = max(1, int(np.interp(radius, pattern, index) + 1.5 - last_step))
    centre = np.interp(count - 1 + last_step, index, pattern)
    share = pattern[:count] / centre
    # The outer rings know nothing of the centre, so the inner ones take up most of the misfit.
    bias = 0.5 if abs(radius / centre - 1) < 0.2 else 0.0
    radii = (radius - pattern[:count] - (radius - centre) * share * (1 - bias + bias * share))[::-1]
    return by_bands(dimension, radii, 0.0)


def by_bands(dimension: int, radii: FloatArray, inner_edge: float) -> Rings:
    """Rings that share the probability as a uniform input would."""
    edges = np.concatenate([[inner_edge], (radii[1:] + radii[:-1]) / 2, [radii[-1] + RIM_OVERHANG]])
    weights = np.diff(edges**dimension)
    return Rings(radii, weights / weights.sum())
