"""Binary labels for an alphabet of any shape, size and probabilities.

Shaping is a many-to-one map (Gallager 1968): 2^m equally likely labels are shared out among the
states in proportion to their probabilities. The labels are then split in halves, again and again,
so that the two halves look alike to the receiver: set partitioning (Ungerboeck 1982) without a
lattice. That leaves the low bits almost no capacity and the high bits almost all of theirs, and
only the two or three levels between them pay the gap of a code of finite length.

Both steps make Σ wᵢ·wⱼ·exp(−|Γᵢ − Γⱼ|²/(2σ²)) small. It is the squared distance between two
densities of y whose inputs differ by w.
"""

import numpy as np
from scipy.special import entr

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray

MAX_LEVELS = 12

# Rounding to whole labels may move this share of the probability, and change the entropy by this
# share. More labels than that gain under 0.005 bit after coding.
_ROUNDING = 0.04
_SWAP_CANDIDATES = 24  # of each half; a good swap is nearly always among the best single moves


def label_states(constellation: Constellation, snr_db: float) -> IntArray:
    """The state of each label, for the fewest labels that are true to the probabilities.

    The number of labels is a power of two, and their bit 0 is decoded first.

    >>> label_states(Constellation([1, 1j, -1, -1j]), 10).tolist()
    [0, 1, 2, 3]
    >>> np.bincount(label_states(Constellation([1, 0, -1], [0.75, 0, 0.25]), 10)).tolist()
    [3, 0, 1]
    """
    noise_variance, wanted = 10 ** (-snr_db / 10), constellation.probabilities
    entropy_bits = _entropy_bits(wanted)
    for levels in range(int(np.clip(entropy_bits, 1, MAX_LEVELS)), MAX_LEVELS + 1):
        counts = _share_out(constellation, noise_variance, 1 << levels)
        moved = np.abs(counts / counts.sum() - wanted).sum() / 2
        changed = abs(_entropy_bits(counts / counts.sum()) - entropy_bits)
        if moved <= _ROUNDING and changed <= _ROUNDING * entropy_bits:
            break
    states = np.repeat(np.arange(counts.size), counts)
    return _partition(constellation.gamma, states, noise_variance)


def _entropy_bits(probabilities: FloatArray) -> float:
    return float(entr(probabilities).sum() / np.log(2))


def _share_out(constellation: Constellation, noise_variance: float, labels: int) -> IntArray:
    """Round labels·p down, and give each label that is left to where the density lacks most."""
    wanted = labels * constellation.probabilities
    counts: IntArray = np.floor(wanted + 1e-9).astype(np.int64)
    lacking = np.flatnonzero(wanted - counts > 1e-6)
    if left := labels - int(counts.sum()):
        overlap = _overlap(constellation.gamma[lacking], noise_variance)
        signs = _balance(overlap, 2 * (wanted - counts)[lacking] - 1, left)
        counts[lacking[signs > 0]] += 1
    return counts


def _partition(gamma: ComplexArray, states: IntArray, noise_variance: float) -> IntArray:
    """Order the states so that the even and the odd places hold halves that look alike."""
    if states.size <= 2:
        return states
    distinct, counts = np.unique(states, return_counts=True)
    shared, single = np.repeat(distinct, counts // 2), distinct[counts % 2 == 1]
    if not single.size:
        return np.repeat(_partition(gamma, shared, noise_variance), 2)
    overlap = _overlap(gamma[single], noise_variance)
    first = _balance(overlap, np.zeros(single.size), single.size // 2) > 0
    ordered = np.empty_like(states)
    for bit, half in enumerate((single[first], single[~first])):
        ordered[bit::2] = _partition(gamma, np.concatenate([shared, half]), noise_variance)
    return ordered


def _overlap(gamma: ComplexArray, noise_variance: float) -> FloatArray:
    """The kernel, widened where the states are so far apart that it would not see neighbours."""
    points = gamma.astype(np.complex64)
    squared = np.abs(points[:, None] - points) ** 2
    np.fill_diagonal(squared, np.inf)
    width = max(2 * noise_variance, float(np.median(squared.min(axis=1))) / 2)
    np.fill_diagonal(squared, 0)
    overlap: FloatArray = np.exp(-np.minimum(squared / width, 30))
    return overlap


def _balance(overlap: FloatArray, target: FloatArray, positive: int) -> FloatArray:
    """Signs s, ``positive`` of them +1, that make (s − target)ᵀ·overlap·(s − target) small."""
    signs, field = np.zeros(target.size), np.zeros(target.size)
    left = {1: positive, -1: target.size - positive}
    # Always settle the point that is pushed hardest. The pattern then grows from one seed, and on
    # a lattice it is the chessboard, without the faults that swaps could not heal.
    for _ in range(target.size):
        push = target - field
        point = int(np.argmax(np.where(signs == 0, np.abs(push), -1)))
        sign = 1 if left[1] and (push[point] >= 0 or not left[-1]) else -1
        signs[point] = sign
        left[sign] -= 1
        field += (sign - target[point]) * overlap[point]
    while 0 < positive < target.size:
        gain = signs * field - 1
        order = np.argsort(-gain, kind="stable")
        plus, minus = (order[signs[order] == sign][:_SWAP_CANDIDATES] for sign in (1, -1))
        gains = gain[plus, None] + gain[minus] + 2 * overlap[plus[:, None], minus]
        i, j = divmod(int(gains.argmax()), minus.size)
        if gains[i, j] < 1e-5:
            break
        signs[plus[i]], signs[minus[j]] = -1, 1
        field += 2 * (overlap[minus[j]] - overlap[plus[i]])
    return signs
