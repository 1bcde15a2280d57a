"""Integrate the samples over symbols, or over equal parts of them, at any sample rate."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray

_CHUNK_SYMBOLS = 32  # their running sum stays in the fastest cache, and exact in float32
_MAX_PARTS = 8


def integrate(baseband: ComplexArray, edges: FloatArray, parts: int) -> ComplexArray:
    """The mean of the signal over ``parts`` (up to 8) equal parts of each symbol, one row a symbol.

    Sample n covers the time from n to n + 1, and ``edges`` are the symbols' boundaries on that
    scale. A sample that an edge cuts is shared; outside the samples the signal is zero.

    >>> integrate(np.array([1, 1, 2, 4], np.complex64), np.array([0, 1.5, 3.5]), 1).real
    array([[1.  ],
           [2.25]], dtype=float32)
    """
    means = np.empty((edges.size - 1, parts), np.complex64)
    ends = np.append(edges[::_CHUNK_SYMBOLS], edges[-1])
    sums = np.empty(int(np.max(np.abs(np.diff(ends))) + 8), np.complex64)
    samples = np.ascontiguousarray(baseband, np.complex64).view(np.float32)
    cuts = np.empty((2, _CHUNK_SYMBOLS * parts + _MAX_PARTS), np.float32)
    near = np.empty((3, cuts.shape[1]), np.uint64)  # one such word moves a complex64
    _integrate(
        samples,
        edges,
        parts,
        (sums.view(np.float32), sums.view(np.uint64)),
        cuts,
        (near.view(np.float32), near),
        means.view(np.float32).ravel(),
    )
    return means


@jit
def _integrate(
    x: FloatArray,
    edges: FloatArray,
    parts: int,
    sums: tuple[FloatArray, IntArray],
    cuts: FloatArray,
    near: tuple[FloatArray, IntArray],
    out: FloatArray,
) -> None:
    """Differences of the running sum. One loop a step lets most steps use vector instructions."""
    running, words = sums
    place, share = cuts[0], cuts[1]
    left, right, index = near[0][0], near[0][1], near[1][2]
    left_words, right_words = near[1][0], near[1][1]
    for first in range(0, edges.size - 1, _CHUNK_SYMBOLS):
        own = edges[first : first + _CHUNK_SYMBOLS + 1]
        start = min(max(int(own[0]), 0), x.size // 2)
        chunk = x[2 * start : 2 * max(int(own[-1]) + 1, start)]
        size, count = chunk.size // 2, (own.size - 1) * parts
        words[0] = 0
        for n in range(min(chunk.size, 16)):
            running[n + 2] = running[n] + chunk[n]
        for n in range(chunk.size - 16):  # eight sums run side by side
            running[n + 18] = running[n + 2] + (
                (chunk[n + 2] + chunk[n + 4] + chunk[n + 6] + chunk[n + 8])
                + (chunk[n + 10] + chunk[n + 12] + chunk[n + 14] + chunk[n + 16])
            )
        words[size + 1] = words[size]
        for k in range(own.size - 1):
            edge, width = np.float32(own[k] - start), np.float32((own[k + 1] - own[k]) / parts)
            for part in range(_MAX_PARTS):  # a fixed length is quicker; the next overwrites it
                place[np.uint64(k * parts + part)] = edge + width * np.float32(part)
        place[count] = own[-1] - start
        for n in range(count + 1):
            inside = min(max(place[n], np.float32(0)), np.float32(size))
            index[n], share[n] = np.int32(inside), inside - np.floor(inside)
        for n in range(count + 1):
            left_words[n], right_words[n] = words[index[n]], words[index[n] + np.uint64(1)]
        for n in range(count + 1):
            left[2 * n] += share[n] * (right[2 * n] - left[2 * n])
            left[2 * n + 1] += share[n] * (right[2 * n + 1] - left[2 * n + 1])
        means = out[2 * first * parts :]
        for n in range(count):
            scale = np.float32(1) / max(place[n + 1] - place[n], np.float32(1e-6))
            means[2 * n] = (left[2 * n + 2] - left[2 * n]) * scale
            means[2 * n + 1] = (left[2 * n + 3] - left[2 * n + 1]) * scale
