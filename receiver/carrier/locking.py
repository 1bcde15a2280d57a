"""Find the stretches of a window in which the tag can be followed, and the channel to follow."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bstag.typing import ComplexArray, IntArray
from receiver.carrier.acquisition import Acquirer
from receiver.carrier.baseband import Baseband
from receiver.carrier.lock import Lock as Lock
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages.span import MARGIN

MIN_SYMBOLS = 100
"""A shorter stretch is not tried."""
_TRIMMED_SLACK = 0.05  # or chance at its ends would have a span cut again and again
_SHORTEST_PIECE = 2048  # symbols; a stretch without a lock is searched in quarters down to this


class _Piece(NamedTuple):
    start: int
    stop: int
    trimmed: bool = False
    """It was cut to a lock's span."""
    blind: bool = False
    """One of many that were cut from samples without a lock, in which long shots are left out."""


class Locker:
    """Cuts the samples where a lock ends."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._acquirer = Acquirer(info, plan)
        self.frames, self.converter = self._acquirer.frames, self._acquirer.converter
        self._samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
        self._channel: int | None = None

    def locks(self, samples: ComplexArray, expected_lag: int | None = None) -> Iterator[Lock]:
        """The locks in a window, in order. Neighbours may overlap by a few symbols."""
        self._acquirer.expected_lag = expected_lag
        pending = [_Piece(0, samples.shape[1])]
        margin = round(MARGIN * self._samples_per_symbol)
        while pending:
            start, stop, trimmed, blind = pending.pop()
            symbols = (stop - start) / self._samples_per_symbol
            if symbols < MIN_SYMBOLS:
                continue
            piece = samples[:, start:stop]
            if not all(alive := [row[:64].any() or row.any() for row in piece]):
                piece = piece[alive]
            found = self._attempt(piece, blind)
            self._acquirer.expected_lag, pieces = None, []
            if (jumps := self._jumps(found)).size:
                ends = [start, *(start + jumps.ravel()).tolist(), stop]
                pieces = [_Piece(*pair) for pair in zip(ends[::2], ends[1::2], strict=True)]
            elif isinstance(found, Lock):
                self._acquirer.accept(found)
                ends = found.timing.edges[[found.alignment.start, found.alignment.stop]].tolist()
                first, last = (start + round(end * self.converter.decimation) for end in ends)
                slack = max(2 * margin, _TRIMMED_SLACK * (stop - start) * trimmed)
                if max(first - start, stop - last) <= slack or found.splices is not None:
                    yield replace(found, basebands=self._all(piece, found), first_sample=start)
                else:
                    # What lies outside has misled the trackers, so the span is done again alone.
                    own = _Piece(max(first - margin, start), min(last + margin, stop), trimmed=True)
                    pieces = [_Piece(start, first), own, _Piece(last, stop)]
            elif symbols > 2 * _SHORTEST_PIECE or stop - start == samples.shape[1]:
                cuts = np.linspace(start, stop, 5).astype(int).tolist()
                pieces = [
                    _Piece(max(low - 4 * margin, start), high, blind=True)
                    for low, high in pairwise(cuts)
                ]
            pending += reversed(pieces)

    def _attempt(self, samples: ComplexArray, blind: bool) -> Lock | Baseband | None:
        """Lock on the channel that served last. Else try all: some may hold only the carrier."""
        found: dict[int, Lock | Baseband | None] = {}
        for channel in sorted(range(len(samples)), key=lambda each: each != self._channel):
            found[channel] = self._acquirer.acquire(samples[channel], blind=blind)
            if channel == self._channel and isinstance(found[channel], Lock):
                break
        locks = [replace(each, channel=n) for n, each in found.items() if isinstance(each, Lock)]
        if not locks:
            return next(iter(found.values()), None)
        best = max(locks, key=lambda lock: lock.alignment.share * len(lock.alignment))
        self._channel = best.channel
        return best

    def _jumps(self, found: Lock | Baseband | None) -> IntArray:
        """Where samples seem lost and nothing has mended that, so that the pieces must do alone."""
        if isinstance(found, Lock):
            found = found.basebands[0] if found.splices is None else None
        if found is None:
            return np.empty((0, 2), np.intp)
        steps = found.steps
        lost = steps.absent | (np.abs(steps.sizes.imag) > 2 * np.abs(steps.sizes.real))
        return np.asarray(steps.breaks[lost] * self.converter.decimation)

    def _all(self, samples: ComplexArray, lock: Lock) -> list[Baseband]:
        (own,) = lock.basebands
        return [
            own if channel == lock.channel else self._acquirer.convert_like(row, own)
            for channel, row in enumerate(samples)
        ]
