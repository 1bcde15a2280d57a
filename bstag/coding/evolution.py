"""Density evolution: how often each bit of a polar code errs, given the bits before it.

A symmetric binary channel is a mixture of binary symmetric ones, so it is held as the
distribution of |LLR| on a grid (Mori and Tanaka 2009). Mass between two grid points is split so
that the Bhattacharyya parameter Z = E[sech(LLR/2)] is kept. No Gaussian shape is assumed, which
matters: the levels of a shaped alphabet are partly erasure channels.
"""

from functools import cache

import numpy as np
from scipy.special import expit

from bstag.typing import FloatArray, IntArray

# Steps of 0.2 near 0, where capacity changes fastest, and of 3 at the far end. The last point
# stands for a perfect channel.
_GRID = np.append(2 * np.sinh(0.1 * np.arange(31)) * (1 + np.arange(31) / 100), 200.0)
_Z = 1 / np.cosh(_GRID / 2)
_CROSSOVER = expit(-_GRID)
_USELESS, _PERFECT = 0, 1
# A subtree is not followed once it holds less capacity, or less Z, than this in all.
_NO_CAPACITY_BITS, _NO_ERRORS = 0.2, 1e-7
_BATCH = 256  # channels whose outer products stay in the cache

CAPACITY_BITS: FloatArray = 1 - (np.logaddexp(0, -_GRID) + _GRID * _CROSSOVER) / np.log(2)
"""``density @ CAPACITY_BITS`` is a channel's capacity."""


def llr_density(llr: FloatArray, erasure_share: float = 0.0) -> FloatArray:
    """The channel whose true LLRs these are a sample of, with erasures added.

    >>> round(float(llr_density(np.array([0.0, 50.0]), 0.1) @ CAPACITY_BITS), 3)
    0.45
    """
    lower, upper_share = _split(np.abs(llr))
    mass = np.zeros(_GRID.size)
    mass += np.bincount(lower, 1 - upper_share, _GRID.size)
    mass += np.bincount(lower + 1, upper_share, _GRID.size)
    mass *= (1 - erasure_share) / llr.size
    mass[0] += erasure_share
    return mass


def bit_error_probabilities(density: FloatArray, length: int) -> FloatArray:
    """The error probability of each of the first ``length`` bits of u.

    The code is shortened from the next power of two: the rest of u, and so of x, is 0 and known.
    A bit that is sure to be frozen is rounded to useless, like the first one here (0.9375).

    >>> erasures = llr_density(np.array([0.0, 200.0]))
    >>> (2 * bit_error_probabilities(erasures, 4)).round(4).tolist()
    [1.0, 0.5625, 0.4375, 0.0625]
    """
    size = 1 << (length - 1).bit_length()
    ends = np.eye(_GRID.size)[[0, -1]]
    # A stage has few distinct channels, so each place holds only the number of its channel.
    channels = np.vstack([ends, density])
    numbers = np.where(np.arange(size) < length, 2, _PERFECT)
    while size > 1:
        size //= 2
        halves = numbers.reshape(-1, 2, size)
        keys = (halves[:, 0] * len(channels) + halves[:, 1]).ravel()
        changes = np.diff(keys, prepend=-1) != 0
        pairs, runs = np.unique(keys[changes], return_inverse=True)
        which = runs[np.cumsum(changes) - 1]
        children = _combine(channels, *np.divmod(pairs, len(channels)))
        renumbered = 2 + np.arange(len(children))
        renumbered[size * (children @ CAPACITY_BITS) < _NO_CAPACITY_BITS] = _USELESS
        renumbered[size * (children @ _Z) < _NO_ERRORS] = _PERFECT
        numbers = renumbered[2 * which.reshape(-1, 1, size) + np.arange(2)[:, None]].ravel()
        channels = np.vstack([ends, children])
    errors: FloatArray = (channels @ _CROSSOVER)[numbers[:length]]
    return errors


def _combine(channels: FloatArray, first: IntArray, second: IntArray) -> FloatArray:
    """The worse and the better channel that each pair makes, in alternate rows."""
    children = np.empty((first.size, 2 * _GRID.size))
    for start in range(0, first.size, _BATCH):
        batch = slice(start, start + _BATCH)
        joint = channels[first[batch], :, None] * channels[second[batch], None, :]
        children[batch] = joint.reshape(-1, _GRID.size**2) @ _transitions()
    children[children < 1e-30] = 0  # denormal numbers are slow
    return children.reshape(-1, _GRID.size)


@cache
def _transitions() -> FloatArray:
    """For each pair of grid points, the distributions of |a ⊞ b| and of |a ± b|, side by side."""
    a, b = (values.ravel() for values in np.meshgrid(_GRID, _GRID))
    disagree = expit(-a) * expit(b) + expit(a) * expit(-b)
    table, pair = np.zeros((a.size, 2, _GRID.size)), np.arange(a.size)
    for child, magnitude, weight in (
        (0, np.logaddexp(0, a + b) - np.logaddexp(a, b), np.ones_like(a)),
        (1, a + b, 1 - disagree),
        (1, np.abs(a - b), disagree),
    ):
        lower, upper_share = _split(magnitude)
        table[pair, child, lower] += weight * (1 - upper_share)
        table[pair, child, lower + 1] += weight * upper_share
    return table.reshape(a.size, -1)


def _split(magnitude: FloatArray) -> tuple[IntArray, FloatArray]:
    """The grid point below each |LLR|, and the share of its mass that goes to the next one."""
    magnitude = np.clip(magnitude.astype(float), 0, _GRID[-1])
    lower = np.minimum(np.searchsorted(_GRID, magnitude, "right") - 1, _GRID.size - 2)
    return lower, (_Z[lower] - 1 / np.cosh(magnitude / 2)) / (_Z[lower] - _Z[lower + 1])
