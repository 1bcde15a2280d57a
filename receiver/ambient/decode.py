"""Decode the ambient source, and build its waveform again without noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from bstag.typing import ComplexArray
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.pulse import Pulse
from receiver.ambient.synchronise import SourceLock


@dataclass(frozen=True, eq=False)
class Decoded:
    """The source as it was sent."""

    waveform: ComplexArray
    """With unit mean power, at the instants of the samples."""
    samples_per_chip: float
    """The source's clock, as all its chips show it."""
    error_ratio_db: float
    """Of the equalised sync words: the SNR at which the source's symbols were decided."""


def decode(samples: ComplexArray, signal: AmbientSignal, lock: SourceLock) -> Decoded:
    """Decide every chip of samples that have been mixed down by the lock's frequency."""
    step, count = 1 / lock.samples_per_chip, samples.shape[1]
    before = max(math.ceil(lock.first_sync * step / FRAME_CHIPS), 0)
    start = before * FRAME_CHIPS - lock.first_sync * step
    frames = math.ceil((start + count * step) / FRAME_CHIPS)
    chips = np.array(
        [signal.pulse.match(row, start, step, frames * FRAME_CHIPS) for row in samples]
    )

    syncs = FRAME_CHIPS * (before + np.arange(lock.phases_rad.size))
    middles = syncs + signal.modulation.sync.size / 2
    phase = np.interp(np.arange(chips.shape[1]), middles, lock.phases_rad).astype(np.float32)
    chips *= np.cos(phase) - 1j * np.sin(phase)
    whole = slice(before, before + syncs.size - 1)
    decided, ratio = signal.modulation.decode(chips.reshape(len(chips), frames, -1), whole)
    inside = slice(whole.start * FRAME_CHIPS, whole.stop * FRAME_CHIPS)
    ahead, drift = _timing_error(chips[:, inside], decided.ravel()[inside], signal.pulse)
    start, step = start + ahead + drift * (start - inside.start), step * (1 + drift)
    waveform = signal.pulse.shape(decided.ravel(), start, step, count)
    return Decoded(waveform, 1 / step, 10 * math.log10(ratio))


def _timing_error(received: ComplexArray, sent: ComplexArray, pulse: Pulse) -> tuple[float, float]:
    """By how many chips the source is ahead at the first chip, and by how many more at each next.

    The sync words place the clock to a hundredth of a chip, but a direct path 40 dB above the tag
    cancels only to a thousandth. To first order, received = gain·(sent + lead·d sent/dt).
    """
    slope = convolve1d(sent, pulse.slopes).reshape(-1, FRAME_CHIPS)
    sent = sent.reshape(slope.shape)
    gains = np.vecdot(sent, received.reshape(-1, *sent.shape)) / np.vecdot(sent, sent).real
    error = received.reshape(-1, *sent.shape) - gains[..., None] * sent
    evidence = np.sum(gains.conj() * np.vecdot(slope, error), axis=0).real
    weight = np.sum(np.abs(gains) ** 2, axis=0) * np.vecdot(slope, slope).real
    middles = FRAME_CHIPS * (np.arange(len(sent)) + 0.5)
    drift, ahead = np.polyfit(middles, evidence / weight, 1, w=np.sqrt(weight))
    return float(ahead), float(drift)
