"""Cutting a burst out of the idle carrier that a slow host leaves around it."""

import numpy as np

from bstag.typing import ComplexArray

_PARTS = 4  # each must be busy, so that a short disturbance does not pass for the burst
_MARGIN_SYMBOLS = 64
_MARGIN_SHARE = 0.025  # for the tag's clock
_DOUBT = 40.0  # an edge strays by more than this many (scatter / rise)² symbols once in e²⁰ times


def busy_span(
    samples: ComplexArray, direct: ComplexArray, samples_per_symbol: float, symbols: int
) -> tuple[int, int]:
    """Bounds that hold a burst of this length, found from its changes alone.

    ``direct`` is the source's direct path in the samples, but for a constant gain.
    The margin grows as the burst gets fainter, up to all of the samples.
    """
    step = int(samples_per_symbol)
    length = int(symbols * samples_per_symbol / step) // _PARTS * _PARTS
    count = samples.size // step
    if not 0 < length < count - _MARGIN_SYMBOLS:
        return 0, samples.size
    heard, lit = (signal[: count * step].reshape(count, step) for signal in (samples, direct))
    energy = np.maximum(np.sum(np.abs(lit) ** 2, axis=1), np.finfo(np.float32).tiny)
    changes = np.abs(np.diff(np.sum(heard * lit.conj(), axis=1) / energy)).astype(float)
    sums = np.append(0, np.cumsum(changes))
    start = int(np.argmax(sums[length:] - sums[:-length]))
    inside = changes[start : start + length]
    outside = np.delete(changes, slice(start, start + length))
    rise = inside.reshape(_PARTS, -1).mean(axis=1).min() - outside.mean()
    if rise <= 0:
        return 0, samples.size
    # Neighbouring changes share a symbol's noise, which doubles the variance of their sum.
    doubt = _DOUBT * 2 * max(inside.var(), outside.var()) / rise**2
    margin = int(_MARGIN_SYMBOLS + _MARGIN_SHARE * length + doubt)
    return max(start - margin, 0) * step, min((start + length + margin) * step, samples.size)
