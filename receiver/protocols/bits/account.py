"""Add up the windows of a recording, and say what was assumed and what is doubtful."""

from dataclasses import dataclass

import numpy as np

from bstag.errors import NoTagFoundError
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray, IntArray
from receiver.dsp.windows import Window
from receiver.protocols.base import Findings, Mode
from receiver.protocols.bits.checks import wrong_places
from receiver.protocols.bits.codes import ENVELOPE, LEVEL, NRZ, PHASE, TONES
from receiver.protocols.bits.front import LOCKED, MAGNITUDE, Front
from receiver.protocols.bits.keying import Keying
from receiver.protocols.bits.reader import Pattern, Stretch
from receiver.sources.base import SourceInfo
from receiver.symbols import Symbols

_KEYING_NAMES = {LEVEL: "", PHASE: "PSK", TONES: "FSK", ENVELOPE: "subcarrier OOK"}
_CLIPPED_SHARE = 2e-3
_FILTER_GAIN_DB = 1.0
_SCORED_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Lock:
    """How a tag is read."""

    front: Front
    keying: Keying
    pattern: Pattern
    quality: float
    chips: int
    """On which it was found."""
    used_bits: float | None
    on_off: bool = False
    """One state has no subcarrier."""
    scored_from: float = 0.0
    """The samples before this one gave the pattern."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def name(self, sample_rate_hz: float) -> str:
        """As the field calls it: "Manchester FSK at 1.25 kbit/s"."""
        code, rate_hz = self.pattern.code, sample_rate_hz / self.keying.chip
        keyed = _KEYING_NAMES[ENVELOPE if self.on_off else self.keying.kind]
        if code is None:
            return keyed or f"{len(self.pattern.states)} states"
        words = " ".join(filter(None, ["" if code is NRZ and keyed else code.name, keyed]))
        return f"{words} at {format_quantity(rate_hz / code.bit_chips, 'bit/s', 3)}"


class Account:
    """What the windows of one recording add up to, in flat memory."""

    def __init__(self, lock: Lock, info: SourceInfo) -> None:
        self._lock, self._info = lock, info
        self._real = lock.front.real or lock.keying.kind in (TONES, ENVELOPE)
        self.mode = Mode(
            lock.name(info.sample_rate_hz),
            lock.pattern.states,
            info.sample_rate_hz / lock.keying.chip,
            lock.used_bits,
            (*lock.assumptions, *self._assumptions()),
        )
        self._next_time = lock.scored_from
        self._chips = self._runs = self._bits = self._errors = 0
        self._samples = self._chip_samples = self._filter_gain_db = self._clipped = 0.0
        self._counts = np.zeros((2, 0 if lock.pattern.endless else lock.pattern.bits.size))

    def add(self, window: Window, stretch: Stretch | None) -> tuple[Symbols, IntArray] | None:
        """The chips that start in the window's own part, and what was sent in them."""
        start, stop = (window.start + end for end in (window.own.start, window.own.stop))
        self._samples += max(stop - max(start, self._lock.scored_from), 0)
        if stretch is None:
            return None
        step, chip = stretch.pattern.bit_chips, stretch.chip
        begin = max(self._next_time, start - step * chip) - chip / 2
        first, last = np.searchsorted(window.start + stretch.times[::step], [begin, stop]).tolist()
        own = slice(first * step, last * step)
        if last <= first or stretch.is_pilot[own].all():
            return None
        self._next_time = window.start + stretch.times[own.stop - 1] + chip
        sent, detected = stretch.sent[own], stretch.detected
        index = self._chips + np.arange(sent.size)
        self._runs += int(stretch.fresh[own].sum()) + (
            not self._chips and not stretch.fresh[own][0]
        )
        self._chips += sent.size
        self._chip_samples += sent.size * chip
        self._filter_gain_db += sent.size * detected.filter_gain_db
        self._clipped += sent.size * clipped_share(window.samples[self._lock.front.channel])
        if stretch.pattern.code is not None:
            counted = stretch.counted_bits[first:last]
            wrong = stretch.wrong_bits[first:last][counted]
            self._bits, self._errors = self._bits + wrong.size, self._errors + int(wrong.sum())
            if size := self._counts.shape[1]:
                places = stretch.bit_places[first:last][counted]
                self._counts += [np.bincount(p, minlength=size) for p in (places, places[wrong])]
        variance = detected.noise_variance * (2 if self._real else 1)
        y, is_pilot = detected.y[own], stretch.is_pilot[own]
        return Symbols(
            index, y, is_pilot, self.mode.states, variance, real_channel=self._real
        ), sent

    def findings(self) -> Findings:
        lock, rate_hz = self._lock, self._info.sample_rate_hz
        if not self._chips:
            raise NoTagFoundError(
                f"no tag measured: {self.mode.name} was found, but leaves no chips to score. "
                "Record for longer"
            )
        chip_rate_hz = rate_hz * self._chips / self._chip_samples
        estimates = {"symbol_rate_hz": chip_rate_hz}
        if lock.front.kind == LOCKED:
            estimates["carrier_offset_hz"] = lock.front.cycles * rate_hz
        if lock.keying.kind != LEVEL:
            names = (
                ("tone_low_hz", "tone_high_hz") if lock.keying.kind == TONES else ("subcarrier_hz",)
            )
            estimates |= zip(names, sorted(f * rate_hz for f in lock.keying.tones), strict=True)
        if lock.pattern.code is None:
            pattern = tuple(lock.pattern.chips.tolist())
            return Findings(tuple(self._warnings()), (), estimates, found_pattern=pattern)
        estimates["bit_rate_hz"] = chip_rate_hz / lock.pattern.bit_chips
        estimates |= {"bits_counted": self._bits, "bit_errors": self._errors}
        counted = (
            f"The bit error rate is {self._errors:,} in {self._bits:,} bits. The decisions use no "
            "knowledge of the bits but the pilots, whose bits are not counted."
        )
        if not self._errors:
            counted += f" With 95 % confidence it is below {min(3 / max(self._bits, 1), 1):.1g}."
        rate = self._errors / self._bits if self._bits else None
        return Findings(tuple(self._warnings()), (counted,), estimates, bit_error_rate=rate)

    def _assumptions(self) -> list[str]:
        lock, kind = self._lock, self._lock.keying.kind
        found = [
            "The tag's states are unknown, and are taken to be as far apart as a passive load "
            "allows. The SNR, and with it the capacity, is therefore a lower bound.",
            "The rate is what independent chips would carry through this channel: neither a line "
            "code nor the repeats are exploited. Pilots, which follow the gain, are not scored.",
        ]
        if kind != LEVEL:
            cycles = max(abs(f) for f in lock.keying.tones) * lock.keying.chip
            both = lock.front.real or lock.keying.centre is not None
            found.append(
                f"A symbol is one chip of the subcarrier's keying, {cycles:.3g} cycles long. It is "
                f"read from the fundamental, in {'both sidebands' if both else 'one sideband'}. "
                "Rate and capacity are per such symbol, though the tag's switch is faster."
            )
        if kind in (TONES, ENVELOPE):
            found.append(
                "The detector is noncoherent: it compares magnitudes. The SNR is that of its "
                "output, not Eb/N0, and the capacity is that of a real input from −1 to 1."
            )
        elif lock.front.real:
            cause = "The capture holds only magnitudes"
            if lock.front.kind == MAGNITUDE:
                cause = "The source's phase is not steady, so the tag is read in the envelope"
            found.append(
                f"{cause}. That is a real channel, and the capacity is that of a real input from "
                "−1 to 1. Its SNR counts the unseen half of the noise too."
            )
        if self._info.channels > 1:
            found.append(f"Only channel {lock.front.channel + 1}, the best one, is read.")
        return found

    def _warnings(self) -> list[str]:
        found = list(self._lock.warnings)
        if (clipped := self._clipped / self._chips) > _CLIPPED_SHARE:
            found.append(
                f"{100 * clipped:.2g} % of the samples are clipped. Clipping hides noise and adds "
                "distortion, so the SNR and the capacity describe this recording, not the link. "
                "Move the tag away, or lower the gain."
            )
        if (gain_db := self._filter_gain_db / self._chips) > _FILTER_GAIN_DB:
            found.append(
                "Each chip depends on the one before, as with AC coupling, slow settling or "
                f"low-frequency noise. A filter with decision feedback gains {gain_db:.1f} dB over "
                "the plain mean of a chip; SNR and rate are those behind it."
            )
        if (share := self._chip_samples / self._samples) < _SCORED_SHARE and self._chips > 100:
            found.append(
                f"The pattern fills {share:.0%} of the recording, in {self._runs:,} "
                f"{'stretch' if self._runs == 1 else 'stretches'}. Gaps, other data and packets "
                "too weak to be found are not scored, which flatters a link that loses many."
            )
        elif self._runs > 1:
            found.append(
                f"The pattern breaks off and starts again {self._runs - 1:,} times, as with "
                "packets or lost samples. Each stretch was aligned by itself."
            )
        if (places := wrong_places(*self._counts)).size:
            listed = ", ".join(map(str, places[:8].tolist())) + ", …" * (places.size > 8)
            found.append(
                f"The same bits are wrong in every repeat (counting from 0: {listed}). The tag "
                "sends other bits than those given there, or the recording distorts them. They "
                "count as errors."
            )
        return found


def clipped_share(samples: ComplexArray) -> float:
    """The share of values that pile up at the two extremes, where a rail would be."""
    values = samples[:: samples.size // 2**14 | 1]
    shares = []
    for part in (values.real, values.imag):
        low, high = part.min(), part.max()
        inner = part[(part > low) & (part < high)]
        # A clean square wave lies on its extremes too, but has few values in between.
        if np.unique(inner[:1024]).size > 32:
            near = 0.02 * (high - low)
            for rail in (low, high):
                count = np.count_nonzero(part == rail)
                shares.append(count * (count > 8 + 2 * np.count_nonzero(abs(inner - rail) < near)))
    return min(sum(shares) / values.size, 1.0)
