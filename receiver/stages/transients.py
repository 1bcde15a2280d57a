"""Undo the interference that a linear equaliser cannot: that which changes from symbol to symbol.

A tank settles at a pace that depends on the state it is heading for. And with few samples a
symbol, how much of a neighbour spills in depends on where the edge falls between two samples.
"""

from collections.abc import Callable

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.stages.equaliser import training_pilots
from receiver.stages.selection import regress

_REACH = 2
_MIN_PILOTS = 128
_WORTHWHILE = 0.004  # of the pilots' error; less is about 0.005 bit
_ROUNDS = 3  # each gives the next one cleaner neighbours
_CHUNK = 2**14


def cancel_transients(
    y: ComplexArray,
    edges: FloatArray,
    pilots: IntArray,
    pilot_gamma: ComplexArray,
    decide: Callable[[ComplexArray], ComplexArray],
) -> ComplexArray | None:
    """y without what its neighbours put into it, or None if the pilots show no such thing.

    The model is fitted to the pilots' errors. It is then subtracted from every symbol, with
    ``decide``'s soft decisions standing in for the states.
    """
    inner = training_pilots(pilots, y.size, _REACH)
    if inner.size < _MIN_PILOTS:
        return None
    places, sent, mean = pilots[inner], pilot_gamma[inner], pilot_gamma.mean()
    error = y[places] - sent
    around = places[:, None] + np.arange(-_REACH, _REACH + 1)
    cleaned, best = None, float(np.mean(np.abs(error) ** 2))
    for _ in range(_ROUNDS):
        current = y if cleaned is None else cleaned
        states = decide(current[around].ravel()).reshape(around.shape) - mean
        states[:, _REACH] = sent - mean
        model = regress(terms := _terms(states, edges, places), error.astype(np.complex64))
        if np.mean(np.abs(error - terms @ model) ** 2) > (1 - _WORTHWHILE) * best:
            break
        decided = np.pad(decide(current) - mean, _REACH)
        windows = np.lib.stride_tricks.sliding_window_view(decided, 2 * _REACH + 1)
        candidate = y.copy()
        for start in range(0, y.size, _CHUNK):
            at = np.arange(start, min(start + _CHUNK, y.size))
            candidate[at] -= _terms(windows[at], edges, at) @ model.astype(np.complex64)
        left = float(np.mean(np.abs(candidate[places] - sent) ** 2))
        if left >= best:
            break
        cleaned, best = candidate, left
    return cleaned


def _terms(states: ComplexArray, edges: FloatArray, places: IntArray) -> ComplexArray:
    """The candidate terms, one row a symbol, from the centred states around it."""
    earlier, before, own, after, later = np.ascontiguousarray(states.T, np.complex64)
    terms = [earlier, later, earlier * before, earlier * own, before * after, after * later]
    shapes = (own, own.conj(), own * own, own * own.conj())
    for neighbour, edge in ((before, places), (after, places + 1)):
        terms += [neighbour, neighbour.conj(), neighbour**2, neighbour * neighbour.conj()]
        terms += [neighbour * shape for shape in shapes]
        terms += [neighbour.conj() * own, neighbour**2 * own]
        angle = (2 * np.pi * (edges[edge] % 1)).astype(np.float32)
        waves = (wave(k * angle) for k in (1, 2, 3) for wave in (np.cos, np.sin))
        terms += [(neighbour - own) * wave for wave in waves]
    return np.array(terms).T
