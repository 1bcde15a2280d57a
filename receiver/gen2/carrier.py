"""Bringing the reader's carrier to rest, wherever it is and whenever it hops."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from bstag.typing import ComplexArray, FloatArray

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


def stop_carrier(samples: ComplexArray, sample_rate_hz: float) -> ComplexArray:
    """The samples with the carrier at 0 Hz, and without the receiver's DC offset and image."""
    size = _frame_samples(sample_rate_hz)
    frequencies = carrier_frequencies(samples, sample_rate_hz)
    if not frequencies.size:
        return samples
    turns = _turns(frequencies, size, samples.size)
    samples = _without_spurs(samples, turns, frequencies, size) * turns
    return samples * _turns(_residual_frequencies(samples, size), size, samples.size)


def carrier_frequencies(samples: ComplexArray, sample_rate_hz: float) -> FloatArray:
    """For each frame, the carrier's frequency in cycles per sample; 0 if there is no carrier."""
    size = _frame_samples(sample_rate_hz)
    frames = _frames(samples, size)
    power = np.abs(fft.fft(frames * _hann(size))) ** 2
    rows, peaks = np.arange(len(frames))[:, None], power.argmax(axis=1)
    lobe = (peaks[:, None] + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)) % size
    below, top, above = np.sqrt(power[rows, lobe[:, _LOBE_BINS - 1 : _LOBE_BINS + 2]].T)
    clear = top**2 > _ABOVE_MEAN * power.mean(axis=1)
    power[rows, lobe] = 0
    clear &= top**2 > _ABOVE_OTHERS * power.max(axis=1)
    if clear.sum() <= len(frames) // _STEADY_FRAMES:
        return np.zeros(len(frames))
    # Exact for a tone under a Hann window.
    offsets = 2 * (above - below)[clear] / (below + 2 * top + above)[clear]
    measured = ((peaks[clear] + offsets.astype(float)) / size + 0.5) % 1 - 0.5
    steady: FloatArray = median_filter(measured, min(_STEADY_FRAMES, measured.size))
    return np.asarray(steady.take(np.cumsum(clear) - clear, mode="clip"))


def phasors(cycles: FloatArray) -> ComplexArray:
    """exp(−2πj·cycles), in single precision, which is many times faster."""
    angles = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.float32)
    turned = np.empty(angles.size, np.complex64)
    turned.real, turned.imag = np.cos(angles), np.sin(angles)
    return turned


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
