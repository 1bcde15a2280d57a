"""Noise prediction: take from each symbol what the errors of earlier symbols foretell.

By the chain rule, I(Γ; y) = Σ I(Γₖ; y | Γ₁ … Γₖ₋₁). So a symbol's metric may use the states of
strictly earlier symbols, as a decoder of interleaved codewords can. It may not use the fact that
a pattern repeats or holds a state, so what the errors owe to the pattern is taken out of them.
"""

import math

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import noisy_axis
from receiver.metrics.fit import Fits, Record

FEWEST_PREDICTED = 128
"""A shorter stretch cannot pay for the fit of a predictor."""

_LONGEST_ORDER = 64  # slower noise is the trackers' to follow
_SYMBOLS_PER_TAP = 16
_TRAINING_SYMBOLS = 16384  # on so many, a needless tap costs 4e-5 bit
_TAP_COST = 2.5  # in twice the log likelihood; Akaike's 2, and a little for the taper
_SIGNIFICANT = 12.0  # likewise, for any prediction at all: white noise passes once in 1,000 fits
_LONGEST_PERIOD = 1024  # the lines of a longer pattern are too dense for a predictor to resolve
_CHUNK = 2048


def predicted(record: Record, edges: IntArray, fits: Fits) -> ComplexArray | None:
    """y less its offset and its linear prediction, or None if the noise is white.

    Each principal axis of the noise has an autoregressive model (Levinson-Durbin, with Akaike's
    order). The runs between ``edges`` alternate between two folds, and each fold is predicted by
    the model of the other. ``fits`` are those of the two folds.
    """
    keys, kinds = _keys(record.states)
    order = min(_LONGEST_ORDER, keys.size // (2 * _SYMBOLS_PER_TAP))
    longest = min(2 * _TRAINING_SYMBOLS // (edges.size - 1), keys.size)
    work = np.empty((3, max(longest, _CHUNK) + order), np.float32)
    trained = []
    for fold, fit in enumerate(fits[:2]):
        axis = noisy_axis(complex(fit["raw_shape"]))
        model = complex(fit["gain"]), complex(fit["offset"]), axis, float(fit["outlier_from"])
        means, taps = np.zeros((3, kinds), np.float32), np.zeros((4, order + 1))
        data = record.y.view(np.float32), record.gamma.view(np.float32), keys, means
        trained.append(
            (data, model, taps, _train(data, model, edges, 1 - fold, longest, work, taps))
        )
    if not any(any(orders) for *_, orders in trained):
        return None
    y = record.y.copy()
    for fold, (data, model, taps, orders) in enumerate(trained):
        _subtract(data, model, edges, fold, taps, orders, work, y.view(np.float32))
    return y


def _keys(states: IntArray) -> tuple[IntArray, int]:
    """For each symbol, what its error may owe to the pattern: its place in it, or its state."""
    reach = min(_LONGEST_PERIOD, states.size // 4)
    head = states[: 2 * reach].astype(np.uint8).tobytes()
    period = head.find(head[:reach], 1)
    if period > 0 and np.array_equal(states[period:], states[:-period]):
        return np.resize(np.arange(period), states.size), period
    return states, int(states.max()) + 1


_Data = tuple[FloatArray, FloatArray, IntArray, FloatArray]
_Model = tuple[complex, complex, complex, float]


@jit
def _errors(data: _Data, model: _Model, start: int, stop: int, work: FloatArray, at: int) -> None:
    """These symbols' errors along the two axes, less their key's mean. Outliers count as none."""
    gain, offset, axis, limit = model
    y, gamma, keys, means = data[0][2 * start :], data[1][2 * start :], data[2][start:], data[3]
    along, across = work[0, at:], work[1, at:]
    gr, gi = np.float32(gain.real), np.float32(gain.imag)
    cos, sin = np.float32(axis.real), np.float32(axis.imag)
    for n in range(stop - start):
        re = y[2 * n] - (gr * gamma[2 * n] - gi * gamma[2 * n + 1] + np.float32(offset.real))
        im = y[2 * n + 1] - (gr * gamma[2 * n + 1] + gi * gamma[2 * n] + np.float32(offset.imag))
        kept = np.float32(re * re + im * im <= np.float32(limit))
        along[n], across[n] = kept * (re * cos + im * sin), kept * (im * cos - re * sin)
    if means[2, 0] < 0:
        for n in range(stop - start):
            along[n] -= means[0, np.uint64(keys[n])]
            across[n] -= means[1, np.uint64(keys[n])]


@jit
def _train(
    data: _Data,
    model: _Model,
    edges: IntArray,
    fold: int,
    longest: int,
    work: FloatArray,
    taps: FloatArray,
) -> tuple[int, int]:
    """Fill in the keys' means and each axis's taps from one fold, and give the two orders."""
    keys, means, count, power = data[2], data[3], 0, 0.0
    first = fold * 0  # a literal 0 would have numba compile `_errors` a second time
    for run in range(fold, edges.size - 1, 2):
        start, size = edges[run], min(edges[run + 1] - edges[run], longest)
        _errors(data, model, start, start + size, work, first)
        for n in range(size):
            own = np.uint64(keys[start + n])
            means[0, own] += work[0, n]
            means[1, own] += work[1, n]
            means[2, own] += 1
            power += work[0, n] * work[0, n] + work[1, n] * work[1, n]
        count += size
    between = seen = 0.0
    for key in range(means.shape[1]):
        between += (means[0, key] ** 2 + means[1, key] ** 2) / max(means[2, key], 1)
        seen += means[2, key] > 0
    # James-Stein: the means are kept as far as they scatter more than the noise makes them.
    chance = (power - between) * seen / max(count - seen, 1)
    if count > seen and between > chance * (1 + 3 / math.sqrt(seen)):
        for key in range(means.shape[1]):
            for axis in range(2):
                means[axis, key] *= (1 - chance / between) / max(means[2, key], 1)
        means[2, 0] = -1  # marks them as in use

    for run in range(fold, edges.size - 1, 2):
        start, size = edges[run], min(edges[run + 1] - edges[run], longest)
        _errors(data, model, start, start + size, work, first)
        for axis in range(2):
            errors = work[axis]
            for n in range(size):  # a taper keeps strong, slow noise from leaking over the rest
                place = np.float32(2 * n + 1 - size) / np.float32(size)
                errors[n] *= np.float32(1) - place * place * place * place * place * place
            for lag in range(taps.shape[1]):
                later, total = errors[lag:], np.float32(0)
                for n in range(size - lag):
                    total += errors[n] * later[n]
                taps[2 + axis, lag] += total
    return _levinson(taps[2], taps[0], count), _levinson(taps[3], taps[1], count)


@jit
def _levinson(correlation: FloatArray, taps: FloatArray, count: int) -> int:
    """Find the best order, then leave its taps in ``taps[1:]``."""
    best, best_merit = taps.size - 1, _SIGNIFICANT
    for attempt in range(2):
        left, last = correlation[0] * (1 + 1e-6), best
        best *= attempt
        for order in range(1, (last if left > 0 else 0) + 1):
            reflection = correlation[order]
            for k in range(1, order):
                reflection -= taps[k] * correlation[order - k]
            reflection = min(max(reflection / left, -0.9999), 0.9999)
            for k in range(1, order // 2 + 1):
                near, far = taps[k], taps[order - k]
                taps[k], taps[order - k] = near - reflection * far, far - reflection * near
            taps[order] = reflection
            left *= 1 - reflection * reflection
            merit = count * math.log(correlation[0] / left) - _TAP_COST * order
            if attempt == 0 and merit > best_merit:
                best, best_merit = order, merit
    return best


@jit
def _subtract(
    data: _Data,
    model: _Model,
    edges: IntArray,
    fold: int,
    taps: FloatArray,
    orders: tuple[int, int],
    work: FloatArray,
    y: FloatArray,
) -> None:
    reach, guess = max(orders[0], orders[1]), work[2]
    for run in range(fold, edges.size - 1, 2):
        for start in range(edges[run], edges[run + 1], _CHUNK):
            size, missing = min(_CHUNK, edges[run + 1] - start), max(reach - start, 0)
            for n in range(missing):
                work[0, n] = work[1, n] = 0
            _errors(data, model, start - reach + missing, start + size, work, missing)
            own, direction = y[2 * start :], model[2]
            for axis in range(2):
                level = np.float32((model[1] * direction.conjugate()).real)
                for n in range(size):
                    guess[n] = level
                for lag in range(1, orders[axis] + 1):
                    tap, earlier = np.float32(taps[axis, lag]), work[axis, reach - lag :]
                    for n in range(size):
                        guess[n] += tap * earlier[n]
                re, im = np.float32(direction.real), np.float32(direction.imag)
                for n in range(size):
                    own[2 * n] -= re * guess[n]
                    own[2 * n + 1] -= im * guess[n]
                direction *= 1j
