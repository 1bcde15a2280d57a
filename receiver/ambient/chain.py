"""The ambient receiver: from a source of samples to symbols y = a·Γ + w.

The stream is cut into windows, and those into runs in which the source's frames follow each other
unbroken. In each run the source is decoded and rebuilt, its direct path is cancelled, and the
rebuilt waveform is the reference against which the tag's symbols are combined.
"""

import math
from collections.abc import Iterator

import numpy as np

from bstag.errors import InputError, NoTagFoundError
from bstag.typing import ComplexArray, Progress
from receiver.ambient.decode import resolve_carrier
from receiver.ambient.demodulate import Demodulated, Demodulator, Expected
from receiver.ambient.direct import EDGE_CHIPS, Canceller, Cleared
from receiver.ambient.echoes import FARTHEST_CHIPS, TAIL_CHIPS
from receiver.ambient.estimates import level_estimates, path_estimates
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.synchronise import SEARCH_FRAMES, SourceLock
from receiver.ambient.track import Lit
from receiver.dsp.shape import covariance_of
from receiver.dsp.windows import Window, scan
from receiver.plan import Plan
from receiver.sources.base import SampleSource, SourceInfo
from receiver.symbols import Symbols

# Fewer symbols do not show a tag's clock at 0 dB; more only cost memory.
_SHORTEST_WINDOW_SYMBOLS, _LONGEST_WINDOW_SYMBOLS = 2**14, 2**16
_USUAL_WINDOW_SAMPLES = 2**21
_EDGE_CHIPS = EDGE_CHIPS + FARTHEST_CHIPS + TAIL_CHIPS
_EDGE_SYMBOLS = 32  # at the end of a run, where the trackers see only one way
_SHORTEST_RUN_SYMBOLS = 128
_LONGEST_REST_SYMBOLS = 32  # a longer one passes for a change of the direct path
_CLIPPED = 1e-3  # of the values


def receive_ambient(
    source: SampleSource, plan: Plan, signal: AmbientSignal, progress: Progress | None = None
) -> Iterator[Symbols]:
    """The tag's symbols in stretches, in order. Raises NoTagFoundError if there are none.

    Each stretch's amplitudes have a mean square of one, and its noise variance is relative to that.
    """
    info = source.info
    if info.magnitude_only:
        raise InputError("an ambient source cannot be decoded from a magnitude: record I and Q")
    if info.sample_rate_hz < (1 + signal.pulse.rolloff) * signal.chip_rate_hz:
        raise InputError(
            f"{info.sample_rate_hz:g} samples/s cannot hold a source of {signal.chip_rate_hz:g} "
            "symbols/s: check both rates"
        )
    receiver, found = _Receiver(info, plan, signal), False
    for window in scan(source, receiver.hop, receiver.edge, receiver.edge, progress):
        for symbols in receiver.symbols(window):
            found = True
            yield symbols
    if not found:
        raise NoTagFoundError(receiver.failure())


