"""Undo the interference that a linear equaliser cannot: that which changes from symbol to symbol.

A tank settles at a pace that depends on the state it is heading for. And with few samples a
symbol, how much of a neighbour spills in depends on where the edge falls between two samples.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.selection import regress
from receiver.dsp.shape import noise_shape, training_shape, whiten
from receiver.stages.equaliser import training_pilots

_REACH = 2
_MIN_PILOTS = 128
_WORTHWHILE = 0.007  # of the pilots' error; less is under 0.01 bit
_ROUNDS = 3  # each gives the next one cleaner neighbours
_WORTH_REPEATING = 0.05

_Term = Callable[[], ComplexArray]  # computed for all symbols only if it is chosen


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
    around = places + np.arange(-_REACH, _REACH + 1)[:, None]
    shape = training_shape(noise_shape(error), sent)  # slow phase noise must not pass for spill

    def power(errors: ComplexArray) -> float:
        return float(np.mean(np.abs(whiten(errors.copy(), shape)) ** 2))

    cleaned, best = None, power(error)
    for _ in range(_ROUNDS):
        current = y if cleaned is None else cleaned
        states = (decide(current[around].ravel()) - mean).astype(np.complex64).reshape(around.shape)
        states[_REACH] = sent - mean
        terms = np.array([term() for term in _terms(states, edges[places], edges[places + 1])]).T
        model = regress(terms, error.astype(np.complex64), shape).astype(np.complex64)
        if power(error - terms @ model) > (1 - _WORTHWHILE) * best:
            break
        decided = np.pad(decide(current) - complex(mean), _REACH)
        shifted = np.lib.stride_tricks.sliding_window_view(decided, y.size)
        candidate = y.copy()
        for weight, term in zip(model, _terms(shifted, edges[:-1], edges[1:]), strict=True):
            if weight:
                candidate -= weight * term()
        left = power(candidate[places] - sent)
        if left >= best:
            break
        cleaned, best, gain = candidate, left, 1 - left / best
        if gain < _WORTH_REPEATING:
            break
    return cleaned


def _terms(states: ComplexArray, starts: FloatArray, ends: FloatArray) -> list[_Term]:
    """The candidate terms, from the rows of centred states around each symbol."""
    earlier, before, own, after, later = states
    products = [
        (earlier,),
        (later,),
        (earlier, before),
        (earlier, own),
        (before, after),
        (after, later),
    ]
    terms: list[_Term] = []
    for other, edges in ((before, starts), (after, ends)):
        products += [(other,), (other, other), (other, own), (other, own, own), (other, other, own)]
        terms += [partial(_product, *plain, mirrored=other) for plain in ((), (other,), (own,))]
        terms += [partial(_product, *plain, mirrored=own) for plain in ((other,), (other, own))]
        terms += [
            partial(_spill, other, own, edges, k, wave) for k in (1, 2) for wave in (np.cos, np.sin)
        ]
    return terms + [partial(_product, *factors) for factors in products]


def _product(*factors: ComplexArray, mirrored: ComplexArray | None = None) -> ComplexArray:
    return reduce(np.multiply, factors if mirrored is None else (mirrored.conj(), *factors))


def _spill(
    other: ComplexArray, own: ComplexArray, edges: FloatArray, harmonic: int, wave: np.ufunc
) -> ComplexArray:
    """One harmonic of a step's spill, as a function of its place between two samples."""
    place = (edges - np.floor(edges)).astype(np.float32)
    return np.asarray((other - own) * wave(np.float32(2 * np.pi * harmonic) * place))
