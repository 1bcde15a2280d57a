"""Number the symbols of successive locks, so that each is delivered once, and book the others."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray, IntArray
from receiver.carrier.breaks import Break, Ledger
from receiver.carrier.lock import Lock
from receiver.carrier.locking import Locker
from receiver.dsp.windows import Window
from receiver.plan import Plan
from receiver.sources.base import SourceInfo
from receiver.stages.skew import IqSkew

_MIN_OPEN_SYMBOLS = 16


@dataclass(frozen=True, eq=False)
class Stretch:
    """The new symbols of one lock."""

    lock: Lock
    pilots: IntArray
    """Among all of the lock's symbols. Likewise ``kept``."""
    kept: slice | IntArray
    index: IntArray
    """The place in the transmission of each that is kept."""
    after_gap: bool
    symbol_samples: float
    leakages: tuple[float, ...]
    """Each channel's amplitude while the tag was open, if it was."""
    estimates: dict[str, float]


class Numberer:
    """Takes the windows of one stream, in order."""

    def __init__(self, info: SourceInfo, plan: Plan) -> None:
        self._info, self._plan, self._locker = info, plan, Locker(info, plan)
        self._per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
        self._is_pattern = plan.pilot_spacing is not None
        self._ledger = Ledger(info.sample_rate_hz, plan.symbol_rate_hz, complete=self._is_pattern)
        self._skew = IqSkew()
        self._open: ComplexArray | None = None
        self._leakages: tuple[float, ...] = ()
        self._next_index: int | None = None
        self._next_sample, self._seen_samples, self._told_gap = -np.inf, 0, False

    def stretches(self, window: Window) -> list[Stretch]:
        """Those of this window. They keep nothing of its samples."""
        samples, start = window.samples, window.start
        self._seen_samples = start + samples.shape[1]
        if self._next_index is None and not self._info.magnitude_only:
            self._skew = IqSkew.fit(samples[0], self._per_symbol)
        samples = self._skew.apply(samples)
        if start == 0 and (open_samples := self._plan.open_samples):
            if _MIN_OPEN_SYMBOLS * self._per_symbol <= open_samples < samples.shape[1]:
                self._open = samples[:, :open_samples].copy()
            samples, start = samples[:, open_samples:], open_samples
        expected = None
        if window.after_gap:
            self._told_gap = True
            self._ledger.skip_to(start)
        elif self._next_index is not None:
            expected = self._next_index - round((self._next_sample - start) / self._per_symbol)
        # The next window has a better view of the end of this one.
        end = window.start + window.own.stop if window.continues else np.inf
        locks = self._locker.locks(samples, expected)
        found = (self._stretch(lock, start + lock.first_sample, end) for lock in locks)
        return [stretch for stretch in found if stretch is not None]

    def warnings(self) -> tuple[str, ...]:
        """What was repaired or left out, once the stream has ended."""
        found = self._ledger.warnings(self._seen_samples, self._plan.open_samples)
        if not (lag := self._skew.lag_samples):
            return found
        apart = "one sample" if abs(lag) == 1 else f"{abs(lag)} samples"
        skewed = (
            f"I and Q are {apart} apart (Q is {'late' if lag > 0 else 'early'}), a skew that many "
            "sound cards have. The receiver has aligned them, and nothing was left out."
        )
        return (skewed, *found)

    def _stretch(self, lock: Lock, first_sample: int, end_sample: float) -> Stretch | None:
        span, decimation = lock.alignment, self._locker.converter.decimation
        edges = lock.timing.edges
        limits = np.array([self._next_sample - self._per_symbol / 2, end_sample]) - first_sample
        start, stop = np.clip(np.searchsorted(edges, limits / decimation), span.start, span.stop)
        kept: slice | IntArray
        if lock.splices is None:
            first = self._first_index(span.lag + start, stop - start)
            stale = max((self._next_index or 0) - first, 0)
            start, first = start + stale, first + stale
            stop = min(stop, start + self._total - first) if self._total else stop
            if stop <= start:
                return None
            kept, index = slice(start, stop), np.arange(first, first + stop - start)
            starts, stops = np.array([start]), np.array([stop])
            pilots = self._locker.frames.pilots(span.lag, edges.size - 1)
            pilots = pilots[slice(*np.searchsorted(pilots, [span.start, span.stop]))]
            steps = lock.basebands[lock.channel].steps
            breaks = tuple(map(Break.of_step, *steps.breaks.T, steps.sizes))
        else:
            if not (kept := start + np.flatnonzero(lock.splices.usable[start:stop])).size:
                return None
            index = lock.splices.numbers[kept]
            index += self._first_index(int(index[0]), kept.size) - index[0]
            apart = np.flatnonzero(np.diff(kept) > 1)
            starts, stops = kept[np.append(0, apart + 1)], kept[np.append(apart, -1)] + 1
            pilots, breaks = lock.splices.pilots, lock.splices.breaks
        begins, ends = (first_sample + edges[each] * decimation for each in (starts, stops))
        self._ledger.add(begins, ends, [each.placed(first_sample, decimation) for each in breaks])
        # The ledger speaks of a pattern's gaps, but for those that the source told of.
        after_gap = self._next_index not in (None, index[0])
        after_gap &= self._told_gap or not self._is_pattern
        self._next_index, self._next_sample, self._told_gap = int(index[-1]) + 1, ends[-1], False
        if self._open is not None:
            rows = zip(self._open[self._open.any(axis=1)], lock.basebands, strict=False)
            leakages = tuple(self._locker.converter.calibrate(*row) for row in rows)
            self._leakages, self._open = leakages * (len(leakages) == len(lock.basebands)), None
        symbol_samples = float(np.sum(ends - begins)) / index.size
        return Stretch(
            lock,
            pilots,
            kept,
            index,
            after_gap,
            symbol_samples,
            self._leakages,
            self._skew.estimates,
        )

    @property
    def _total(self) -> int | None:
        plan = self._plan
        return None if plan.data_repeats or plan.pilot_spacing else plan.total_symbols

    def _first_index(self, place: int, count: int) -> int:
        """The pilots tell a place in their period. Samples are only ever lost, so it lies ahead."""
        period, earliest = self._plan.known.size, self._next_index or 0
        if self._total is not None:
            # But a lock may begin early, and a frame that is played again is not a period on.
            earliest -= 2 * (self._plan.frame_symbols or 0)
            if period >= self._total:
                earliest = -(count // 2)
        return int(earliest + (place - earliest) % period)
