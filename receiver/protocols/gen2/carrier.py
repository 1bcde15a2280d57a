"""Bringing the reader's carrier to rest, wherever it is and whenever it hops."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from bstag.typing import BoolArray, ComplexArray, FloatArray

# A frame of 0.4 ms tells the carrier from a subcarrier of 30 kHz, and often holds no command.
_SLICE_S, _FRAME_SLICES = 12.5e-6, 32
# A median over 16 ms ignores commands, and still follows a hop exactly.
_STEADY_FRAMES = 41
# A carrier stands this far above the mean of the spectrum and above every other line. Where the
# leakage was cancelled, the strongest lines are a subcarrier's two, which are equal.
_ABOVE_MEAN, _ABOVE_OTHERS = 10.0, 2.0
_LOBE_BINS = 3
# In slices. The first lag spans ±5 kHz, or two bins; the second refines it.
_LAGS = (4, 32)
_MIN_COHERENCE = 0.3
_MIN_SPUR_FRAMES = 5
# Commands and replies make a carrier's level vary by this much more than noise makes an offset's.
_MORE_VARIED = 1.5


def stop_carrier(samples: ComplexArray, sample_rate_hz: float) -> ComplexArray:
    """Each antenna's row with the carrier at 0 Hz, and without the radio's DC offset and image.

    All rows are turned alike, which keeps the phase between them.
    """
    size = _frame_samples(sample_rate_hz)
    strongest, count = strongest_row(samples), samples.shape[1]
    frequencies = carrier_frequencies(samples[strongest], sample_rate_hz)
    if not frequencies.size:
        return samples
    turns = _turns(frequencies, size, count)
    samples = np.array([_without_spurs(row, turns, frequencies, size) * turns for row in samples])
    return samples * _turns(_residual_frequencies(samples[strongest], size), size, count)


def strongest_row(samples: ComplexArray) -> int:
    return int(np.linalg.norm(samples, axis=1).argmax())


def carrier_frequencies(samples: ComplexArray, sample_rate_hz: float) -> FloatArray:
    """For each frame, the carrier's frequency in cycles per sample; 0 if there is no carrier."""
    size = _frame_samples(sample_rate_hz)
    clear, measured, _ = _strongest_lines(np.abs(_spectra(samples, size)) ** 2)
    if clear.sum() <= clear.size // _STEADY_FRAMES:
        return np.zeros(clear.size)
    steady: FloatArray = median_filter(measured, min(_STEADY_FRAMES, measured.size))
    return np.asarray(steady.take(np.cumsum(clear) - clear, mode="clip"))


def dc_offset(samples: ComplexArray, sample_rate_hz: float) -> complex | None:
    """The radio's DC offset, if the samples show that the carrier is another line.

    The offset may well be the stronger of the two. But only the carrier is modulated.
    """
    size = _frame_samples(sample_rate_hz)
    peak = float(np.abs(samples.view(np.float32)).max())
    if samples.size < _MIN_SPUR_FRAMES * size or peak < 1e-30:
        return None
    spectra = _spectra(samples / peak, size)
    power = np.abs(spectra) ** 2
    power[:, [-1, 0, 1]] = 0  # all that a constant fills under a Hann window
    clear, measured, levels = _strongest_lines(power)
    apart = np.abs(measured) * size > _LOBE_BINS
    if apart.sum() < clear.size / 2:
        return None
    if np.std(levels[apart]) < _MORE_VARIED * np.std(np.abs(spectra[clear, 0][apart])):
        return None
    return _steady(spectra[clear, 0][apart]) * peak / (size / 2)


def phasors(cycles: FloatArray) -> ComplexArray:
    """exp(−2πj·cycles), in single precision, which is many times faster."""
    angles = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.float32)
    turned = np.empty(angles.size, np.complex64)
    turned.real, turned.imag = np.cos(angles), np.sin(angles)
    return turned


def _spectra(samples: ComplexArray, size: int) -> ComplexArray:
    return np.asarray(fft.fft(_frames(samples, size) * _hann(size)))


def _strongest_lines(power: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray]:
    """Which frames have one clear line; and for those, its cycles per sample and its level."""
    size = power.shape[1]
    rows, peaks = np.arange(len(power))[:, None], power.argmax(axis=1)
    lobe = (peaks[:, None] + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)) % size
    below, top, above = np.sqrt(power[rows, lobe[:, _LOBE_BINS - 1 : _LOBE_BINS + 2]].T)
    clear = top**2 > _ABOVE_MEAN * power.mean(axis=1)
    power[rows, lobe] = 0
    clear &= top**2 > _ABOVE_OTHERS * power.max(axis=1)
    # Exact for a tone under a Hann window.
    offsets = 2 * (above - below)[clear] / (below + 2 * top + above)[clear]
    return clear, ((peaks[clear] + offsets.astype(float)) / size + 0.5) % 1 - 0.5, top[clear]


def _residual_frequencies(samples: ComplexArray, size: int) -> FloatArray:
    """From the phase of the squared samples, which no pulse and no phase reversal changes."""
    slice_samples = size // _FRAME_SLICES
    frames = samples.size // size
    slices = _frames(samples[: frames * size], slice_samples) @ np.ones(slice_samples, np.complex64)
    total = np.zeros(frames)
    for lag in _LAGS:
        squares = (slices * _turns(total * slice_samples, _FRAME_SLICES, slices.size)) ** 2
        products = np.append(squares[lag:] * squares[:-lag].conj().astype(complex), np.zeros(lag))
        products = products.reshape(frames, -1)
        mean = uniform_filter1d(products.sum(axis=1), _STEADY_FRAMES)
        most = uniform_filter1d(np.abs(products).sum(axis=1), _STEADY_FRAMES)
        coherent = np.abs(mean) > _MIN_COHERENCE * most
        total += np.where(coherent, np.angle(mean), 0) / (4 * np.pi * lag * slice_samples)
    return total


def _without_spurs(
    samples: ComplexArray, turns: ComplexArray, frequencies: FloatArray, size: int
) -> ComplexArray:
    """A DC offset and the carrier's mirror image beat with the carrier like a subcarrier."""
    apart = np.abs(frequencies) * size > _LOBE_BINS
    if apart.sum() < _MIN_SPUR_FRAMES:
        return samples
    window = _hann(size) / np.float32(size / 2)
    frames, turned = _frames(samples, size)[apart], _frames(turns, size)[apart]
    carrier, image = (frames * turned) @ window, (frames * turned.conj()) @ window
    samples = samples - _steady(frames @ window)
    return samples - _steady(image * carrier / (np.abs(carrier) ** 2 + 1e-30)) * samples.conj()


def _steady(values: ComplexArray) -> complex:
    """The median, if it is clearly not zero."""
    median = complex(np.median(values.real), np.median(values.imag))
    return median if abs(median) > 4 * np.median(np.abs(values - median)) / values.size**0.5 else 0j


def _turns(frequencies: FloatArray, size: int, count: int) -> ComplexArray:
    """The phasors that undo a frequency for each frame, with no jump between frames."""
    steps = np.append(frequencies, frequencies[-1])
    starts = (np.cumsum(steps) - steps) * size % 1
    return phasors((starts[:, None] + steps[:, None] * np.arange(size)).ravel()[:count])


def _frame_samples(sample_rate_hz: float) -> int:
    return _FRAME_SLICES * max(round(_SLICE_S * sample_rate_hz), 1)


def _frames(samples: ComplexArray, size: int) -> ComplexArray:
    return samples[: samples.size // size * size].reshape(-1, size)


def _hann(size: int) -> FloatArray:
    return np.hanning(size + 1)[:-1].astype(np.float32)
