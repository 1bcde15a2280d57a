"""Samples as real rails: a magnitude, or I and Q along and across the reader's carrier."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, Progress
from receiver.dsp.windows import scan
from receiver.sources.base import SampleSource

_PIECE_SAMPLES = 2**17
_FINE_RATE_HZ = 7e6  # from here, holding each sample for its period hardly distorts a chip
_MOST_UPSAMPLING = 4  # which gives eight samples or more to a cycle of any tone that is held
_TAPS = 24  # of each phase of the interpolator: flat up to 0.43 of the sample rate
_KNOT_S = 25e-6  # the carrier's phase is measured this often: offsets up to 20 kHz are unambiguous
_PHASE_KNOTS = 17  # and averaged over this many, which is longer than any bit
_SPECTRUM_SAMPLES = 2048
_CLEAR_OF_ZERO = 16  # cycles in a window, from which the carrier is told from the radio's DC offset


def upsampling(sample_rate_hz: float) -> int:
    """How many rows of a piece stand for one sample."""
    return min(math.ceil(_FINE_RATE_HZ / sample_rate_hz), _MOST_UPSAMPLING)


def stretches(
    source: SampleSource, progress: Progress | None
) -> Iterator[tuple[int, Iterator[FloatArray]]]:
    """For the samples between two gaps: the number of the first, and their rails piece by piece.

    A piece has a column for each magnitude, or for each channel's I and Q.
    """
    info = source.info
    factor, knot = upsampling(info.sample_rate_hz), round(_KNOT_S * info.sample_rate_hz)
    margin = _TAPS * (factor > 1) + (0 if info.magnitude_only else knot * _PHASE_KNOTS)

    def pieces() -> Iterator[tuple[int, FloatArray]]:
        first = None
        hop = max(_PIECE_SAMPLES // factor, 8 * margin)
        for window in scan(source, hop, margin, margin, progress):
            first = window.start if first is None or window.after_gap else first
            if info.magnitude_only:
                piece = window.samples.real.T
            else:
                turned = [_along_carrier(channel, knot) for channel in window.samples]
                piece = turned[0] if len(turned) == 1 else np.hstack(turned)
            if factor > 1:
                piece = _upsampled(piece, factor)
            own = piece[factor * window.own.start : factor * window.own.stop]
            yield first, np.ascontiguousarray(own)

    for first, group in groupby(pieces(), key=lambda pair: pair[0]):
        yield first, (piece for _, piece in group)


def _along_carrier(samples: ComplexArray, knot: int) -> FloatArray:
    """I and Q, turned so that the carrier stands still on I."""
    samples = np.ascontiguousarray(samples, np.complex64)
    out = np.empty((samples.size, 2), np.float32)
    rows = samples[: samples.size // knot * knot].reshape(-1, knot)
    if len(rows) < 2:
        return samples.view(np.float32).reshape(-1, 2)
    places = np.arange(knot) - (knot - 1) / 2
    step = _strongest_step(samples)
    knots = rows @ np.exp(-1j * step * places).astype(np.complex64)
    step += float(np.angle(np.vdot(knots[:-1], knots[1:]) * np.exp(-1j * step * knot))) / knot
    table = np.exp(-1j * step * places).astype(np.complex64)
    offset = _dc_offset(samples, step)
    ramp = np.exp(1j * step * knot * np.arange(-1, len(rows) + 2))
    knots = (rows @ table - offset * table.sum()) * ramp[1:-2].conj()
    reach = _PHASE_KNOTS // 2
    smooth = np.convolve(knots, np.hanning(_PHASE_KNOTS + 2)[1:-1])[reach - 1 :][: len(ramp)]
    turns = np.exp(-1j * np.angle(smooth))
    # Each row is turned from the mean of its knot and the one before, to that with the one after.
    between = (turns[:-1] + turns[1:]) / 2
    ends = np.stack([between[:-1], between[1:]], axis=1) * ramp[1:-1, None].conj()
    _turn(samples, np.complex64(offset), table, ends.astype(np.complex64), out)
    return out


def _strongest_step(samples: ComplexArray) -> float:
    """The carrier's phase step per sample, from the stretch in which the field is strongest."""
    size = min(_SPECTRUM_SAMPLES, samples.size)
    rows = samples[: samples.size // size * size].reshape(-1, size)
    row = rows[np.argmax(np.abs(rows[:, :: size // 16 + 1]).sum(axis=1))]
    peak = int(np.argmax(np.abs(np.fft.fft(row, 2 * size))))
    return math.remainder(math.pi * peak / size, 2 * math.pi)


def _dc_offset(samples: ComplexArray, step: float) -> complex:
    """The radio's own offset, if the carrier is clear of it. A median leaves sidebands out."""
    if abs(step) * samples.size < 4 * 2 * np.pi * _CLEAR_OF_ZERO:
        return 0j
    size = max(2 ** math.ceil(math.log2(2 * np.pi * _CLEAR_OF_ZERO / abs(step))), 1024)
    if size > samples.size:
        return 0j
    means = samples[: samples.size // size * size].reshape(-1, size) @ _window(size)
    return complex(*(np.sort(part)[means.size // 2] for part in (means.real, means.imag)))


@lru_cache(maxsize=8)
def _window(size: int) -> ComplexArray:
    window = np.hanning(size)
    return np.asarray(window / window.sum(), np.complex64)


@jit
def _turn(
    x: ComplexArray, offset: np.complex64, table: ComplexArray, ends: ComplexArray, out: FloatArray
) -> None:
    size = table.size
    for row in range(ends.shape[0]):
        turn, slope = ends[row, 0], (ends[row, 1] - ends[row, 0]) * np.float32(1 / size)
        part, turned = x[row * size : (row + 1) * size], out[row * size : (row + 1) * size]
        for n in range(part.size):
            value = (part[n] - offset) * table[n] * (turn + slope * np.float32(n))
            turned[n, 0], turned[n, 1] = value.real, value.imag


def _upsampled(piece: FloatArray, factor: int) -> FloatArray:
    """``factor`` values in each sample's period, placed evenly about the sample."""
    out = np.empty((len(piece), factor, piece.shape[1]), np.float32)
    for rail, values in enumerate(piece.T):
        padded = np.pad(values, _TAPS // 2, "edge")
        for phase, taps in enumerate(_interpolators(factor)):
            out[:, phase, rail] = np.correlate(padded, taps)
    return out.reshape(-1, piece.shape[1])


@lru_cache(maxsize=4)
def _interpolators(factor: int) -> FloatArray:
    """Windowed sincs. Each sums to one, or the carrier would come out with a ripple."""
    delays = (np.arange(factor)[:, None] + 0.5) / factor - 0.5
    places = np.arange(-(_TAPS // 2), _TAPS // 2 + 1) - delays
    taps = np.sinc(places) * np.cos(np.pi * places / (_TAPS + 1)) ** 2
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)
