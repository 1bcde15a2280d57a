"""Binary polar codes: the transform, and a list decoder.

A codeword is x = u·F^⊗n with F = [[1, 0], [1, 1]], in natural order (Arıkan 2009). Frozen bits
of u are 0. An LLR is ln P(0)/P(1).
"""

import numpy as np
from numpy.typing import NDArray

from bstag.jit import jit
from bstag.typing import BoolArray, FloatArray, IntArray

Bits = NDArray[np.uint8]

# ln(1 + e^−x) ≈ ln 2·(1 − x/x₀)⁴ up to x₀ = 8·ln 2. Value and slope are exact at 0, the error is
# under 0.02 everywhere, and unlike exp and log it compiles to vector instructions.
_LN2 = np.float32(np.log(2))
_PER_REACH = np.float32(1 / (8 * np.log(2)))
_ZERO, _ONE = np.float32(0), np.float32(1)


def transform(bits: Bits) -> Bits:
    """u·F^⊗n over GF(2). It is its own inverse.

    >>> transform(np.array([0, 0, 1, 0], np.uint8)).tolist()
    [1, 0, 1, 0]
    """
    word = bits.copy()
    for stage in range(word.size.bit_length() - 1):
        halves = word.reshape(-1, 2, 1 << stage)
        halves[:, 0] ^= halves[:, 1]
    return word


