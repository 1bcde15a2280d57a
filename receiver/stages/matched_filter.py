"""Integrate the samples over symbols, or over equal parts of them, at any sample rate."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray

_CHUNK_SYMBOLS = 32  # their running sum stays in the fastest cache, and exact in float32
_NULL_SYMBOLS = 32  # a band this narrow holds the tag's signal 35 dB down


def integrate(baseband: ComplexArray, edges: FloatArray, parts: int) -> ComplexArray:
    """The mean of the signal over ``parts`` equal parts of each symbol, one row a symbol.

    Sample n covers the time from n to n + 1, and ``edges`` are the symbols' boundaries on that
    scale. A sample that an edge cuts is shared; outside the samples the signal is zero.

    >>> integrate(np.array([1, 1, 2, 4], np.complex64), np.array([0, 1.5, 3.5]), 1).real
    array([[1.  ],
           [2.25]], dtype=float32)
    """
    means = np.empty((edges.size - 1, parts), np.complex64)
    ends = np.append(edges[::_CHUNK_SYMBOLS], edges[-1])
    sums = np.empty(2 * int(np.max(np.abs(np.diff(ends))) + 8), np.float32)
    samples = np.ascontiguousarray(baseband, np.complex64).view(np.float32)
    _integrate(samples, edges, sums, means.view(np.float32))
    return means


def thermal_noise(parts: ComplexArray, samples_per_symbol: float) -> float:
    """The variance that white noise gives a symbol's mean.

    It is read at the symbol rate, where the spectrum of a switched tag has a null.
    """
    size = parts.shape[1]
    turn = np.exp(2j * np.pi * np.arange(size) / size)
    rows = parts[: len(parts) // _NULL_SYMBOLS * _NULL_SYMBOLS].reshape(-1, _NULL_SYMBOLS * size)
    taper = np.hanning(_NULL_SYMBOLS * size + 2)[1:-1]
    probes = np.tile([turn, turn.conj()], _NULL_SYMBOLS) * taper / np.linalg.norm(taper)
    power = np.mean(np.abs(rows @ probes.T.astype(np.complex64)) ** 2) / size
    # Neighbouring parts share a sample, which takes some noise from this frequency.
    return float(power / (1 - (1 - turn[1].real) * size / (3 * max(samples_per_symbol, size))))


@jit
def _integrate(x: FloatArray, edges: FloatArray, sums: FloatArray, out: FloatArray) -> None:
    count, parts = out.shape[0], out.shape[1] // 2
    for first in range(0, count, _CHUNK_SYMBOLS):
        last = min(first + _CHUNK_SYMBOLS, count)
        start = min(max(int(edges[first]), 0), x.size // 2)
        chunk = x[2 * start : 2 * max(int(edges[last]) + 1, start)]
        size = chunk.size // 2
        re = im = np.float32(0)
        sums[0] = sums[1] = 0
        for n in range(size):
            re += chunk[2 * n]
            im += chunk[2 * n + 1]
            sums[2 * n + 2], sums[2 * n + 3] = re, im
        sums[2 * size + 2], sums[2 * size + 3] = re, im
        before = min(max(edges[first] - start, 0.0), size)
        at = np.uint64(before)
        cut = np.float32(before - at)
        two, three = np.uint64(2), np.uint64(3)
        one = np.uint64(1)
        at *= two
        left_re = sums[at] + cut * (sums[at + two] - sums[at])
        left_im = sums[at + one] + cut * (sums[at + three] - sums[at + one])
        for k in range(first, last):
            width = (edges[k + 1] - edges[k]) / parts
            scale = np.float32(1 / max(width, 1e-6))
            for part in range(parts):
                place = min(max(edges[k] - start + (part + 1) * width, 0.0), size)
                whole = int(place)
                cut = np.float32(place - whole)
                at = np.uint64(2 * whole)  # unsigned, so that no check for a negative index is made
                re = sums[at] + cut * (sums[at + two] - sums[at])
                im = sums[at + one] + cut * (sums[at + three] - sums[at + one])
                out[k, 2 * part] = (re - left_re) * scale
                out[k, 2 * part + 1] = (im - left_im) * scale
                left_re, left_im = re, im
