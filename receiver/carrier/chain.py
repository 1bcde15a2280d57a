"""The receiver: from a source of samples to normalised symbols.

The stream is cut into long windows, and each is worked on whole, so every tracker can look both
ways. In each, ``locking`` finds the stretches in which carrier (``baseband``), clock and frames can
be followed, and ``demodulation`` turns a stretch into y = Γ + w.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import InputError, NoTagFoundError
from bstag.typing import ComplexArray, Progress
from receiver.carrier.demodulation import Demodulated, Demodulator
from receiver.carrier.locking import WELL_EXPLAINED, Lock, Locker
from receiver.dsp.windows import Window, windows
from receiver.plan import Plan
from receiver.sources.base import SampleSource, SourceInfo
from receiver.stages.timing import MAX_CLOCK_ERROR
from receiver.symbols import Symbols

_MIN_SAMPLES_PER_SYMBOL = 3.9  # four, less what a fast tag clock takes
_WINDOW_SYMBOLS = 2**17  # its 8,000 pilots train the equaliser to within 0.02 dB
_SHORTEST_WINDOW_SYMBOLS = 2**13
_USUAL_WINDOW_SAMPLES, _LONGEST_WINDOW_SAMPLES = 2**22, 2**25  # bound the memory
_OVERLAP_SYMBOLS = 256
_MIN_OPEN_SYMBOLS = 16
_SWAPPED = "I and Q are swapped in these samples; the receiver has turned them back."
_UNLIKE = (
    "The samples repeat with the pattern's period, but much of what repeats is not the pattern. "
    "Check that the tag played this one; strong echoes or slow settling have the same effect."
)


def receive(
    source: SampleSource, plan: Plan, progress: Progress | None = None
) -> Iterator[Symbols]:
    """The tag's symbols in stretches, in order. Raises NoTagFoundError if there are none."""
    info = source.info
    samples_per_symbol = info.sample_rate_hz / plan.symbol_rate_hz
    if samples_per_symbol < _MIN_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"{info.sample_rate_hz:g} samples/s at {plan.symbol_rate_hz:g} symbols/s are "
            f"{samples_per_symbol:.2g} samples a symbol, and the receiver needs 4: check both rates"
        )
    length = min(_WINDOW_SYMBOLS * samples_per_symbol, _USUAL_WINDOW_SAMPLES)
    length = min(
        max(length, _SHORTEST_WINDOW_SYMBOLS * samples_per_symbol), _LONGEST_WINDOW_SAMPLES
    )
    overlap = min(_OVERLAP_SYMBOLS * samples_per_symbol, length / 4)
    receiver, found = _Receiver(info, plan, overlap), False
    for window in windows(source.blocks(), info.channels, int(length), int(overlap)):
        for symbols in receiver.symbols(window):
            found = True
            yield symbols
        if progress is not None and info.total_samples:
            progress(min((window.start + window.samples.shape[1]) / info.total_samples, 1))
    if not found:
        raise NoTagFoundError(
            "no tag found: nothing in the samples follows the known symbols at "
            f"{plan.symbol_rate_hz:g} symbols/s ± {MAX_CLOCK_ERROR:.1%}. Check the rates and the "
            "pattern; a weak tag needs a longer capture"
        )


def measure_states(source: SampleSource, plan: Plan) -> Constellation:
    """The tag's real states, from a pattern that is known throughout and holds each many times.

    A common gain and offset cannot be measured over the air: they are those that fit the design.
    """
    *_, last = (
        symbols.constellation for symbols in receive(source, replace(plan, pilot_spacing=1))
    )
    return last


