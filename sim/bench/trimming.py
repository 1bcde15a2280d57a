"""Cutting a burst out of the idle carrier that a slow host leaves around it."""

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray

_PARTS = 4  # each must be busy, so that a short disturbance does not pass for the burst
_MARGIN_SYMBOLS = 64
_MARGIN_SHARE = 0.025  # for the tag's clock
_DOUBT = 40.0  # an edge strays by more than this many (scatter / rise)² symbols once in e²⁰ times


def busy_span(
    samples: ComplexArray, tone_cycles: float, samples_per_symbol: float, symbols: int
) -> tuple[int, int]:
    """Bounds that hold a burst of this length, found from its changes alone.

    The margin grows as the burst gets fainter, up to all of the samples.
    """
    step = int(samples_per_symbol)
    length = int(symbols * samples_per_symbol / step) // _PARTS * _PARTS
    count = samples.size // step
    if not 0 < length < count - _MARGIN_SYMBOLS:
        return 0, samples.size
    still = samples[: count * step] * tone(-tone_cycles, 0, count * step)
    changes = np.abs(np.diff(still.reshape(count, step).mean(axis=1))).astype(float)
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
