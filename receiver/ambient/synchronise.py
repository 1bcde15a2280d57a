"""Find the ambient source's frames, clock and carrier from its sync words."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import BoolArray, ComplexArray, FloatArray
from receiver.ambient.formats import FRAME_CHIPS, AmbientSignal
from receiver.ambient.paths import CACHED_SAMPLES

SEARCH_FRAMES = 4
"""A search adds up this many frames, and needs one more than that in the samples."""

_DC_SAMPLES, _DC_SIGNIFICANCE = 2**19, 16.0
_CLEAR_PEAK = 8.0  # times the mean: chance reaches it at one place in 10¹⁰, a source reaches 50
_OFFSETS = 0.004 * np.arange(-30, 31)  # in chip rates; a step turns a sync word by 1/4 cycle
_SPECTRUM_BINS = 64  # across the chip rate, for the first guess of the carrier
_FOLLOW_CHIPS = 0.75  # either side of where the next sync word is expected
_FADED = 0.15  # of the first sync word's power: less than this is not a sync word
_JUMP = 10.0  # median deviations (6.7σ) of a step in time or phase mean that samples were lost
_LEAST_JUMP_CHIPS, _LEAST_JUMP_RAD = 0.1, 0.15  # smaller steps are within the estimates' bias


@dataclass(frozen=True, eq=False)
class SourceLock:
    """The source over an unbroken run of frames. Times count samples from the first one given."""

    first_sync: float
    """The time of the first chip of the run's first frame."""
    samples_per_chip: float
    cycles_per_sample: float
    """The carrier's frequency, but for whole turns from frame to frame."""
    phases_rad: FloatArray
    """The phase of each sync word, once that frequency is taken out."""
    from_start: bool
    """No sync word before the run was missed."""
    to_end: bool
    """Nor any after it."""
    sample_rate_hz: float
    dc: ComplexArray
    """The mixer's, roughly; one row an antenna."""

    @classmethod
    def fit(
        cls,
        samples: ComplexArray,
        signal: AmbientSignal,
        sample_rate_hz: float,
        cycles: float | None = None,
    ) -> Self | None:
        """Correlate with the sync word over time and frequency, and follow it from frame to frame.

        None if the first frames show no source. ``cycles`` is the carrier's frequency in cycles
        per sample, if an earlier lock has found it.
        """
        per_chip = sample_rate_hz / signal.chip_rate_hz
        period = FRAME_CHIPS * per_chip
        sync = signal.modulation.sync
        word = signal.pulse.shape(sync, 0, 1 / per_chip, round(sync.size * per_chip))
        head = samples[:, : math.ceil((SEARCH_FRAMES + 1) * period)]
        if head.shape[1] < SEARCH_FRAMES * period + word.size + 2:
            return None
        dc = _dc(samples[:, :_DC_SAMPLES], per_chip)
        head = head - dc
        if cycles is None:
            guesses = _spectral_center(head, per_chip, signal.pulse.rolloff) + _OFFSETS / per_chip
        else:
            guesses = np.array([cycles])
        found = _search(head, word, period, guesses)
        if found is None:
            return None
        time, cycles, power = found
        word *= tone(cycles, 0, word.size)
        times, peaks = _follow(samples, dc, word, time, per_chip, _FADED * power, cycles)
        strong = np.sum(np.abs(peaks) ** 2, axis=1) > _FADED * power
        steps = np.sum(peaks[1:] * peaks[:-1].conj(), axis=1)
        run = _first_run(strong, np.diff(times) / per_chip, steps)
        if run is None:
            return None

        frames = np.arange(run.stop - run.start)
        period, first = np.polyfit(frames, times[run], 1)
        turn = np.angle(steps[run.start : run.stop - 1].sum())
        finer = turn / (2 * np.pi * period)
        peaks = peaks[run] * np.exp(-2j * np.pi * finer * (first + period * frames))[:, None]
        antennas = np.linalg.eigh(peaks.conj().T @ peaks)[1][:, -1]
        phases = np.unwrap(np.angle(peaks @ antennas))
        slope = np.polyfit(frames, phases, 1)[0]
        return cls(
            first_sync=float(first),
            samples_per_chip=float(period) / FRAME_CHIPS,
            cycles_per_sample=float(cycles + finer + slope / (2 * np.pi * period)),
            phases_rad=phases - slope * frames,
            from_start=run.start == 0,
            to_end=run.stop == times.size,
            sample_rate_hz=sample_rate_hz,
            dc=dc,
        )

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """The samples without DC, mixed down by the carrier's frequency."""
        mixed, mixer = np.empty_like(samples), tone(-self.cycles_per_sample, 0, CACHED_SAMPLES)
        for first in range(0, samples.shape[-1], CACHED_SAMPLES):
            part = mixed[..., first : first + CACHED_SAMPLES]
            np.subtract(samples[..., first : first + CACHED_SAMPLES], self.dc, out=part)
            part *= mixer[: part.shape[-1]]
            part *= cmath.exp(-2j * math.pi * self.cycles_per_sample * first)
        return mixed

    @property
    def estimates(self) -> dict[str, float]:
        """Where the carrier lies in the band."""
        return {"carrier_hz": self.cycles_per_sample * self.sample_rate_hz}

    def sync_time(self, frame: float) -> float:
        """When a frame of the run begins."""
        return self.first_sync + frame * FRAME_CHIPS * self.samples_per_chip

    def after(self, samples: int) -> Self:
        """The same lock, with times counted from a later sample."""
        return replace(self, first_sync=self.first_sync - samples)


