"""Bringing the reader's carrier to rest, wherever it is and whenever it hops."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from bstag.jit import jit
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
_PROBED_FRAMES = 128  # show a spur, or the level of a row
_SPARSE = 7  # one frame in so many shows that a carrier holds still


def stop_carrier(samples: ComplexArray, sample_rate_hz: float) -> ComplexArray:
    """Each antenna's row with the carrier at 0 Hz, and without the radio's DC offset and image.

    All rows are turned alike, which keeps the phase between them.
    """
    size = _frame_samples(sample_rate_hz)
    strongest, count = strongest_row(samples), samples.shape[1]
    frequencies = carrier_frequencies(samples[strongest], sample_rate_hz)
    if not frequencies.size:
        return samples
    stopped = np.empty(samples.shape, np.complex64)
    slices = np.empty((len(samples), count // size * _FRAME_SLICES), np.complex64)
    for row, out, sums in zip(samples, stopped, slices, strict=True):
        _turn(row, frequencies, size, *_spurs(row, frequencies, size), out, sums)
    if (residual := _residual_frequencies(slices[strongest], size)).any():
        for out, sums in zip(stopped, slices, strict=True):
            _turn(out, residual, size, 0j, 0j, out, sums)
    return stopped


def strongest_row(samples: ComplexArray) -> int:
    return int(np.abs(samples[:, ::_SPARSE]).sum(axis=1).argmax()) if len(samples) > 1 else 0


def carrier_frequencies(samples: ComplexArray, sample_rate_hz: float) -> FloatArray:
    """For each frame, the carrier's frequency in cycles per sample; 0 if there is no carrier."""
    size = _frame_samples(sample_rate_hz)
    frames = _frames(samples, size)
    if len(frames) > _STEADY_FRAMES * _SPARSE:
        clear, measured, _ = _strongest_lines(_power(frames[::_SPARSE]))
        if clear.mean() > 0.5 and np.ptp(median_filter(measured, 3)) * size < 0.5:
            return np.full(len(frames), np.median(measured))
    clear, measured, _ = _strongest_lines(_power(frames))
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
    spectra = fft.fft(_frames(samples, size) * (_hann(size) / peak))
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


def _power(frames: ComplexArray) -> FloatArray:
    peak = float(np.abs(frames[:, ::_SPARSE]).max(initial=1e-30))
    return np.asarray(np.abs(fft.fft(frames * (_hann(frames.shape[1]) / peak))) ** 2)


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


def _residual_frequencies(slices: ComplexArray, size: int) -> FloatArray:
    """From the phase of the squared samples, which no pulse and no phase reversal changes."""
    slice_samples, total = size // _FRAME_SLICES, np.zeros(slices.size // _FRAME_SLICES)
    for lag in _LAGS:
        products, sizes = _products(slices, lag)
        products *= np.exp(-4j * np.pi * lag * slice_samples * total)
        mean = uniform_filter1d(products, _STEADY_FRAMES)
        coherent = np.abs(mean) > _MIN_COHERENCE * uniform_filter1d(sizes, _STEADY_FRAMES)
        total += np.where(coherent, np.angle(mean), 0) / (4 * np.pi * lag * slice_samples)
    return total


@jit
def _products(slices: ComplexArray, lag: int) -> tuple[ComplexArray, FloatArray]:
    """For each frame: the sum of (later·conj(earlier))², and of its size."""
    frames = slices.size // _FRAME_SLICES
    products, sizes = np.zeros(frames, np.complex128), np.zeros(frames)
    for n in range(slices.size - lag):
        turn = np.complex128(slices[n + lag]) * slices[n].conjugate()
        products[n // _FRAME_SLICES] += turn * turn
        sizes[n // _FRAME_SLICES] += turn.real**2 + turn.imag**2
    return products, sizes


def _spurs(samples: ComplexArray, frequencies: FloatArray, size: int) -> tuple[complex, complex]:
    """The DC offset, and the image over the carrier. Each beats with it like a subcarrier."""
    apart = np.flatnonzero(np.abs(frequencies) * size > _LOBE_BINS)
    if apart.size < _MIN_SPUR_FRAMES:
        return 0j, 0j
    apart = apart[:: apart.size // _PROBED_FRAMES + 1]
    frames = _frames(samples, size)[apart] * (_hann(size) / np.float32(size / 2))
    turns = phasors(np.outer(frequencies[apart], np.arange(size)).ravel()).reshape(-1, size)
    carrier, image = ((frames * t).sum(axis=1).astype(complex) for t in (turns, turns.conj()))
    return _steady(frames.sum(axis=1)), _steady(image * carrier / (np.abs(carrier) ** 2 + 1e-300))


def _steady(values: ComplexArray) -> complex:
    """The median, if it is clearly not zero."""
    median = complex(np.median(values.real), np.median(values.imag))
    return median if abs(median) > 4 * np.median(np.abs(values - median)) / values.size**0.5 else 0j


@jit
def _turn(
    samples: ComplexArray,
    frequencies: FloatArray,
    size: int,
    offset: complex,
    image: complex,
    out: ComplexArray,
    slices: ComplexArray,
) -> None:
    """Take off the spurs, and undo each frame's frequency with no jump. Sum each slice as well."""
    length, phasor, stride, last = size // _FRAME_SLICES, 1 + 0j, 1 + 0j, np.inf
    table, level, mirror = np.empty(length, np.complex64), np.complex64(offset), np.complex64(image)
    for piece in range(-(-samples.size // length)):
        frequency = frequencies[min(piece // _FRAME_SLICES, frequencies.size - 1)]
        if frequency != last:
            step, stride, last = np.exp(-2j * np.pi * frequency), 1 + 0j, frequency
            for n in range(length):
                table[n] = stride
                stride *= step
        first, start, total = np.uint64(piece * length), np.complex64(phasor), np.complex64(0)
        for n in range(min(length, samples.size - piece * length)):
            value = samples[first + np.uint64(n)] - level
            value = (value - mirror * value.conjugate()) * (table[n] * start)
            out[first + np.uint64(n)] = value
            total += value
        if piece < slices.size:
            slices[piece] = total
        phasor *= stride


def _frame_samples(sample_rate_hz: float) -> int:
    return _FRAME_SLICES * max(round(_SLICE_S * sample_rate_hz), 1)


def _frames(samples: ComplexArray, size: int) -> ComplexArray:
    return samples[: samples.size // size * size].reshape(-1, size)


def _hann(size: int) -> FloatArray:
    return np.hanning(size + 1)[:-1].astype(np.float32)
