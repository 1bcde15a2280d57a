"""Readings of a stream of samples from any radio, one after another."""

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstag.errors import InputError, NoTagFoundError
from receiver.protocols import PROTOCOLS, protocol_named, unknown_pattern
from receiver.protocols.base import Protocol
from receiver.sources import Block, SampleSource
from receiver.sources.held import Held
from sim.experiment.discovery import discover
from sim.experiment.traffic import score_protocol
from sim.results.reading import Reading

_USUAL_S, _USUAL_SAMPLES, _MOST_SAMPLES = 0.5, 2**22, 2**24
_KEPT_SAMPLES = 2**23  # of those passed over, in case the stream was a file and has ended
_LEAST_SHARE = 0.5  # of a reading's samples, at the stream's end


def watch_stream(
    source: SampleSource, protocol: Protocol | None, duration_s: float | None = None
) -> Iterator[Reading]:
    """Measure a piece of the stream, pass over what arrived meanwhile, and measure again.

    Without a ``protocol``, the first one that finds a tag is kept.
    """
    info = source.info
    size = min(round(_USUAL_S * info.sample_rate_hz), _USUAL_SAMPLES // info.channels)
    if duration_s is not None:
        longest_s = _MOST_SAMPLES / info.channels / info.sample_rate_hz
        if not 0 < duration_s <= longest_s:
            raise InputError(f"a reading cannot last {duration_s:g} s: give up to {longest_s:.3g}")
        size = math.ceil(duration_s * info.sample_rate_hz)

    def measure(piece: Held) -> Reading:
        nonlocal protocol
        headroom_db = piece.headroom_db()
        try:
            result = score_protocol(protocol, piece) if protocol else discover(piece, "stream")
        except NoTagFoundError:
            return Reading(headroom_db)
        if protocol is None:
            known = result.protocol in PROTOCOLS
            protocol = protocol_named(result.protocol or "") if known else unknown_pattern()
        return Reading(
            headroom_db,
            snr_db=result.snr_db,
            leakage_db=result.estimates.get("leakage_db"),
            rate_bits=result.rate_bits,
            received=np.reshape(result.received, (-1, 2)) @ [1, 1j],
        )

    passed: deque[Held] = deque(maxlen=_KEPT_SAMPLES // (size * info.channels))
    behind_s = 0.0
    for piece in _pieces(source, max(size, 1)):
        if (behind_s := behind_s - size / info.sample_rate_hz) > 0:
            passed.append(piece)
            continue
        passed.clear()
        began_s = time.monotonic()
        yield measure(piece)
        behind_s = time.monotonic() - began_s
    yield from map(measure, passed)


def _pieces(source: SampleSource, size: int) -> Iterator[Held]:
    """The stream in pieces of ``size`` samples. The last may be shorter."""
    held: list[Block] = []
    count, first = 0, True
    for block in source.blocks():
        samples, after_gap = block.samples, block.after_gap
        while samples.size:
            held.append(Block(samples[:, : size - count], after_gap and bool(held)))
            samples, after_gap = samples[:, size - count :], False
            if (count := count + held[-1].samples.shape[1]) == size:
                yield Held(replace(source.info, total_samples=size), held)
                held, count, first = [], 0, False
    if count >= (1 if first else _LEAST_SHARE * size):
        yield Held(replace(source.info, total_samples=count), held)
