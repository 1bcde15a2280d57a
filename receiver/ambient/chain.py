"""The ambient receiver: from a source of samples to symbols y = a·Γ + w.

The stream is cut into windows, and those into runs in which the source's frames follow each other
unbroken. In each run the source is decoded and rebuilt, its direct path is cancelled, and the
rebuilt waveform is the reference against which the tag's symbols are combined.
"""

import math
from collections.abc import Iterator

import numpy as np

from bstag.errors import InputError, NoTagFoundError
from bstag.tone import tone
from bstag.typing import ComplexArray, Progress
from receiver.ambient.cancel import Cancelled, cancel_direct
from receiver.ambient.decode import Decoded, decode, resolve_carrier
from receiver.ambient.demodulate import Demodulator
from receiver.ambient.echoes import (
    FARTHEST_CHIPS,
    TAIL_CHIPS,
    has_far_echoes,
    wider_span,
    without_echoes,
)
from receiver.ambient.estimates import level_estimates, path_estimates
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.paths import USUAL_SPAN, Delays
from receiver.ambient.synchronise import SEARCH_FRAMES, SourceLock, synchronise
from receiver.dsp.windows import Window, windows
from receiver.plan import Plan
from receiver.sources.base import SampleSource, SourceInfo
from receiver.symbols import Symbols