def uniform_nodes(information: BoolArray) -> IntArray:
    """The largest subtrees that are all frozen or all information, in order.

    Each row is (start, log₂ of the size, 1 if information).

    >>> uniform_nodes(np.array([False, False, False, True])).tolist()
    [[0, 1, 0], [2, 0, 0], [3, 0, 1]]
    """
    before = np.concatenate([[0], np.cumsum(information)])
    starts, found = np.zeros(1, np.int64), []
    for stage in reversed(range(information.size.bit_length())):
        count = before[starts + (1 << stage)] - before[starts]
        uniform = (count == 0) | (count == 1 << stage)
        found.append(np.column_stack([starts, np.full_like(starts, stage), count > 0])[uniform])
        starts = np.concatenate([starts[~uniform], starts[~uniform] + (1 << stage) // 2])
    nodes = np.concatenate(found)
    return np.ascontiguousarray(nodes[np.argsort(nodes[:, 0])])


def list_decode(llr: FloatArray, nodes: IntArray, paths: int, reach: float) -> Bits:
    """Successive-cancellation list decoding (Tal and Vardy 2015): codewords, likeliest first.

    At most ``paths`` are kept, and none that is e^``reach`` times less likely than the best, so
    the list is short, and the decoder fast, wherever there is no doubt. ``nodes`` comes from
    `uniform_nodes`.
    """
    size, stages = llr.size, llr.size.bit_length()
    # Stage s of a path lies in columns 2^s to 2^(s+1): `soft` has the LLRs of the node in hand,
    # `hard` the codeword of its finished left sibling. Paths share a stage until it is rewritten,
    # and `rows` says whose row holds it.
    soft = np.empty((paths, 2 * size), np.float32)
    hard = np.empty((paths, 2 * size), np.uint8)
    rows = np.zeros((paths, 2, stages), np.int64)
    metrics = np.zeros(paths)
    soft[0, size:] = llr
    count = _walk(nodes, soft, hard, rows, metrics, np.empty((paths, size), np.uint8), reach)
    return hard[np.argsort(metrics[:count]), size:]


@jit
def _softplus_tail(magnitude: np.float32) -> np.float32:
    left = max(_ZERO, _ONE - magnitude * _PER_REACH)
    return _LN2 * (left * left) * (left * left)


@jit
def _descend(
    soft: FloatArray, hard: Bits, rows: IntArray, count: int, stage: int, is_right: bool
) -> None:
    """The LLRs of a node from its parent's: a ⊞ b for a left child, b ± a for a right one."""
    size = 1 << stage
    for path in range(count):
        parent = rows[path, 0, stage + 1]
        first, second = soft[parent, 2 * size : 3 * size], soft[parent, 3 * size : 4 * size]
        child = soft[path, size : 2 * size]
        rows[path, 0, stage] = path
        if is_right:
            left = hard[rows[path, 1, stage], size : 2 * size]
            for i in range(size):
                child[i] = second[i] + (-first[i] if left[i] else first[i])
        else:
            for i in range(size):
                a, b = abs(first[i]), abs(second[i])
                value = min(a, b) + _softplus_tail(a + b) - _softplus_tail(abs(a - b))
                child[i] = value if (first[i] < 0) == (second[i] < 0) else -value


@jit
def _decide(
    soft: FloatArray,
    words: Bits,
    metrics: FloatArray,
    origins: IntArray,
    count: int,
    size: int,
    is_information: bool,
    reach: float,
) -> int:
    """Extend the paths over one node, fork those in doubt, and give their new number.

    The bits of an information node's codeword are free, so each is decided alone, and flipping
    one costs its |LLR| (Hashemi, Condo and Gross 2016).
    """
    best = np.inf
    for path in range(count):
        llr, word, cost = soft[path, size : 2 * size], words[path], _ZERO
        for i in range(size):
            word[i] = is_information & (llr[i] < 0)
            cost += _softplus_tail(abs(llr[i])) + (_ZERO if is_information else max(_ZERO, -llr[i]))
        metrics[path] += cost
        origins[path] = path
        best = min(best, metrics[path])
    if not is_information:
        return count
    bound, forks = best + reach, metrics.size
    for origin in range(count):
        if origins[origin] != origin:
            continue
        llr, least = soft[origin, size : 2 * size], metrics[origin]
        for i in range(size):
            if least + abs(llr[i]) >= bound:
                continue
            for path in range(count):
                metric = metrics[path] + abs(llr[i])
                if origins[path] != origin or metric >= bound or words[path, i] != (llr[i] < 0):
                    continue
                slot = count
                if count < forks:
                    count += 1
                else:
                    slot = 0
                    for other in range(count):
                        if metrics[other] > metrics[slot]:
                            slot = other
                    bound = min(bound, metrics[slot])
                    if metric >= bound:
                        continue
                source, copy = words[path], words[slot]
                for j in range(size):
                    copy[j] = source[j]
                copy[i] ^= 1
                metrics[slot], origins[slot] = metric, origin
    return count


@jit
def _walk(
    nodes: IntArray,
    soft: FloatArray,
    hard: Bits,
    rows: IntArray,
    metrics: FloatArray,
    words: Bits,
    reach: float,
) -> int:
    """Visit the nodes in order. A path's metric is −ln of its probability."""
    stages = rows.shape[2]
    origins, earlier = np.zeros(metrics.size, np.int64), rows.copy()
    count = int(np.int64(1))  # a plain 1 would make numba compile the callees twice
    reached = stages - 2
    for node in range(nodes.shape[0]):
        start, stage, size = nodes[node, 0], nodes[node, 1], 1 << nodes[node, 1]
        for below in range(reached, stage - 1, -1):
            _descend(soft, hard, rows, count, below, (start >> below) & 1 == 1)
        best = np.inf
        for path in range(count):
            for s in range(stage, stages):
                earlier[path, 0, s], earlier[path, 1, s] = rows[path, 0, s], rows[path, 1, s]
        count = _decide(soft, words, metrics, origins, count, size, nodes[node, 2] > 0, reach)
        for path in range(count):
            best = min(best, metrics[path])

        # The node ends every subtree of which it is the last, up to a left child or the root.
        reached = stage
        while (start >> reached) & 1:
            reached += 1
        end, kept = 2 << reached, 0
        for path in range(count):
            if metrics[path] > best + reach:
                continue
            metrics[kept], origin = metrics[path], origins[path]
            for s in range(stage, stages):
                rows[kept, 0, s], rows[kept, 1, s] = earlier[origin, 0, s], earlier[origin, 1, s]
            word, right = words[path], hard[kept, end - size : end]
            for i in range(size):
                right[i] = word[i]
            for s in range(stage, reached):
                half = 1 << s
                left, right = hard[rows[kept, 1, s], half : 2 * half], hard[kept, end - half : end]
                joined = hard[kept, end - 2 * half : end - half]
                for i in range(half):
                    joined[i] = left[i] ^ right[i]
            rows[kept, 1, reached] = kept
            kept += 1
        count = kept
    return count
