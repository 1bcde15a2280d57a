"""All replies in a source of any length, window by window."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import TypeAlias

import numpy as np

from bstag.errors import InputError
from bstag.typing import ComplexArray, Progress
from receiver.protocols.gen2.antennas import Antennas
from receiver.protocols.gen2.carrier import (
    carrier_frequencies,
    dc_offset,
    phasors,
    stop_carrier,
    strongest_row,
)
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.search import find_preambles
from receiver.sources import SampleSource

# From 1.5 samples in the slowest chip, to more than any radio delivers.
_SAMPLE_RATE_RANGE_HZ = (120e3, 10e9)
# Faster samples are averaged down to at least this, which leaves 5 in the shortest chip.
_WORKING_RATE_HZ = 7.5e6
# A carrier that has moved by less is left to each window: retuning would put a kink in its phase.
_RETUNE_HZ = 100e3
# Each window is searched over its hop. The pilot tone may begin before it, and the longest reply
# (Miller-8 at 30 kHz) may go on after it.
_BEFORE_S, _HOP_S, _AFTER_S = 0.012, 0.15, 0.16
# A preamble's trigger lies within this of its start.
_TRIGGER_REACH_S = 0.003
_MIN_SAMPLES = 64
_DEAD_CHANNEL = 1e-9
# Long enough to hold a command and some silence, which tell the carrier from a DC offset.
_OFFSET_S = 0.03

_Located: TypeAlias = Iterator[tuple[int, ComplexArray]]
"""Blocks of samples (a row for each antenna), each after the source's index of its first."""


def find_replies(source: SampleSource, progress: Progress | None = None) -> Iterator[TagReply]:
    """The replies in the source, in order of time. Several antennas are combined."""
    info = source.info
    lowest_hz, highest_hz = _SAMPLE_RATE_RANGE_HZ
    if not lowest_hz <= info.sample_rate_hz <= highest_hz:
        raise InputError(
            f"a sample rate of {info.sample_rate_hz:g} S/s cannot be right for a Gen2 reply, which "
            f"needs {lowest_hz / 1e3:g} kS/s to {highest_hz / 1e9:g} GS/s. Check --sample-rate."
        )
    factor = max(int(info.sample_rate_hz / _WORKING_RATE_HZ), 1)
    rate_hz = info.sample_rate_hz / factor
    reach = int(_TRIGGER_REACH_S * rate_hz)
    busy_until = -np.inf
    for _, run in groupby(_numbered_runs(source), key=lambda item: item[0]):
        blocks: _Located = ((position, samples) for _, position, samples in run)
        if not info.magnitude_only:
            blocks = _without_dc(blocks, info.sample_rate_hz)
        if factor > 1:
            blocks = _averaged(blocks, factor, info.sample_rate_hz, info.magnitude_only)
        for origin, samples, first, last in _windows(blocks, factor, rate_hz):
            peaks = np.abs(samples.view(np.float32)).max(axis=1)
            if peaks.max() > 1e-30:
                samples = samples[peaks > _DEAD_CHANNEL * peaks.max()] / peaks.max()
                if not info.magnitude_only:
                    samples = stop_carrier(samples, rate_hz)
                antennas = Antennas(samples)
                for reply in _replies(antennas, rate_hz, max(first - reach, 0), last):
                    start, stop = (
                        origin + factor * t for t in (reply.start_sample, reply.stop_sample)
                    )
                    if start > busy_until:
                        busy_until = stop
                        yield replace(reply, start_sample=start, stop_sample=stop)
            if progress and info.total_samples:
                progress(min((origin + factor * last) / info.total_samples, 1.0))


