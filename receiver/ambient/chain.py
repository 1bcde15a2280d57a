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
from receiver.ambient.demodulate import Demodulated, Demodulator
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.paths import Delays
from receiver.ambient.synchronise import SEARCH_FRAMES, SourceLock, synchronise
from receiver.plan import Plan
from receiver.sources.base import SampleSource, SourceInfo
from receiver.stages.clipping import clipping
from receiver.symbols import Symbols
from receiver.windows import Window, windows

EDGE_CHIPS = 112
"""At each end of a run the source cannot be rebuilt: one OFDM symbol, the pulse and the paths."""

# Fewer symbols do not show a tag's clock at 0 dB; more only cost memory.
_SHORTEST_WINDOW_SYMBOLS, _LONGEST_WINDOW_SYMBOLS = 2**14, 2**16
_USUAL_WINDOW_SAMPLES = 2**20
_EDGE_SYMBOLS = 32  # at the end of a run, where the trackers see only one way
_SHORTEST_RUN_SYMBOLS = 128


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
        edge = (FRAME_CHIPS + 2 * EDGE_CHIPS) * self._per_chip + _EDGE_SYMBOLS * self._per_symbol
        self.overlap = 2 * math.ceil(edge)
        self.length = max(round(symbols * self._per_symbol), 4 * self.overlap)
        self._demodulator = Demodulator(plan)
        self._cycles: float | None = None
        self._source_snr_db: float | None = None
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
            if run is not None:
                clipped, peak = clipping(
                    window.samples[:, first:][:, start:stop], self._info.full_scale
                )
                if self._info.full_scale is not None:
                    run.estimates["clipped_share"] = clipped
                    run.estimates["headroom_db"] = _db((self._info.full_scale / peak) ** 2)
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
        return (
            "no tag found: the ambient source was decoded at an SNR of "
            f"{self._source_snr_db:.0f} dB, but nothing that it leaves follows the tag's known "
            f"symbols at {self._plan.symbol_rate_hz:g} symbols/s. The tag is absent or too weak, "
            "or the direct path is too weak to decode the source without errors"
        )

    def _run(
        self, samples: ComplexArray, lock: SourceLock, first_sample: int, end_sample: float
    ) -> Symbols | None:
        edge = math.ceil(EDGE_CHIPS * self._per_chip)
        valid = slice(edge, samples.shape[1] - edge)
        if valid.stop - valid.start < _SHORTEST_RUN_SYMBOLS * self._per_symbol:
            return None
        carrier = tone(lock.cycles_per_sample, 0, samples.shape[1])
        samples *= carrier.conj()
        decoded = decode(samples, self._signal, lock)
        self._source_snr_db = decoded.error_ratio_db
        source = Delays(decoded.waveform, self._per_chip)
        direct = [cancel_direct(row, carrier, source, valid, self._per_symbol) for row in samples]
        index_at_zero = self._next_index + (first_sample - self._next_sample) / self._per_symbol
        result = self._demodulator.demodulate(
            [row.residual for row in direct], source, valid, self._per_symbol, index_at_zero
        )
        if result is None:
            return None
        kept = np.flatnonzero(
            (result.index >= self._next_index) & (first_sample + result.edges[:-1] < end_sample)
        )
        if not kept.size:
            return None
        after_gap = self._next_index > 0 and result.index[kept[0]] != self._next_index
        self._next_index = int(result.index[kept[-1]]) + 1
        self._next_sample = first_sample + float(result.edges[kept[-1] + 1])
        scale = float(np.mean(result.fit.amplitude[kept] ** 2)) ** -0.5
        return Symbols(
            result.index[kept],
            (scale * result.fit.y[kept]).astype(np.complex64),
            result.is_pilot[kept],
            result.constellation,
            scale**2 * result.fit.noise_variance,
            amplitude=scale * result.fit.amplitude[kept],
            after_gap=bool(after_gap),
            estimates=self._estimates(lock, decoded, source, direct[0], result),
        )

    def _estimates(
        self,
        lock: SourceLock,
        decoded: Decoded,
        source: Delays,
        direct: Cancelled,
        result: Demodulated,
    ) -> dict[str, float]:
        """What the stages measured; of the paths, those to the first antenna."""
        info, fit, path = self._info, result.fit, self._demodulator.paths[0]
        tag_power = float(np.mean(np.abs(fit.gains[0]) ** 2))
        open_tag = direct.taps + np.mean(fit.gains[0] + fit.offsets[0]) * path  # Γ = 1
        per_symbol = float(np.mean(np.diff(result.edges)))
        delay_samples = source.delay_samples(path) - source.delay_samples(open_tag)
        skew = (1 - direct.image.conjugate()) / (1 + direct.image.conjugate())
        estimates = {
            "leakage_db": _db(source.power(open_tag) / tag_power),
            "symbol_rate_hz": info.sample_rate_hz / per_symbol,
            "clock_error_ppm": (self._per_symbol / per_symbol - 1) * 1e6,
            "carrier_hz": lock.cycles_per_sample * info.sample_rate_hz,
            "thermal_snr_db": _db(result.thermal_snr),
            "source_snr_db": decoded.error_ratio_db,
            "source_clock_error_ppm": (self._per_chip / decoded.samples_per_chip - 1) * 1e6,
            "tag_delay_s": delay_samples / info.sample_rate_hz,
            "iq_gain_db": _db(abs(skew) ** 2),
            "iq_phase_deg": float(np.degrees(np.angle(skew))),
        }
        if direct.spur_cycles is not None:
            estimates["spur_offset_hz"] = direct.spur_cycles * info.sample_rate_hz
        if info.step is not None:
            estimates["tag_on_adc_bits"] = math.log2(2 * tag_power**0.5 / info.step)
            # Rounding I and Q adds step²/6 to each sample.
            rounding = info.step**2 / (6 * per_symbol * tag_power * info.channels)
            estimates["quantisation_share"] = min(rounding / fit.noise_variance, 1)
        return estimates


def _db(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, 1e-10))
