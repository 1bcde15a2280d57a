"""Capacity at a high SNR, where all that is left to find lies near the rim.

Far from the rim the optimal output density is flat. So a narrow annulus is solved in place of
the disk, and its outer half is continued inward: by an even lattice of rings for the rate, and
by a constant density for the dual bound. The cost no longer grows with the SNR.
"""

import numpy as np
from scipy.special import ndtr

from bstag.capacity.certificate import largest_divergence
from bstag.capacity.newton import Rings, polish
from bstag.capacity.radial import REACH, RadialChannel, ball
from bstag.capacity.search import (
    FINEST_SPACING,
    RIM_OVERHANG,
    Solution,
    by_bands,
    depths,
    output_density,
)
from bstag.typing import FloatArray

_RIM_RINGS = 28  # about 42 deep; the output density is level from a depth of 25
_BLEND_WIDTH = 2.0  # slow enough not to turn the ripple of f into a ripple of D
_WINDOW = 4 * REACH


def solve_rim(dimension: int, radius: float) -> Solution:
    """The capacity of a disk or interval whose radius is 100 or more."""
    pattern = depths(_RIM_RINGS + 1)
    width = pattern[-2] + pattern[-1]
    radii = radius - np.concatenate([width - pattern[:-1], pattern[-2::-1]])
    annulus = RadialChannel(dimension, radii[0], radius)
    rings = polish(annulus, by_bands(dimension, radii, radii[0] - RIM_OVERHANG), 2e-8, 60)
    middle = rings.radii.size // 2
    seam = float(rings.radii[middle - 1 : middle + 1].mean())
    log_density = np.log(output_density(annulus, rings))
    log_level = (
        -float(annulus.divergences(np.array([seam]), log_density)[0]) - annulus.noise_entropy
    )

    core = _lattice(dimension, seam)
    weights = np.concatenate([core.weights * np.exp(log_level), rings.weights[middle:]])
    whole = Rings(np.concatenate([core.radii, rings.radii[middle:]]), weights / weights.sum())
    rate = _rate(dimension, whole, seam - _WINDOW)
    return Solution(whole, rate, _bound(annulus, log_density, log_level, seam))


def _lattice(dimension: int, radius: float) -> Rings:
    """Rings whose output density is one within the radius: the zeros of J₀, or of the cosine."""
    offset = 0.75 if dimension == 2 else 0.5
    count = round(radius / FINEST_SPACING + 0.5 - offset)
    steps = np.arange(count) + offset
    spacing = radius / (count + offset - 0.5)
    if dimension == 1:
        return Rings(spacing * steps, np.full(count, 2 * spacing))
    radii = spacing * (steps + 1 / (8 * np.pi**2 * steps))  # McMahon's expansion
    return Rings(radii, 2 * np.pi * spacing**2 * steps)


def _rate(dimension: int, rings: Rings, inner: float) -> float:
    """Σ w·D, ring by ring beyond ``inner`` and near the centre, and by a mean in between."""

    def divergences(start: float, stop: float) -> FloatArray:
        channel = RadialChannel(dimension, max(0.0, start - 2 * REACH), stop + 2 * REACH)
        near = (rings.radii >= channel.inner) & (rings.radii <= channel.outer)
        density = output_density(channel, Rings(rings.radii[near], rings.weights[near]))
        chosen = rings.radii[(rings.radii >= start) & (rings.radii < stop)]
        return channel.divergences(chosen, np.log(density))

    centre, rim = divergences(0.0, 2 * REACH), divergences(inner, rings.radii[-1] + 1)
    # On an even lattice D is the same at every ring, to about 1e-9; the smaller end is taken.
    between = np.full(rings.radii.size - centre.size - rim.size, min(centre[-1], rim[0]))
    return float(rings.weights @ np.concatenate([centre, between, rim]))


def _bound(annulus: RadialChannel, log_density: FloatArray, log_level: float, seam: float) -> float:
    """The dual bound for q = f outside the seam and a constant inside it."""
    blend = ndtr((annulus.b - seam) / _BLEND_WIDTH)
    log_q = log_level + blend * (log_density - log_level)
    mass = annulus.volumes @ np.exp(log_q) + np.exp(log_level) * ball(
        annulus.dimension, annulus.start
    )
    # Deeper than the window q is constant, and so is D.
    return largest_divergence(annulus, log_q - np.log(mass), seam - _WINDOW)[0]