def _replies(antennas: Antennas, rate_hz: float, first: int, last: int) -> list[TagReply]:
    """Of readings that overlap, the one with a good CRC or else the best fit."""
    replies: list[TagReply] = []
    found = [
        (candidate, antenna)
        for antenna, signal in enumerate(antennas.signals)
        for candidate in find_preambles(signal, rate_hz, first, last)
    ]
    for candidate, antenna in sorted(found, key=lambda pair: pair[0].start):
        if replies and replies[-1].message.crc_ok and candidate.start < replies[-1].stop_sample:
            continue
        for reply in antennas.readings(candidate, antenna):
            rivals = [other for other in replies[-4:] if other.stop_sample > reply.start_sample]
            if all(_merit(reply) > _merit(rival) for rival in rivals):
                replies[len(replies) - len(rivals) :] = [reply]
    return replies


def _merit(reply: TagReply) -> tuple[bool, float]:
    return bool(reply.message.crc_ok), reply.significance


def _numbered_runs(source: SampleSource) -> Iterator[tuple[int, int, ComplexArray]]:
    """For each block: the number of gaps before it, its first sample's index, and its samples."""
    gaps = position = 0
    if hasattr(source, "located_blocks"):
        for position, block in source.located_blocks():
            gaps += block.after_gap
            yield gaps, position, block.samples
    else:
        for block in source.blocks():
            gaps += block.after_gap
            yield gaps, position, block.samples
            position += block.samples.shape[1]


def _without_dc(blocks: _Located, rate_hz: float) -> _Located:
    """Longer blocks, less each antenna's DC offset as it was last seen beside a carrier."""
    offsets: dict[int, complex] = {}
    for position, samples in _joined(blocks, int(_OFFSET_S * rate_hz)):
        for antenna, row in enumerate(samples):
            if (seen := dc_offset(row, rate_hz)) is not None:
                offsets[antenna] = seen
            row -= np.complex64(offsets.get(antenna, 0))
        yield position, samples


def _joined(blocks: _Located, least_samples: int) -> _Located:
    """Copies of the blocks, joined until they are so long."""
    held: list[ComplexArray] = []
    origin = 0
    for position, samples in blocks:
        origin = origin if held else position
        held.append(samples)
        if position + samples.shape[1] - origin >= least_samples:
            yield origin, np.hstack(held)
            held = []
    if held:
        yield origin, np.hstack(held)


def _averaged(blocks: _Located, factor: int, rate_hz: float, is_real: bool) -> _Located:
    """Means of ``factor`` samples each, taken with the carrier near 0 Hz."""
    left = None
    frequency = phase = 0.0
    for position, samples in blocks:
        antennas, size = samples.shape
        if not is_real:
            found = carrier_frequencies(samples[strongest_row(samples)], rate_hz)
            if found.any() and abs(np.median(found) - frequency) * rate_hz > _RETUNE_HZ:
                frequency = float(np.median(found))
        if frequency:
            samples = samples * phasors(phase + frequency * np.arange(size))
            phase = (phase + frequency * size) % 1
        if left is not None:
            position, samples = position - left.shape[1], np.hstack([left, samples])
        samples, left = np.split(samples, [samples.shape[1] // factor * factor], axis=1)
        means = samples.reshape(-1, factor) @ np.full(factor, 1 / factor, np.complex64)
        yield position, means.reshape(antennas, -1)


def _windows(
    blocks: _Located, factor: int, rate_hz: float
) -> Iterator[tuple[int, ComplexArray, int, int]]:
    """The source's index of a window's first sample, the window, and the part to search."""
    before, hop, after = (int(seconds * rate_hz) for seconds in (_BEFORE_S, _HOP_S, _AFTER_S))
    origin = first = count = 0
    held: list[ComplexArray] = []
    for position, samples in blocks:
        if not held:
            origin = position
        held.append(samples)
        count += samples.shape[1]
        while count >= first + hop + after:
            joined = np.hstack(held) if len(held) > 1 else held[0]
            yield origin, joined[:, : first + hop + after], first, first + hop
            done = first + hop - before
            origin, first, held, count = (
                origin + factor * done,
                before,
                [joined[:, done:]],
                count - done,
            )
    if count >= _MIN_SAMPLES:
        yield origin, np.hstack(held), first, count