class _Receiver:
    """Numbers the symbols of successive locks, and delivers each once."""

    def __init__(self, info: SourceInfo, plan: Plan, overlap: float) -> None:
        self._info, self._plan, self._overlap = info, plan, overlap
        self._locker = Locker(info, plan)
        self._demodulator = Demodulator(plan, real_channel=info.magnitude_only)
        self._open: ComplexArray | None = None
        self._leakage: float | None = None
        self._next_index: int | None = None
        self._next_sample = -np.inf

    def symbols(self, window: Window) -> Iterator[Symbols]:
        samples, start = window.samples, window.start
        open_samples = self._plan.open_samples
        if start == 0 and open_samples:
            shortest = _MIN_OPEN_SYMBOLS * self._info.sample_rate_hz / self._plan.symbol_rate_hz
            if shortest <= open_samples < samples.shape[1]:
                self._open = samples[0, :open_samples].copy()
            samples, start = samples[:, open_samples:], open_samples
        # The next window has a better view of the end of this one.
        end = start + samples.shape[1] - self._overlap / 2 if window.continues else np.inf
        expected = None
        if self._next_index is not None and not window.after_gap:
            behind = (self._next_sample - start) * self._plan.symbol_rate_hz
            expected = self._next_index - round(behind / self._info.sample_rate_hz)
        for lock in self._locker.locks(samples, expected):
            if (symbols := self._deliver(lock, start + lock.first_sample, end)) is not None:
                yield symbols

    def _deliver(self, lock: Lock, first_sample: int, end_sample: float) -> Symbols | None:
        span = lock.alignment
        edges = first_sample + lock.timing.edges * self._locker.converter.decimation
        half = (edges[1] - edges[0]) / 2
        start, stop = np.clip(
            np.searchsorted(edges, [self._next_sample - half, end_sample]), span.start, span.stop
        )
        index = self._first_index(span.lag + start, stop - start) + np.arange(stop - start)
        fresh = (index >= (self._next_index or 0)) & (index < (self._total or np.inf))
        if not fresh.any():
            return None
        start, index = start + int(np.argmax(fresh)), index[fresh]
        kept = slice(start, start + index.size)

        pilots = self._locker.frames.pilots(span.lag, edges.size - 1)
        is_pilot = np.zeros(edges.size - 1, bool)
        is_pilot[pilots] = True
        result = self._demodulator.demodulate(
            lock, pilots[(pilots >= span.start) & (pilots < span.stop)]
        )
        after_gap = self._next_index is not None and index[0] != self._next_index
        self._next_index, self._next_sample = int(index[-1]) + 1, edges[kept.stop]
        return Symbols(
            index,
            result.y[kept],
            is_pilot[kept],
            result.constellation,
            result.noise_variance,
            real_channel=lock.real,
            covariance=result.covariance,
            after_gap=bool(after_gap),
            estimates=self._estimates(lock, result, (edges[kept.stop] - edges[start]) / index.size),
            warnings=(_SWAPPED,) * lock.mirrored + (_UNLIKE,) * (lock.explained < WELL_EXPLAINED),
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

    def _estimates(
        self, lock: Lock, result: Demodulated, symbol_samples: float
    ) -> dict[str, float]:
        baseband, info = lock.basebands[0], self._info
        if self._open is not None:
            self._leakage, self._open = self._locker.converter.calibrate(self._open, baseband), None

        def above_tag_db(amplitude: float) -> float:
            return float(20 * np.log10(max(amplitude / result.tag_amplitude, 1e-5)))

        symbol_rate_hz = info.sample_rate_hz / symbol_samples
        estimates = {
            "leakage_db": above_tag_db(self._leakage or result.open_amplitude),
            "symbol_rate_hz": symbol_rate_hz,
            "clock_error_ppm": (symbol_rate_hz / self._plan.symbol_rate_hz - 1) * 1e6,
            "timing_jitter_symbols": lock.timing.jitter_symbols,
            **baseband.estimates,
            **result.estimates,
        }
        if baseband.faults.dc:
            estimates["dc_offset_db"] = above_tag_db(abs(baseband.faults.dc))
        if info.step is not None:
            estimates["tag_on_adc_bits"] = float(np.log2(2 * result.tag_amplitude / info.step))
            # Rounding I and Q adds step²/6 to each sample.
            rounding = info.step**2 / (6 * symbol_samples * result.tag_amplitude**2)
            estimates["quantisation_share"] = min(rounding / result.noise_variance, 1)
        return estimates
