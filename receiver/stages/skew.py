"""Notice that I and Q were taken at different times, as by many sound cards, and align them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import block_means
from receiver.stages.carrier import Survey, wrap

_LONGEST_LAG = 3
_EXCERPT_CHIPS, _MOST_SAMPLES = 2**12, 2**18
_PIECES = 32  # whose scatter says how sure a difference is
_SURE = 4.5  # standard deviations
_MIXER_ERROR = 0.24  # no mixer's Q is further from its I than this: 14°, or 2 dB
_OVER_FLOOR = 30.0
_NEAR_DC = 0.5  # symbol rates; nearer than this, the tag's signal and its image lie on each other


@dataclass(frozen=True)
class IqSkew:
    """IQ timing skew of whole samples.

    With an offset carrier, the skew leaves an image that grows with frequency. With a carrier near
    DC, a tag's steps come at one instant in I and in Q, so the fourth-order cross-cumulant of their
    differences is largest at the right lag. Nothing need be known of what the tag sends.
    """

    lag_samples: int = 0
    """Q is late by this many samples."""

    @classmethod
    def fit(cls, samples: ComplexArray, samples_per_chip: float) -> Self:
        """From one channel, of which the middle is used."""
        count = min(samples.size, int(_EXCERPT_CHIPS * samples_per_chip), _MOST_SAMPLES)
        samples = samples[(samples.size - count) // 2 :][:count]
        if count < 8 * _PIECES * samples_per_chip or not samples.imag.any():
            return cls()
        survey = Survey(samples, samples_per_chip)
        lines = survey.lines[:3]
        # The strongest line may be the mixer's DC, which has no image.
        offset = [f.cycles for f in lines if abs(wrap(2 * f.cycles)) > 4 * survey.resolution_cycles]
        for cycles in offset[:1]:
            if lag := _by_image(samples, survey, cycles, samples_per_chip):
                return cls(lag)
        if not lines or lines[0].power < np.mean(np.abs(samples) ** 2) / 4:
            return cls()
        middle = survey.centroid_cycles(1 / samples_per_chip)
        if max(abs(lines[0].cycles), abs(middle) / 2) * samples_per_chip > _NEAR_DC:
            return cls()
        return cls(_by_steps(samples, lines[0].cycles, samples_per_chip))

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """The samples, in rows or as one, with Q moved to its place. Its last value is held."""
        if not (lag := self.lag_samples) or samples.shape[-1] <= abs(lag):
            return samples
        aligned = samples.copy()
        if lag > 0:
            aligned.imag[..., :-lag] = samples.imag[..., lag:]
        else:
            aligned.imag[..., -lag:] = samples.imag[..., :lag]
        return aligned

    @property
    def estimates(self) -> dict[str, float]:
        """The lag, if there is one."""
        return {"iq_skew_samples": float(self.lag_samples)} if self.lag_samples else {}


def _by_image(samples: ComplexArray, survey: Survey, cycles: float, samples_per_chip: float) -> int:
    """The lag that leaves the carrier this image, if no mixer could."""
    carrier, mirror = survey.amplitude(cycles), survey.amplitude(-cycles)
    if abs(mirror) ** 2 < _OVER_FLOOR * survey.floor(-cycles):
        return 0
    # Q against I is (1 − image*) / (1 + image*), and a lag turns it by −2π·f·lag.
    ratio = (carrier - mirror.conjugate()) / (carrier + mirror.conjugate())
    lags = np.array(sorted(range(-_LONGEST_LAG, _LONGEST_LAG + 1), key=abs))
    left = np.abs(ratio * np.exp(2j * np.pi * cycles * lags) - 1)
    best = int(np.argmax(left < left.min() + 0.01))
    if not best or left[best] > _MIXER_ERROR / 2:
        return 0
    if left[0] > _MIXER_ERROR:
        return int(lags[best])
    # A mixer's image is the same at all frequencies. That of a lag grows across the tag's band.
    wave = tone(cycles, 0, samples.size)
    before, after = (
        _image_slopes(IqSkew(lag).apply(samples), wave, samples_per_chip) for lag in (0, lags[best])
    )
    sure = abs(before.mean()) > _SURE * before.std() / _PIECES**0.5
    return int(lags[best]) if sure and abs(after.mean()) < abs(before.mean()) / 2 else 0


def _image_slopes(samples: ComplexArray, wave: ComplexArray, per_chip: float) -> ComplexArray:
    """In each piece, how the image of the tag's signal goes with that signal's slope."""
    taper = np.hanning(samples.size).astype(np.float32)
    image = np.dot(wave * taper, samples) / np.vdot(wave * taper, samples).conjugate()
    samples = samples - np.complex64(image) * samples.conj()
    baseband = (samples - np.average(samples, weights=taper)) * wave.conj()
    pieces = baseband[: baseband.size // _PIECES * _PIECES].reshape(_PIECES, -1)
    baseband = (pieces - pieces.mean(axis=1, keepdims=True)).ravel()
    width = max(round(per_chip / 3), 1)
    slopes = _differences(baseband, width)
    slopes = slopes[1:] + slopes[:-1]  # each is then centred on a sample
    products = slopes * (baseband * wave[: baseband.size] ** 2)[width:][: slopes.size]
    return np.asarray(block_means(products, products.size // _PIECES)[:_PIECES])


def _by_steps(samples: ComplexArray, cycles: float, samples_per_chip: float) -> int:
    """Go on from lag to lag while the steps get sharper beyond doubt."""
    # The carrier itself would show in the differences.
    size = samples.size // _PIECES
    rows, waves = (
        x[: size * _PIECES].reshape(-1, size) for x in (samples, tone(cycles, 0, samples.size))
    )
    for wave in (waves, waves.conj()):
        rows = rows - wave * np.mean(rows * wave.conj(), axis=1, keepdims=True)
    samples = rows.ravel()

    def sharpness(lag: int) -> FloatArray:
        baseband = IqSkew(lag).apply(samples)[_LONGEST_LAG:-_LONGEST_LAG]
        steps = _differences(baseband, max(round(samples_per_chip / 3), 1))
        pieces = steps[: steps.size // _PIECES * _PIECES].reshape(_PIECES, -1)
        i, q = pieces.real, pieces.imag
        both, ii, qq, iq = (np.mean(x, axis=1) for x in ((i * q) ** 2, i * i, q * q, i * q))
        return np.asarray(both - ii * qq - 2 * iq**2)

    best = sharpness(0)
    for sign in (1, -1):
        lag = 0
        while abs(lag) < _LONGEST_LAG:
            gains = (other := sharpness(lag + sign)) - best
            if gains.mean() <= _SURE * gains.std() / _PIECES**0.5:
                break
            lag, best = lag + sign, other
        if lag and best.mean() > _SURE * best.std() / _PIECES**0.5:
            return lag
    return 0


def _differences(baseband: ComplexArray, width: int) -> ComplexArray:
    """The sum of the ``width`` samples after each boundary, less that of those before it."""
    sums = np.append(0, np.cumsum(baseband, dtype=complex))
    return np.asarray(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