class _Receiver:
    """Works through the runs of each window, and delivers each symbol once."""

    def __init__(self, info: SourceInfo, plan: Plan, signal: AmbientSignal) -> None:
        self._info, self._plan, self._signal = info, plan, signal
        self._per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
        self._per_chip = info.sample_rate_hz / signal.chip_rate_hz
        symbols = _USUAL_WINDOW_SAMPLES / self._per_symbol
        symbols = min(max(symbols, _SHORTEST_WINDOW_SYMBOLS), _LONGEST_WINDOW_SYMBOLS)
        # Between windows a run reaches only from sync word to sync word.
        chips = FRAME_CHIPS + 2 * _EDGE_CHIPS
        self.edge = math.ceil(chips * self._per_chip + _EDGE_SYMBOLS * self._per_symbol)
        self.hop = max(round(symbols * self._per_symbol) - 2 * self.edge, 6 * self.edge)
        self._canceller = Canceller(signal, self._per_chip, self._per_symbol)
        self._demodulator = Demodulator(plan)
        self._cycles: float | None = None
        self._source_snr_db: float | None = None
        self._clipped_share = 0.0
        self._next_index, self._next_sample = 0, float(plan.open_samples)

    def symbols(self, window: Window) -> Iterator[Symbols]:
        total = window.samples.shape[1]
        # The open tag would pass for a change of the direct path.
        first = max(self._plan.open_samples - window.start, 0)
        fresh = window.after_gap or window.start <= self._plan.open_samples
        end = window.start + window.own.stop if window.continues else math.inf
        skip = round(SEARCH_FRAMES * FRAME_CHIPS * self._per_chip)
        while first < total:
            samples = window.samples[:, first:]
            lock = SourceLock.fit(samples, self._signal, self._info.sample_rate_hz, self._cycles)
            if lock is None:
                self._cycles, first, skip, fresh = None, first + skip, 2 * skip, False
                continue
            if self._cycles is None:
                lock = resolve_carrier(samples, self._signal, lock)
            last_sync = math.ceil(lock.sync_time(lock.phases_rad.size - 1))
            start = 0 if fresh and lock.from_start else max(math.floor(lock.first_sync), 0)
            stop = last_sync + round(self._signal.modulation.sync.size * self._per_chip)
            stop = samples.shape[1] if lock.to_end and not window.continues else stop
            at = window.start + first + start
            rests = window.after_gap or not self._next_index, not window.continues
            expected = Expected(self._next_index, self._next_sample - at, rests)
            levels = level_estimates(self._info, samples[:, start:stop])
            self._clipped_share = levels.get("clipped_share", 0.0)
            run = self._run(samples[:, start:stop], lock.after(start), expected)
            symbols = run and self._deliver(*run, at, end)
            self._cycles = None if symbols is None else lock.cycles_per_sample
            if symbols is not None:
                symbols.estimates.update(levels | lock.estimates)
                yield symbols
            if lock.to_end:
                return
            first, fresh = first + stop, False

    def failure(self) -> str:
        """Why nothing was delivered."""
        if self._source_snr_db is None:
            return (
                "no tag found, and no ambient source either: nothing follows its sync word at "
                f"{self._signal.chip_rate_hz:g} symbols/s. The receiver must hear the source "
                "itself, so it needs a stronger direct path"
            )
        if self._clipped_share > _CLIPPED:
            return (
                f"no tag found: the ADC clipped {100 * self._clipped_share:.2g} % of the values, "
                "so the direct path cannot be cancelled. Lower the receiver's gain"
            )
        return (
            "no tag found: the ambient source was decoded at an SNR of "
            f"{self._source_snr_db:.0f} dB, but nothing that it leaves follows the tag's known "
            f"symbols at {self._plan.symbol_rate_hz:g} symbols/s. The tag is absent, too weak "
            "or fading too fast; or the direct path is too weak to decode without errors, or "
            "carries too much phase noise to cancel"
        )

    def _run(
        self, samples: ComplexArray, lock: SourceLock, expected: Expected
    ) -> tuple[Cleared, Demodulated] | None:
        edges = 2 * _EDGE_CHIPS * self._per_chip
        if samples.shape[1] - edges < _SHORTEST_RUN_SYMBOLS * self._per_symbol:
            return None
        samples = lock.apply(samples)
        cleared = self._canceller.clear(samples, lock)
        self._source_snr_db = cleared.source.error_ratio_db
        while True:
            residuals, delays = [row.residual for row in cleared.rows], cleared.delays
            result = self._demodulator.demodulate(residuals, delays, self._per_symbol, expected)
            if result is None:
                return None
            spare, valid = 2 * self._per_symbol, delays.valid
            start = max(int(result.edges[0] - spare), valid.start)
            stop = min(int(result.edges[-1] + spare), valid.stop)
            if (
                max(start - valid.start, valid.stop - stop)
                < _LONGEST_REST_SYMBOLS * self._per_symbol
            ):
                if self._canceller.suffices(cleared, result.noise_variance):
                    return cleared, result
                start, stop = valid.start, valid.stop
            cleared = self._canceller.cancel(samples, lock, cleared.source, slice(start, stop))

    def _deliver(
        self, cleared: Cleared, result: Demodulated, first_sample: int, end_sample: float
    ) -> Symbols | None:
        start = int(np.searchsorted(result.index, self._next_index))
        stop = int(np.searchsorted(result.edges[:-1], end_sample - first_sample))
        if stop <= start:
            return None
        index, lit = result.index[start:stop], Lit._make(part[start:stop] for part in result.lit)
        after_gap = self._next_index > 0 and index[0] != self._next_index
        self._next_index = int(index[-1]) + 1
        self._next_sample = first_sample + float(result.edges[stop])
        self._demodulator.learn(index, lit)
        scale = float(np.mean(lit.amplitude**2, dtype=float)) ** -0.5
        variance = scale**2 * result.noise_variance
        return Symbols(
            index,
            (scale * lit.y).astype(np.complex64, copy=False),
            result.is_pilot[start:stop],
            result.constellation,
            variance,
            amplitude=scale * lit.amplitude.astype(float),
            after_gap=bool(after_gap),
            estimates={
                "clock_error_ppm": (self._per_symbol / result.samples_per_symbol - 1) * 1e6,
                **cleared.source.estimates,
                **path_estimates(self._info, cleared.delays, cleared.paths[0], result),
            },
            covariance=covariance_of(variance, result.shape) if result.shape else None,
        )
