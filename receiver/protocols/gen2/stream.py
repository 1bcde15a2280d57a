"""All replies in a source of any length, window by window."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from bstag.errors import InputError
from bstag.typing import Progress
from receiver.dsp.windows import Window, cut, located
from receiver.protocols.gen2.carrier import (
    carrier_frequencies,
    dc_offset,
    phasors,
    stop_carrier,
    strongest_row,
)
from receiver.protocols.gen2.collisions import Collision
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.window import Inventory
from receiver.sources import Block, SampleSource

# From 1.5 samples in the slowest chip, to more than any radio delivers.
_SAMPLE_RATE_RANGE_HZ = (120e3, 10e9)
# Faster samples are averaged down to at least this, which leaves 5 in the shortest chip.
_WORKING_RATE_HZ = 7.5e6
# A carrier that has moved by less is left to each window: retuning would put a kink in its phase.
_RETUNE_HZ = 100e3
# Each window is searched over its hop. The pilot tone may begin before it, and the longest reply
# (Miller-8 at 30 kHz) may go on after it.
_BEFORE_S, _AFTER_S = 0.012, 0.16
_HOP_S, _HOP_SAMPLES = 0.15, 2**20  # whichever is longer
# A preamble's trigger lies within this of its start.
_TRIGGER_REACH_S = 0.003
_MIN_SAMPLES = 64
_DEAD_CHANNEL, _LEVEL_STRIDE = 1e-9, 17
# Long enough to hold a command and some silence, which tell the carrier from a DC offset.
_OFFSET_S, _OFFSET_TURNS = 0.03, 8  # an offset that holds is measured on one such block in so many

_Located: TypeAlias = Iterator[tuple[int, Block]]
"""Blocks, each after the number of its first sample."""


def find_replies(source: SampleSource, progress: Progress | None = None) -> Iterator[TagReply]:
    """The replies of EPC Gen2 tags in a recording, in order of time.

    No command of the reader need be in it. Several channels are combined. The steps:

    1. The carrier is brought to 0 Hz, through drift and hops, and the radio's DC offset and image
       are removed if the carrier is more than about 8 kHz off centre.
    2. Where there is more than noise, chip lengths 4 % apart are searched for FM0's preamble and
       for Miller's opening tone, by a regression on I and Q.
    3. A Kalman filter on Gardner's timing error and a smoothing spline follow the tag's clock.
    4. Bits are decoded by maximum likelihood, with the Viterbi algorithm for Miller.
    5. A reply counts if noise would fit as well with a chance below e⁻²⁶. Without a good CRC it
       must also follow a silence, and fit as closely as that silence's noise allows.

    Args:
        source: IQ samples or magnitudes, at three times the link frequency or more.
        progress: Told the share that is done, from 0 to 1.

    Yields:
        Each reply, with ``start_sample``, ``stop_sample``, ``code.name``, ``message.kind``,
        ``message.hex`` and ``message.crc_ok``. ``collision`` is true for one that was separated
        from another tag's, and ``overtalk`` for one that the reader cut off.

    Raises:
        InputError: The sample rate cannot be that of such a recording.

    Examples:
        >>> from receiver import ArraySource
        >>> from receiver.protocols.gen2.linecode import FM0
        >>> chips = np.pad(FM0.encode(np.unpackbits(np.uint8([0xB0, 0x0C]))) > 0, 30)
        >>> noise = np.random.default_rng(0).normal(0, 0.1, 25 * chips.size)
        >>> source = ArraySource(30 + chips.repeat(25) + noise, 2e6)
        >>> [(round(reply.start_sample), reply.message.hex) for reply in find_replies(source)]
        [(750, 'B00C')]
    """
    return (found for found in find_all(source, progress) if isinstance(found, TagReply))


def find_all(source: SampleSource, progress: Progress | None) -> Iterator[TagReply | Collision]:
    """`find_replies`, with the collisions that could not be separated."""
    info = source.info
    lowest_hz, highest_hz = _SAMPLE_RATE_RANGE_HZ
    if not lowest_hz <= info.sample_rate_hz <= highest_hz:
        raise InputError(
            f"a sample rate of {info.sample_rate_hz:g} S/s cannot be right for a Gen2 reply, which "
            f"needs {lowest_hz / 1e3:g} kS/s to {highest_hz / 1e9:g} GS/s. Check --sample-rate."
        )
    factor = max(int(info.sample_rate_hz / _WORKING_RATE_HZ), 1)
    rate_hz = info.sample_rate_hz / factor
    blocks = located(source)
    if not info.magnitude_only:
        blocks = _without_dc(blocks, info.sample_rate_hz)
    if factor > 1:
        blocks = _averaged(blocks, factor, info.sample_rate_hz, info.magnitude_only)
    inventory, reach = Inventory(rate_hz), int(_TRIGGER_REACH_S * rate_hz)

    def read(window: Window) -> tuple[int, int, list[TagReply | Collision]]:
        samples, found = window.samples, []
        levels = np.abs(samples[:, ::_LEVEL_STRIDE]).max(axis=1)
        if levels.max() > 1e-30 and samples.shape[1] >= _MIN_SAMPLES:
            if not (alive := levels > _DEAD_CHANNEL * levels.max()).all():
                samples = samples[alive]
            if not info.magnitude_only:
                samples = stop_carrier(samples, rate_hz)
            found = inventory.read(samples, max(window.own.start - reach, 0), window.own.stop)
        return window.start, window.start + window.own.stop, found

    hop = max(int(_HOP_S * rate_hz), _HOP_SAMPLES)
    windows = cut(blocks, hop, int(_BEFORE_S * rate_hz), int(_AFTER_S * rate_hz))
    busy_until = -np.inf
    for origin, done, found in map(read, windows):
        seen_until = busy_until
        for each in found:
            start, stop = (factor * (origin + t) for t in (each.start_sample, each.stop_sample))
            if start > seen_until:
                busy_until = max(busy_until, stop)
                yield replace(each, start_sample=start, stop_sample=stop)
        if progress and info.total_samples:
            progress(min(factor * done / info.total_samples, 1.0))


def _without_dc(blocks: _Located, rate_hz: float) -> _Located:
    """Longer blocks, less each antenna's DC offset as it was last seen beside a carrier."""
    offsets: dict[int, complex] = {}
    for turn, window in enumerate(cut(blocks, int(_OFFSET_S * rate_hz))):
        for antenna, row in enumerate(window.samples):
            looks = turn < _OFFSET_TURNS or turn % _OFFSET_TURNS == 0 or window.after_gap
            if looks and (seen := dc_offset(row, rate_hz)) is not None:
                offsets[antenna] = seen
            if offsets.get(antenna):
                row -= np.complex64(offsets[antenna])
        yield window.start, Block(window.samples, window.after_gap)


def _averaged(blocks: _Located, factor: int, rate_hz: float, is_real: bool) -> _Located:
    """Means of ``factor`` samples each, taken with the carrier near 0 Hz."""
    left = None
    frequency = phase = 0.0
    for position, block in blocks:
        samples = block.samples
        antennas, size = samples.shape
        if not is_real:
            found = carrier_frequencies(samples[strongest_row(samples)], rate_hz)
            if found.any() and abs(np.median(found) - frequency) * rate_hz > _RETUNE_HZ:
                frequency = float(np.median(found))
        if frequency:
            samples = samples * phasors(phase + frequency * np.arange(size))
            phase = (phase + frequency * size) % 1
        if left is None or block.after_gap:
            position, samples = position + -position % factor, samples[:, -position % factor :]
        else:
            position, samples = position - left.shape[1], np.hstack([left, samples])
        samples, left = np.split(samples, [samples.shape[1] // factor * factor], axis=1)
        left = left.copy()
        means = samples.reshape(-1, factor) @ np.full(factor, 1 / factor, np.complex64)
        yield position // factor, Block(means.reshape(antennas, -1), block.after_gap)
