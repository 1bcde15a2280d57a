"""Decode the ambient source, and build its waveform again without noise."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.pulse import REACH, Pulse
from receiver.ambient.synchronise import SourceLock
from receiver.dsp.smoothing import spread

FEW_ERRORS = 1e-5
"""With no more wrong symbols than this share, another decoding is not worth its time."""

_TIMING_FRAMES = 256  # place the clock to 1e-4 chip at a source SNR of 25 dB
_FILTER_FRAMES = 32  # give the echoes to −30 dB even at a source SNR of 0 dB
_INNER = slice(2 * REACH, -2 * REACH)  # of a frame: the chips that no other frame reaches
_TRIAL_FRAMES = 16  # tell the carrier
_MOST_TURNS = 8  # a frame; a sync word that is further off in frequency is not found


@dataclass(frozen=True, eq=False)
class Source:
    """The source as it was sent: its decided chips, and their clock."""

    signal: AmbientSignal
    chips: ComplexArray
    start: float
    """The time of the first sample, in chips."""
    samples_per_chip: float
    """As all the chips show it."""
    sample_rate_hz: float
    error_ratio_db: float
    """Of the equalised sync words: the SNR at which the source's symbols were decided."""
    wrong_share: float
    """The share of those decisions that is expected to be wrong."""

    @classmethod
    def fit(cls, samples: ComplexArray, signal: AmbientSignal, lock: SourceLock) -> Self:
        """Decide every chip of samples that the lock has mixed down, and refine its clock."""
        chips, start, whole = _matched(samples, signal, lock)
        decided = signal.modulation.decode(chips, whole)
        ahead, drift = _timing_error(chips[:, whole], decided.frames[whole], signal.pulse)
        return cls(
            signal,
            decided.frames.ravel(),
            start + ahead + drift * (start - whole.start * FRAME_CHIPS),
            lock.samples_per_chip / (1 + drift),
            lock.sample_rate_hz,
            -10 * math.log10(decided.sync_error),
            decided.wrong_share,
        )

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """The waveform at the instants of these samples, without noise and with unit mean power."""
        step = 1 / self.samples_per_chip
        return self.signal.pulse.shape(self.chips, self.start, step, samples.shape[-1])

    @property
    def estimates(self) -> dict[str, float]:
        """How well it was decoded, and its crystal's error."""
        rate_hz = self.sample_rate_hz / self.samples_per_chip
        return {
            "source_snr_db": self.error_ratio_db,
            "source_error_share": self.wrong_share,
            "source_clock_error_ppm": (rate_hz / self.signal.chip_rate_hz - 1) * 1e6,
        }


def resolve_carrier(samples: ComplexArray, signal: AmbientSignal, lock: SourceLock) -> SourceLock:
    """The lock with the frequency at which the data between the sync words decode best.

    From frame to frame the sync words cannot show whole turns, and within one word echoes bias
    the frequency by several of them.
    """
    head = replace(lock, phases_rad=lock.phases_rad[:_TRIAL_FRAMES])
    count = min(math.ceil(lock.sync_time(head.phases_rad.size)), samples.shape[1])
    chips, _, whole = _matched(lock.apply(samples[:, :count]), signal, head)

    errors = {}
    for turns in sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs):
        decided = signal.modulation.decode(
            chips * tone(-turns / FRAME_CHIPS, 0, FRAME_CHIPS), whole
        )
        errors[turns] = decided.data_error
        if decided.wrong_share < FEW_ERRORS and decided.data_error < 2 * decided.sync_error:
            break
    turns = min(errors, key=errors.__getitem__)
    cycles = lock.cycles_per_sample + turns / (FRAME_CHIPS * lock.samples_per_chip)
    return replace(lock, cycles_per_sample=cycles)


def _matched(
    samples: ComplexArray, signal: AmbientSignal, lock: SourceLock
) -> tuple[ComplexArray, float, slice]:
    """Chips by antenna and frame, the first sample's time in chips, and the whole frames."""
    step = 1 / lock.samples_per_chip
    before = max(math.ceil(lock.first_sync * step / FRAME_CHIPS), 0)
    start = before * FRAME_CHIPS - lock.first_sync * step
    count = FRAME_CHIPS * math.ceil((start + samples.shape[1] * step) / FRAME_CHIPS)
    chips = np.array([signal.pulse.match(row, start, step, count) for row in samples])
    middle = FRAME_CHIPS * before + signal.modulation.sync.size / 2
    chips *= spread(np.exp(-1j * lock.phases_rad), middle, FRAME_CHIPS, count)
    whole = slice(before, before + lock.phases_rad.size - 1)
    return chips.reshape(len(chips), -1, FRAME_CHIPS), start, whole


def _timing_error(received: ComplexArray, sent: ComplexArray, pulse: Pulse) -> tuple[float, float]:
    """By how many chips the source is ahead at the first chip, and by how many more at each next.

    The sync words place the clock to a hundredth of a chip, but a direct path 40 dB above the tag
    cancels only to a thousandth. To first order, received = gain·(sent + lead·d sent/dt).
    """
    frames = np.arange(0, len(sent), 1 + len(sent) // _TIMING_FRAMES)
    received, sent = received[:, frames], sent[frames]
    middles = FRAME_CHIPS * (frames + 0.5)
    lead = np.mean(_leads(received, sent, pulse))
    # Echoes would be noise to the drift. A filter explains them, and the mean lead along with them.
    echoed = np.array([_filtered_to_match(row, sent) for row in received])
    drift = np.polyfit(middles, _leads(received, echoed, pulse), 1)[0]
    return float(lead - drift * middles.mean()), float(drift)


def _leads(received: ComplexArray, expected: ComplexArray, pulse: Pulse) -> FloatArray:
    """By how many chips each frame is ahead of what was expected of it."""
    slope = _convolved(expected, pulse.slopes)[..., _INNER]
    received, expected = received[..., _INNER], expected[..., _INNER]
    gains = np.vecdot(expected, received) / np.maximum(np.vecdot(expected, expected).real, 1e-30)
    error = received - gains[..., None] * expected
    evidence = np.sum(gains.conj() * np.vecdot(slope, error), axis=0).real
    weight = np.sum(np.abs(gains) ** 2 * np.vecdot(slope, slope).real, axis=0)
    return np.asarray(evidence / np.maximum(weight, 1e-30))


def _filtered_to_match(received: ComplexArray, sent: ComplexArray) -> ComplexArray:
    """The frames that were sent, through the one filter that makes them most like those heard."""
    some = slice(None, None, 1 + len(sent) // _FILTER_FRAMES)
    windows = sliding_window_view(sent[some, REACH:-REACH], 2 * REACH + 1, axis=1)
    terms = windows.reshape(-1, 2 * REACH + 1)
    taps = np.linalg.solve(terms.conj().T @ terms, terms.conj().T @ received[some, _INNER].ravel())
    return _convolved(sent, taps[::-1])


def _convolved(frames: ComplexArray, taps: ComplexArray | FloatArray) -> ComplexArray:
    """Each frame through a centred filter. It wraps round, but not as far as the inner chips."""
    response = fft.fft(np.roll(np.pad(taps, (0, FRAME_CHIPS - taps.size)), -(taps.size // 2)))
    return np.asarray(fft.ifft(fft.fft(frames) * response, overwrite_x=True))
