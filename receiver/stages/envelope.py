"""Take a tag's signal from a source of constant envelope, such as a broadcast FM station."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import block_means

_EXCERPT_CHIPS, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**12, 2**16, 2**18
_BINS = 256
_BANDS = (0.7, 0.5, 0.35, 0.25, 0.18, 0.125, 0.09, 0.06, 0.04, 0.03, 0.02, 0.012)  # of the rate
_TAG_BAND = 24  # symbol rates; a narrower filter would take more than 0.04 dB from the tag
_HARMLESS_UNREST = 0.004  # noise that adds this to the envelope's relative variance costs 0.02 dB
_SKIRT = 0.15  # of the band, to each side, in which the filter falls to zero
_SEGMENT, _FILTER_REACH = 2**14, 2**10
_CONSTANT = 0.3  # the envelope of noise scatters by 0.52 of its mean
_FOLLOWED_CHIPS = 16  # over which a steady carrier's phase is taken
_INCOHERENT = 1.5  # the variance that following such a phase leaves, over the envelope's
_SIGNIFICANT = 60.0  # χ² of all terms together, whose mean is 10 by chance
_CHUNK = 2**15


@dataclass(frozen=True, eq=False)
class ConstantEnvelope:
    """Envelope detection, with a constant-modulus correction of the receiver and the channel.

    A source s(t) with |s| = 1 gives |s·(L + g·Γ)| ≈ |L| + Re(g·Γ·L*)/|L|. So the envelope is a real
    channel, which sees the states along the direct path; what lies across it is lost in the
    source's own phase. Three things would add the source's programme to the envelope:

    - other stations, and noise at a low carrier-to-noise ratio: a channel filter keeps them out;
    - the mixer's DC and image, which beat with the source at its phase and twice its phase;
    - multipath and a sloping filter, which turn its frequency into amplitude (FM-to-AM).

    The last two are regressed on the source's phase and frequency, and subtracted.
    """

    found: bool = False
    """The source has a constant envelope, and a phase too restless to be followed."""
    cycles: float = 0.0
    """The middle of its band, per sample."""
    band_cycles: float = 1.0
    """The width of the channel filter; 1 is none."""
    lag: int = 1
    """The samples over which its frequency is measured."""
    weights: FloatArray = field(default_factory=lambda: np.empty(0))
    ripple: float = 0.0
    """The rms of what the weights take from the envelope, over its mean."""

    @classmethod
    def fit(cls, samples: ComplexArray, samples_per_chip: float) -> Self:
        """From one channel, of which the middle is used."""
        count = min(max(int(_EXCERPT_CHIPS * samples_per_chip), _FEWEST_SAMPLES), _MOST_SAMPLES)
        samples = samples[max(samples.size - count, 0) // 2 :][:count]
        chip = max(min(round(samples_per_chip), samples.size // 256), 1)
        if samples.size < max(4 * _BINS, 64 * chip) or _is_steady(samples, chip):
            return cls()
        cycles, width = _strongest_band(samples)
        least = max(width, _TAG_BAND / samples_per_chip)
        bands = [1.0, *(band for band in _BANDS if band >= least)]
        head = samples[:_FEWEST_SAMPLES]
        unrests = np.array([_unrest(_filtered(head, cycles, band)) for band in bands])
        band = bands[int(np.argmax(unrests < unrests.min() + _HARMLESS_UNREST))]
        signal = _filtered(samples, cycles, band)[_FILTER_REACH // 4 : -_FILTER_REACH // 4]
        envelope = np.abs(signal)
        if envelope.std() > _CONSTANT * envelope.mean() or _is_steady(signal, chip):
            return cls()
        lag = max(int(0.15 / width), 1)
        part = max(chip // 4, 1)
        terms = np.array([block_means(row, part) for row in _terms(signal, cycles, lag)], float)
        terms -= terms.mean(axis=1, keepdims=True)
        level = block_means(envelope, part) - envelope.mean()
        # Differences weigh down the tag, whose power lies at low frequencies, and any drift.
        rises, rise = np.diff(terms), np.diff(level)
        weights = np.linalg.lstsq(rises.T, rise, rcond=1e-5)[0]
        chance = _SIGNIFICANT * np.var(rise - weights @ rises) / rise.size
        helps = np.var(block_means(level - weights @ terms, 4)) < np.var(block_means(level, 4))
        if np.var(weights @ rises) < chance or not helps:
            return cls(True, cycles, band, lag)
        return cls(
            True, cycles, band, lag, weights, float(np.std(weights @ terms) / envelope.mean())
        )

    def apply(self, samples: ComplexArray) -> FloatArray:
        """The envelope of one channel, as float32."""
        samples = _filtered(samples, self.cycles, self.band_cycles)
        envelope = np.abs(samples)
        weights, reach = self.weights.astype(np.float32), 2 * self.lag
        for start in range(0, samples.size if weights.size else 0, _CHUNK):
            first = max(start - reach, 0)
            terms = _terms(samples[first : start + _CHUNK + reach], self.cycles, self.lag)
            envelope[start : start + _CHUNK] -= (weights @ terms)[start - first :][:_CHUNK]
        return np.asarray(envelope, np.float32)

    @property
    def estimates(self) -> dict[str, float]:
        """The amplitude modulation that was taken out of the source."""
        return {"source_ripple_db": float(20 * np.log10(self.ripple))} if self.ripple else {}


def _is_steady(samples: ComplexArray, chip: int) -> bool:
    """Whether the carrier, followed as a steady one is, does as well as the envelope."""
    count = min(samples.size // (chip * _FOLLOWED_CHIPS), 64) * chip * _FOLLOWED_CHIPS
    samples = samples[:count]
    power = np.abs(fft.fft(samples[: 1 << (count.bit_length() - 1)]))
    means = block_means(samples * tone(-np.argmax(power) / power.size, 0, count), chip)
    turn = np.median(np.angle(means[1:] * means[:-1].conj()))
    rows = (means * np.exp(-1j * turn * np.arange(means.size))).reshape(-1, _FOLLOWED_CHIPS)
    along = (rows * np.exp(-1j * np.angle(rows.mean(axis=1, keepdims=True)))).real
    envelope = block_means(np.abs(samples), chip).reshape(rows.shape)
    if np.median(along) < np.median(envelope) / 2:  # it turns within a chip
        return False
    return bool(np.median(along.var(axis=1)) <= _INCOHERENT * np.median(envelope.var(axis=1)))


def _strongest_band(samples: ComplexArray) -> tuple[float, float]:
    """The middle and the width of the strongest signal's spectrum, to 20 dB under its top."""
    rows = samples[: samples.size // _BINS * _BINS].reshape(-1, _BINS)
    window = np.hanning(_BINS).astype(np.float32)
    power = np.mean(np.abs(fft.fft((rows - samples.mean()) * window)) ** 2, axis=0)
    power = np.max([np.roll(power, shift) for shift in range(-2, 3)], axis=0)
    peak = int(np.argmax(np.convolve(np.tile(power, 2), np.ones(9), "valid")[:_BINS])) + 4
    around = np.roll(power, -peak)
    low = around < max(power.max() / 100, 2 * np.quantile(power, 0.1))
    if not low.any():
        return 0.0, 1.0
    above, below = int(np.argmax(low)), int(np.argmax(low[::-1]))
    middle = (peak + (above - 1 - below) / 2) / _BINS
    return (middle + 0.5) % 1 - 0.5, max(above + below, 1) / _BINS


def _unrest(samples: ComplexArray) -> float:
    """The envelope's variance over its squared mean."""
    envelope = np.abs(samples[_FILTER_REACH // 4 : -_FILTER_REACH // 4])
    return float(envelope.var() / max(envelope.mean() ** 2, 1e-30))


def _filtered(samples: ComplexArray, cycles: float, band_cycles: float) -> ComplexArray:
    """Overlap-save with a response that is flat across the band, and has no delay."""
    if band_cycles == 1:
        return samples
    distance = np.abs((fft.fftfreq(_SEGMENT) - cycles + 0.5) % 1 - 0.5) / band_cycles
    response = np.cos(np.pi / 2 * np.clip((distance - 0.5) / _SKIRT, 0, 1)) ** 2
    hop = _SEGMENT - 2 * _FILTER_REACH
    padded = np.pad(samples, (_FILTER_REACH, -samples.size % hop + _FILTER_REACH))
    spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(padded, _SEGMENT)[::hop])
    spectra *= response.astype(np.float32)
    rows = fft.ifft(spectra, overwrite_x=True)[:, _FILTER_REACH:-_FILTER_REACH]
    return np.asarray(rows.ravel()[: samples.size])


def _terms(samples: ComplexArray, cycles: float, lag: int) -> FloatArray:
    """Functions of the source's phase alone, one a row."""
    unit = samples * (1 / np.maximum(np.abs(samples), np.float32(1e-20)))
    padded = np.pad(unit, lag, "edge")
    turn = np.complex64(np.exp(-2j * np.pi * cycles * lag))
    before, after = unit * padded[: -2 * lag].conj() * turn, padded[2 * lag :] * unit.conj() * turn
    square, frequency, chirp = unit * unit, (before + after).imag, (after - before).imag
    bend = frequency * frequency
    mixer = [unit.real, unit.imag, square.real, square.imag]
    return np.array(
        [*mixer, frequency, bend, bend * frequency, bend * bend, chirp, chirp * frequency],
        np.float32,
    )