# Fewer symbols do not show a tag's clock at 0 dB; more only cost memory.
_SHORTEST_WINDOW_SYMBOLS, _LONGEST_WINDOW_SYMBOLS = 2**14, 2**16
_USUAL_WINDOW_SAMPLES = 2**20
_EDGE_CHIPS = 104  # not rebuilt at each end of a run, besides the paths: an OFDM symbol, the pulse
_EDGE_SYMBOLS = 32  # at the end of a run, where the trackers see only one way
_SHORTEST_RUN_SYMBOLS = 128
_MOST_DECODINGS = 6
_FEW_ERRORS = 1e-5  # of the source's symbols: no second decoding is worth its time
_BETTER = 0.998  # a decoding that leaves more than this of the last one's residual is dropped
_CLIPPED = 1e-3  # of the values
_MOSTLY = 0.9  # of a run: the tag must be sending for this much of it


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
    for window in windows(source.blocks(), info.channels, receiver.length, receiver.overlap):
        for symbols in receiver.symbols(window):
            found = True
            yield symbols
        if progress is not None and info.total_samples:
            progress(min((window.start + window.samples.shape[1]) / info.total_samples, 1))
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
        chips = FRAME_CHIPS + 2 * (_EDGE_CHIPS + FARTHEST_CHIPS + TAIL_CHIPS)
        edge = chips * self._per_chip + _EDGE_SYMBOLS * self._per_symbol
        self.overlap = 2 * math.ceil(edge)
        self.length = max(round(symbols * self._per_symbol), 4 * self.overlap)
        self._demodulator = Demodulator(plan)
        self._cycles: float | None = None
        self._source_snr_db: float | None = None
        self._span, self._clipped_share = USUAL_SPAN, 0.0
        self._next_index, self._next_sample = 0, float(plan.open_samples)

    def symbols(self, window: Window) -> Iterator[Symbols]:
        total = window.samples.shape[1]
        # The open tag would pass for a change of the direct path.
        first = max(self._plan.open_samples - window.start, 0)
        fresh = window.after_gap or window.start <= self._plan.open_samples
        end = window.start + total - self.overlap / 2 if window.continues else math.inf
        skip = round(SEARCH_FRAMES * FRAME_CHIPS * self._per_chip)
        while first < total:
            samples = window.samples[:, first:]
            samples = samples - samples.mean(axis=1, keepdims=True)
            lock = synchronise(samples, self._signal, self._info.sample_rate_hz, self._cycles)
            if lock is None:
                self._cycles, first, skip, fresh = None, first + skip, 2 * skip, False
                continue
            if self._cycles is None:
                lock = resolve_carrier(samples, self._signal, lock)
            last_sync = math.ceil(lock.sync_time(lock.phases_rad.size - 1))
            start = 0 if fresh and lock.from_start else max(math.floor(lock.first_sync), 0)
            stop = last_sync + round(self._signal.modulation.sync.size * self._per_chip)
            stop = samples.shape[1] if lock.to_end and not window.continues else stop
            run = self._run(
                samples[:, start:stop], lock.after(start), window.start + first + start, end
            )
            self._cycles = None if run is None else lock.cycles_per_sample
            levels = level_estimates(self._info, window.samples[:, first + start : first + stop])
            self._clipped_share = levels.get("clipped_share", 0.0)
            if run is not None:
                run.estimates.update(levels)
                yield run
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

    def _decode_and_cancel(
        self, samples: ComplexArray, carrier: ComplexArray, lock: SourceLock
    ) -> tuple[Decoded, Delays, list[Cancelled]]:
        """Each helps the other: with the echoes taken out, the source decodes with fewer errors."""
        decoded = decode(samples, self._signal, lock)
        source, direct = self._cancel(samples, carrier, decoded)
        for _ in range(_MOST_DECODINGS - 1):
            if decoded.wrong_share < _FEW_ERRORS and not has_far_echoes(direct[0], source):
                break
            cleaned = [without_echoes(*pair, source) for pair in zip(samples, direct, strict=True)]
            again = decode(np.array(cleaned), self._signal, lock)
            cancelled = self._cancel(samples, carrier, again)
            if _power_left(*cancelled) > _BETTER * _power_left(source, direct):
                break
            decoded, (source, direct) = again, cancelled
        return decoded, source, direct

    def _cancel(
        self, samples: ComplexArray, carrier: ComplexArray, decoded: Decoded
    ) -> tuple[Delays, list[Cancelled]]:
        """Cancel the direct path, over a span of delays that grows until it holds every path."""
        while True:
            edge = math.ceil((_EDGE_CHIPS + max(self._span)) * self._per_chip)
            valid = slice(edge, samples.shape[1] - edge)
            source = Delays(decoded.waveform, self._per_chip, valid, self._span)
            direct = [cancel_direct(x, carrier, source, self._per_symbol) for x in samples]
            self._span = wider_span(direct, source, self._per_symbol)
            if self._span == source.span:
                return source, direct

    def _run(
        self, samples: ComplexArray, lock: SourceLock, first_sample: int, end_sample: float
    ) -> Symbols | None:
        edges = 2 * (_EDGE_CHIPS + FARTHEST_CHIPS + TAIL_CHIPS) * self._per_chip
        if samples.shape[1] - edges < _SHORTEST_RUN_SYMBOLS * self._per_symbol:
            return None
        carrier = tone(lock.cycles_per_sample, 0, samples.shape[1])
        samples *= carrier.conj()
        decoded, source, direct = self._decode_and_cancel(samples, carrier, lock)
        self._source_snr_db = decoded.error_ratio_db
        index_at_zero = self._next_index + (first_sample - self._next_sample) / self._per_symbol
        while True:
            result = self._demodulator.demodulate(
                [row.residual for row in direct], source, self._per_symbol, index_at_zero
            )
            if result is None:
                return None
            # A tag that rests for long passes for a change of the direct path: leave that part out.
            spare, valid = 2 * self._per_symbol, source.valid
            start, stop = int(result.edges[0] - spare), int(result.edges[-1] + spare)
            sending = slice(max(start, valid.start), min(stop, valid.stop))
            if sending.stop - sending.start > _MOSTLY * (valid.stop - valid.start):
                break
            source = Delays(decoded.waveform, self._per_chip, sending, self._span)
            direct = [cancel_direct(x, carrier, source, self._per_symbol) for x in samples]
        kept = np.flatnonzero(
            (result.index >= self._next_index) & (first_sample + result.edges[:-1] < end_sample)
        )
        if not kept.size:
            return None
        after_gap = self._next_index > 0 and result.index[kept[0]] != self._next_index
        self._next_index = int(result.index[kept[-1]]) + 1
        self._next_sample = first_sample + float(result.edges[kept[-1] + 1])
        self._demodulator.learn(result.index[kept], result.fit.y[kept], result.fit.amplitude[kept])
        scale = float(np.mean(result.fit.amplitude[kept] ** 2)) ** -0.5
        rate_hz = self._info.sample_rate_hz
        return Symbols(
            result.index[kept],
            (scale * result.fit.y[kept]).astype(np.complex64),
            result.is_pilot[kept],
            result.constellation,
            scale**2 * result.fit.noise_variance,
            amplitude=scale * result.fit.amplitude[kept],
            after_gap=bool(after_gap),
            estimates={
                "symbol_rate_hz": rate_hz / result.samples_per_symbol,
                "clock_error_ppm": (self._per_symbol / result.samples_per_symbol - 1) * 1e6,
                "carrier_hz": lock.cycles_per_sample * rate_hz,
                "source_snr_db": decoded.error_ratio_db,
                "source_error_share": decoded.wrong_share,
                "source_clock_error_ppm": (self._per_chip / decoded.samples_per_chip - 1) * 1e6,
                **path_estimates(self._info, source, direct[0], result),
            },
        )


def _power_left(source: Delays, direct: list[Cancelled]) -> float:
    energy = sum(float(np.vdot(row.residual, row.residual).real) for row in direct)
    return energy / int(source.valid.stop - source.valid.start)
