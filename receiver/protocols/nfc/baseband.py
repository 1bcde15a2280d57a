"""Samples as real rails: a magnitude, or I and Q along and across the reader's carrier."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.sources.base import SourceInfo

_PIECE_SAMPLES = 2**17
_FINE_RATE_HZ = 7e6  # from here, holding each sample for its period hardly distorts a chip
_MOST_UPSAMPLING = 4  # which gives eight samples or more to a cycle of any tone that is held
_TAPS = 24  # of each phase of the interpolator: flat up to 0.43 of the sample rate
_KNOT_S = 25e-6  # the carrier's phase is measured this often: offsets up to 20 kHz are unambiguous
_PHASE_KNOTS = 17  # and averaged over this many, which is longer than any bit
_SPECTRUM_SAMPLES = 2048
_CLEAR_OF_ZERO = 30  # cycles in a piece, from which the carrier is told from the radio's DC offset


def upsampling(sample_rate_hz: float) -> int:
    """How many rows of `rails` stand for one sample."""
    return min(math.ceil(_FINE_RATE_HZ / sample_rate_hz), _MOST_UPSAMPLING)


def rails(blocks: Iterable[ComplexArray], info: SourceInfo) -> Iterator[FloatArray]:
    """Consecutive pieces, with a column for each magnitude, or for each channel's I and Q."""
    factor = upsampling(info.sample_rate_hz)
    knot = max(round(_KNOT_S * info.sample_rate_hz), 1)
    margin = _TAPS * (factor > 1) + (0 if info.magnitude_only else knot * _PHASE_KNOTS)
    for samples, first, last in _overlapping(blocks, margin, max(_PIECE_SAMPLES, 8 * margin)):
        if info.magnitude_only:
            piece = samples.real.T
        else:
            turned = [_along_carrier(channel, knot) for channel in samples]
            piece = turned[0] if len(turned) == 1 else np.hstack(turned)
        if factor > 1:
            piece = _upsampled(piece, factor)
        yield np.ascontiguousarray(piece[factor * first : factor * last])


def _overlapping(
    blocks: Iterable[ComplexArray], margin: int, size: int
) -> Iterator[tuple[ComplexArray, int, int]]:
    """Pieces with a margin on both sides, where there is one, and the span that each stands for."""
    held: list[ComplexArray] = []
    count = first = 0
    for block in blocks:
        held.append(block)
        count += block.shape[1]
        while count >= first + size + margin:
            samples = held[0] if len(held) == 1 else np.concatenate(held, axis=1)
            yield samples[:, : first + size + margin], first, first + size
            rest = samples[:, first + size - margin :]
            first, count = margin, rest.shape[1]
            held = [rest] if count else []
    if count > first:
        yield np.concatenate(held, axis=1), first, count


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
    offset = 0j
    if abs(step) * samples.size > 2 * np.pi * _CLEAR_OF_ZERO:
        offset = complex(_window(samples.size) @ samples)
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


@lru_cache(maxsize=2)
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
