"""Decode the ambient source, and build its waveform again without noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.pulse import REACH, Pulse
from receiver.ambient.synchronise import SourceLock

_TIMING_FRAMES = 256  # place the clock to 1e-4 chip at a source SNR of 25 dB
_FILTER_FRAMES = 32  # give the echoes to −30 dB even at a source SNR of 0 dB
_INNER = slice(2 * REACH, -2 * REACH)  # of a frame: the chips that no other frame reaches
_TRIAL_FRAMES = 16  # tell the carrier
_MOST_TURNS = 8  # a frame; a sync word that is further off in frequency is not found


@dataclass(frozen=True, eq=False)
class Decoded:
    """The source as it was sent."""

    waveform: ComplexArray
    """With unit mean power, at the instants of the samples."""
    samples_per_chip: float
    """The source's clock, as all its chips show it."""
    error_ratio_db: float
    """Of the equalised sync words: the SNR at which the source's symbols were decided."""
    wrong_share: float
    """The share of those decisions that is expected to be wrong."""


def resolve_carrier(samples: ComplexArray, signal: AmbientSignal, lock: SourceLock) -> SourceLock:
    """The lock with the frequency at which the data between the sync words decode best.

    From frame to frame the sync words cannot show whole turns, and within one word echoes bias
    the frequency by several of them.
    """
    head = replace(lock, phases_rad=lock.phases_rad[:_TRIAL_FRAMES])
    count = min(math.ceil(lock.sync_time(head.phases_rad.size)), samples.shape[1])
    mixed = samples[:, :count] * tone(-lock.cycles_per_sample, 0, count)
    chips, _, whole = _matched(mixed, signal, head)

    def error(turns: int) -> float:
        turned = chips * tone(-turns / FRAME_CHIPS, 0, FRAME_CHIPS)
        return signal.modulation.decode(turned, whole).data_error

    turns = min(range(-_MOST_TURNS, _MOST_TURNS + 1), key=error)
    cycles = lock.cycles_per_sample + turns / (FRAME_CHIPS * lock.samples_per_chip)
    return replace(lock, cycles_per_sample=cycles)


def decode(samples: ComplexArray, signal: AmbientSignal, lock: SourceLock) -> Decoded:
    """Decide every chip of samples that have been mixed down by the lock's frequency."""
    chips, start, whole = _matched(samples, signal, lock)
    decided = signal.modulation.decode(chips, whole)
    ahead, drift = _timing_error(chips[:, whole], decided.frames[whole], signal.pulse)
    start += ahead + drift * (start - whole.start * FRAME_CHIPS)
    step = (1 + drift) / lock.samples_per_chip
    waveform = signal.pulse.shape(decided.frames.ravel(), start, step, samples.shape[1])
    return Decoded(waveform, 1 / step, -10 * math.log10(decided.sync_error), decided.wrong_share)


def _matched(
    samples: ComplexArray, signal: AmbientSignal, lock: SourceLock
) -> tuple[ComplexArray, float, slice]:
    """Chips by antenna and frame, the first sample's time in chips, and the whole frames."""
    step = 1 / lock.samples_per_chip
    before = max(math.ceil(lock.first_sync * step / FRAME_CHIPS), 0)
    start = before * FRAME_CHIPS - lock.first_sync * step
    count = FRAME_CHIPS * math.ceil((start + samples.shape[1] * step) / FRAME_CHIPS)
    chips = np.array([signal.pulse.match(row, start, step, count) for row in samples])
    syncs = FRAME_CHIPS * (before + np.arange(lock.phases_rad.size))
    middles = syncs + signal.modulation.sync.size / 2
    phase = np.interp(np.arange(count), middles, lock.phases_rad).astype(np.float32)
    chips *= np.cos(phase) - 1j * np.sin(phase)
    whole = slice(before, before + syncs.size - 1)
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
    slope = convolve1d(expected, pulse.slopes)[..., _INNER]
    received, expected = received[..., _INNER], expected[..., _INNER]
    gains = np.vecdot(expected, received) / np.maximum(np.vecdot(expected, expected).real, 1e-30)
    error = received - gains[..., None] * expected
    evidence = np.sum(gains.conj() * np.vecdot(slope, error), axis=0).real
    weight = np.sum(np.abs(gains) ** 2 * np.vecdot(slope, slope).real, axis=0)
    return np.asarray(evidence / np.maximum(weight, 1e-30))


def _filtered_to_match(received: ComplexArray, sent: ComplexArray) -> ComplexArray:
    """The frames that were sent, through the one filter that makes them most like those heard."""
    windows = sliding_window_view(np.pad(sent, ((0, 0), (REACH, REACH))), 2 * REACH + 1, axis=1)
    some = slice(None, None, 1 + len(sent) // _FILTER_FRAMES)
    terms = windows[some, _INNER].reshape(-1, 2 * REACH + 1)
    taps = np.linalg.solve(terms.conj().T @ terms, terms.conj().T @ received[some, _INNER].ravel())
    return np.asarray(windows @ taps)
