"""Find the paths that arrive far from the strongest one, and keep them out of the decoder."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray
from receiver.ambient.cancel import Cancelled, DirectPath
from receiver.ambient.paths import USUAL_SPAN, Delays, Span
from receiver.dsp.smoothing import spread

FARTHEST_CHIPS = 48
"""Paths are found this far from the strongest. At 64 an OFDM prefix would pass for one."""

TAIL_CHIPS = 4
"""A path between two taps also needs those this far either side."""

_PIECES = 32
_PIECE_SYMBOLS = 128  # of the tag, over which a fading path holds still
_PIECE_CHIPS = 4096, 16384  # fewer would hide a weak echo, and more only take time
_CLEAR = 4.0  # times the median of the profile, which scatters by a fifth
_FAINT = 1e-3  # of the direct path's power
_NEAR_CHIPS = 2  # the decoder's own equaliser does best for echoes this close


def wider_span(direct: Sequence[Cancelled], source: Delays, samples_per_symbol: float) -> Span:
    """The source's span, widened to the strongest path that cancellation left outside it.

    The path over the tag shows as well, since the mean of Γ − 1 is never zero.
    """
    per_chip, valid = source.samples_per_chip, source.valid
    reach = math.ceil((FARTHEST_CHIPS + 1) * per_chip)
    chips = np.clip(_PIECE_SYMBOLS * samples_per_symbol / per_chip, *_PIECE_CHIPS)
    length = min(round(chips * per_chip), (valid.stop - valid.start) // 8)
    pieces = min(_PIECES, (valid.stop - valid.start) // length)
    size = fft.next_fast_len(length + 2 * reach)
    profile = np.zeros(2 * reach + 1)
    for start in np.linspace(valid.start, valid.stop - length, pieces).astype(int):
        sent = fft.fft(source.aligned[start - reach : start + length + reach], size)
        left = fft.fft([row.residual[start : start + length] for row in direct], size)
        profile += np.sum(np.abs(fft.ifft(sent * left.conj())[:, : profile.size]) ** 2, axis=0)
    delays = (reach - np.arange(1, profile.size - 1)) / per_chip
    inner = profile[1:-1]
    peaks = (inner > np.maximum(profile[:-2], profile[2:])) & (inner > _CLEAR * np.median(inner))
    span = source.span
    peaks &= (delays < TAIL_CHIPS / 2 - span.early) | (delays > span.late - TAIL_CHIPS / 2)
    if not peaks.any():
        return span
    delay = round(delays[np.argmax(inner * peaks)])
    return Span(max(span.early, TAIL_CHIPS - delay), max(span.late, TAIL_CHIPS + delay))


def has_far_echoes(direct: DirectPath, source: Delays) -> bool:
    """Whether the decoder would see enough of them to misplace the source's clock."""
    far = np.abs(source.lags) > USUAL_SPAN.late * source.samples_per_chip
    return source.power(direct.taps * far) > _FAINT * source.power(direct.taps)


def without_echoes(
    samples: ComplexArray, direct: DirectPath, cancelled: Cancelled, source: Delays
) -> ComplexArray:
    """One antenna's samples with the strongest path alone, and with no image, DC or spur."""
    near = np.abs(source.lags) <= _NEAR_CHIPS * source.samples_per_chip
    valid, cleaned = source.valid, samples.copy()
    steady = cancelled.residual[valid] + source.filter(direct.taps * near, valid)
    back = spread(cancelled.turns.conj(), (direct.block - 1) / 2, direct.block, steady.size)
    cleaned[valid] = steady * back
    return cleaned
