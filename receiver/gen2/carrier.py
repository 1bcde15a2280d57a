"""Bringing the reader's carrier to rest, wherever it is and whenever it hops."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from bstag.typing import ComplexArray, FloatArray

# Long enough to tell the carrier from a subcarrier of 30 kHz; most frames hold no reader's pulse.
_FRAME_S = 0.4e-3
# The median over 16 ms ignores commands, and still follows a hop exactly.
_MEDIAN_FRAMES = 41
# A carrier stands this far above the mean of the spectrum and above every other line. Where the
# leakage was cancelled, the strongest lines are a subcarrier's two, which are equal.
_ABOVE_MEAN, _ABOVE_OTHERS = 10.0, 2.0
_LOBE_BINS = 3


def carrier_frequencies(samples: ComplexArray, sample_rate_hz: float) -> tuple[FloatArray, int]:
    """The carrier's frequency in cycles per sample for each frame, and the frames' length."""
    size = min(fft.next_fast_len(int(_FRAME_S * sample_rate_hz)), samples.size)
    frames = samples[: samples.size // size * size].reshape(-1, size)
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    power = np.abs(fft.fft(frames * window)) ** 2
    rows, peaks = np.arange(len(frames))[:, None], power.argmax(axis=1)
    lobe = (peaks[:, None] + np.arange(-_LOBE_BINS, _LOBE_BINS + 1)) % size
    below, top, above = np.sqrt(
        power[rows, lobe[:, _LOBE_BINS - 1 : _LOBE_BINS + 2]].T, dtype=float
    )
    clear = top**2 > _ABOVE_MEAN * power.mean(axis=1)
    power[rows, lobe] = 0
    clear &= top**2 > _ABOVE_OTHERS * power.max(axis=1)
    if clear.sum() < min(3, len(frames)) or not clear.any():
        return np.zeros(len(frames)), size
    # Exact for a tone under a Hann window.
    offsets = 2 * (above - below)[clear] / (below + 2 * top + above)[clear]
    measured = ((peaks[clear] + offsets) / size + 0.5) % 1 - 0.5
    steady = median_filter(measured, min(_MEDIAN_FRAMES, measured.size), mode="reflect")
    return steady[np.minimum(np.cumsum(clear) - clear, steady.size - 1)], size


def stop_carrier(samples: ComplexArray, sample_rate_hz: float) -> tuple[ComplexArray, float]:
    """The samples with the carrier at 0 Hz, and the median frequency in Hz that it had."""
    frequencies, size = carrier_frequencies(samples, sample_rate_hz)
    steps = np.append(frequencies, frequencies[-1])
    starts = (np.cumsum(steps) - steps) * size % 1
    cycles = (starts[:, None] + steps[:, None] * np.arange(size)).ravel()[: samples.size]
    return samples * phasors(cycles), float(np.median(frequencies)) * sample_rate_hz


def phasors(cycles: FloatArray) -> ComplexArray:
    """exp(−2πj·cycles), in single precision, which is many times faster."""
    angles = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.float32)
    turned = np.empty(angles.size, np.complex64)
    turned.real, turned.imag = np.cos(angles), np.sin(angles)
    return turned