def _dc(samples: ComplexArray, per_chip: float) -> ComplexArray:
    """Each antenna's mean, unless the source's own data could have given it."""
    mean, chips = samples.mean(axis=1, keepdims=True), samples.shape[1] / per_chip
    power = np.vecdot(samples, samples).real[:, None] / samples.shape[1]
    return np.asarray(mean * (np.abs(mean) ** 2 * chips > _DC_SIGNIFICANCE * power))


def _spectral_center(samples: ComplexArray, per_chip: float, rolloff: float) -> float:
    """The middle of the strongest band that is as wide as the source."""
    size = fft.next_fast_len(round(_SPECTRUM_BINS * per_chip))
    pieces = samples[:, : samples.shape[1] // size * size].reshape(-1, size)
    level = np.log(np.mean(np.abs(fft.fft(pieces * np.hanning(size))) ** 2, axis=0) + 1e-30)
    frequencies = fft.fftfreq(size)
    band = np.abs(frequencies) * per_chip < (1 + rolloff / 2) / 2
    return float(frequencies[np.argmax(fft.irfft(fft.rfft(level) * fft.rfft(band), size))])


def _search(
    head: ComplexArray, word: ComplexArray, period: float, guesses: FloatArray
) -> tuple[int, float, float] | None:
    """The time, frequency and power at which the sync words of the first frames add up best."""
    size = fft.next_fast_len(head.shape[1])
    spectrum, template = fft.fft(head, size), fft.fft(word, size).conj()
    starts, length = np.rint(period * np.arange(SEARCH_FRAMES)).astype(int), math.ceil(period)
    best, floor = (0, 0.0, 0.0), 0.0
    for cycles in guesses:
        match = fft.ifft(spectrum * np.roll(template, round(cycles * size)))
        power = np.sum(np.abs(match) ** 2, axis=0)
        folded = np.mean([power[start : start + length] for start in starts], axis=0)
        time = int(np.argmax(folded))
        if folded[time] > best[2]:
            best, floor = (time, float(cycles), float(folded[time])), float(folded.mean())
    return best if best[2] > _CLEAR_PEAK * floor else None


def _follow(
    samples: ComplexArray,
    dc: ComplexArray,
    word: ComplexArray,
    time: float,
    per_chip: float,
    least_power: float,
    cycles: float,
) -> tuple[FloatArray, ComplexArray]:
    """The time of each sync word, and its gain at each antenna."""
    reach, period = math.ceil(_FOLLOW_CHIPS * per_chip), FRAME_CHIPS * per_chip
    most = int(samples.shape[1] / (period - 2 * reach)) + 1
    times, tops = np.empty(most), np.empty(most)
    peaks = np.empty((most, len(samples)), np.complex64)
    start = float(time if time >= reach else time + period)
    samples = np.ascontiguousarray(samples, np.complex64)
    of_dc = (dc[:, 0] * word.sum().conjugate()).astype(np.complex64)
    count = _track(samples, of_dc, word, start, period, reach, least_power, times, tops, peaks)
    return times[:count], peaks[:count] * np.exp(-2j * np.pi * cycles * tops[:count, None])


@jit
def _track(
    samples: ComplexArray,
    of_dc: ComplexArray,
    word: ComplexArray,
    time: float,
    period: float,
    reach: int,
    least_power: float,
    times: FloatArray,
    tops: FloatArray,
    peaks: ComplexArray,
) -> int:
    """Fill in each word's time, the sample at which it matches best, and the match; count them."""
    for count in range(times.size):
        first = int(time + 0.5) - reach
        if first + 2 * reach + word.size > samples.shape[1]:
            return count
        best, top = -1.0, 0
        earlier = last = before = after = 0.0
        for at in range(first, first + 2 * reach + 1):
            power = 1e-30
            for row in range(samples.shape[0]):
                power += abs(np.vdot(word, samples[row, at : at + word.size]) - of_dc[row]) ** 2
            if at > first + 1 and last > best:
                before, best, after, top = earlier, last, power, at - 1
            earlier, last = last, power
        if best > max(least_power, before, after):
            time = top + math.log(after / before) / (2 * math.log(best * best / (before * after)))
        times[count], tops[count] = time, top
        for row in range(samples.shape[0]):
            peaks[count, row] = np.vdot(word, samples[row, top : top + word.size]) - of_dc[row]
        time += period
    return times.size


def _first_run(strong: BoolArray, steps_chips: FloatArray, turns: ComplexArray) -> slice | None:
    """The first three or more frames that follow each other in even steps of time and phase."""
    even = strong[1:] & strong[:-1]
    if even.sum() < 2:
        return None
    turns_rad = np.angle(turns * turns[even].sum().conj())
    for steps, least in ((steps_chips, _LEAST_JUMP_CHIPS), (turns_rad, _LEAST_JUMP_RAD)):
        deviation = np.abs(steps - np.median(steps[even]))
        even &= deviation <= max(_JUMP * float(np.median(deviation[even])), least)
    edges = np.flatnonzero(np.diff(even, prepend=False, append=False)).reshape(-1, 2)
    return next((slice(start, stop + 1) for start, stop in edges if stop - start >= 2), None)
