"""Find the carrier, and the other lines of the spectrum."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import vertex

_SURVEY_SYMBOLS = 4096
_MAIN_LOBE_BINS = 5  # of the window, to each side
_LINE_OVER_FLOOR = 40.0  # noise passes this about once in 1e12 bins
_FLOOR_BINS = 128  # the floor is a median over this many
_MAX_LINES = 8
_SMEARED_OVER_FLOOR = 1e3  # a carrier whose phase often jumps is a hump, and not a line


@dataclass(frozen=True)
class SpectralLine:
    """A tone, in cycles per sample, and its power."""

    cycles: float
    power: float


class Survey:
    """The spectrum of the middle of a stretch of samples, and the lines in it, strongest first."""

    def __init__(self, samples: ComplexArray, samples_per_symbol: float) -> None:
        wanted = min(samples.size, max(int(_SURVEY_SYMBOLS * samples_per_symbol), 2**15), 2**22)
        self._size = size = 1 << (wanted.bit_length() - 1)
        self._start = (samples.size - size) // 2
        self._windowed = samples[self._start : self._start + size] * _window(size)
        self._power = np.abs(fft.fft(self._windowed)) ** 2
        width = min(_FLOOR_BINS, size // 4)
        cells = self._power.reshape(-1, width)[:, ::4]
        medians = np.sort(cells, axis=1)[:, cells.shape[1] // 2] / np.log(2)
        medians = np.maximum(medians, np.maximum(np.roll(medians, 1), np.roll(medians, -1)))
        # The window's side lobes, and rounding, lie about 92 dB under the strongest line.
        self._floor = np.maximum(np.repeat(medians, width), 1e-10 * self._power.max())
        self.resolution_cycles = _MAIN_LOBE_BINS / size
        self.lines = self._find_lines()

    def amplitude(self, cycles: float) -> complex:
        """The complex amplitude, at the stretch's first sample, of the tone at this frequency."""
        return complex(np.vdot(tone(cycles, self._start, self._size), self._windowed))

    def floor(self, cycles: float) -> float:
        """The power that the continuous spectrum puts into :meth:`amplitude` here."""
        return float(self._floor[round(cycles * self._size) % self._size])

    def band_power(
        self, cycles: float, width_cycles: float, without: Iterable[float] = ()
    ) -> float:
        """The power in a band, but for the lines at its centre and at ``without``."""
        reach = max(int(width_cycles * self._size / 2), 2 * _MAIN_LOBE_BINS)
        offsets = np.arange(-reach, reach + 1)
        for line in (cycles, *without):
            offsets = offsets[abs(offsets - wrap(line - cycles) * self._size) > _MAIN_LOBE_BINS]
        bins = (round(cycles * self._size) + offsets) % self._size
        return float(self._power[bins].sum() / (self._size * np.sum(_window(self._size) ** 2)))

    def has_dominant_line(self, cycles: float, width_cycles: float) -> bool:
        """Whether a line in this band is stronger than all else around it."""
        return any(
            line.power > self.band_power(line.cycles, width_cycles)
            for line in self.lines
            if abs(wrap(line.cycles - cycles)) < width_cycles / 2
        )

    def centroid_cycles(self, width_cycles: float) -> float:
        """The centre of the strongest band of this width, whether or not it holds a line."""
        power = np.minimum(self._power, _LINE_OVER_FLOOR * self._floor)
        places = np.arange(self._size) / self._size
        shape = np.sinc(((places + 0.5) % 1 - 0.5) / width_cycles) ** 2
        match = fft.irfft(fft.rfft(power) * fft.rfft(shape), self._size)
        return wrap(float(places[np.argmax(match)]))

    def peak_cycles(self) -> float:
        """The highest peak but for DC, even if it is too broad for a line."""
        apart = self._power[2 * _MAIN_LOBE_BINS : -2 * _MAIN_LOBE_BINS]
        peak = int(np.argmax(apart))
        stands_out = apart[peak] > _SMEARED_OVER_FLOOR * np.median(apart[:: apart.size // 512 | 1])
        return wrap((peak + 2 * _MAIN_LOBE_BINS) / self._size) if stands_out else 0.0

    def _find_lines(self) -> list[SpectralLine]:
        power = np.where(self._power > _LINE_OVER_FLOOR * self._floor, self._power, 0)
        lines: list[SpectralLine] = []
        while len(lines) < _MAX_LINES and power[peak := int(np.argmax(power))] > 0:
            around = np.arange(peak - _MAIN_LOBE_BINS, peak + _MAIN_LOBE_BINS + 1) % self._size
            offset = vertex(self._power[around[_MAIN_LOBE_BINS - 1 : _MAIN_LOBE_BINS + 2]])
            lines.append(SpectralLine(wrap((peak + offset) / self._size), float(power[peak])))
            power[around] = 0
        return lines


def carrier_candidates(survey: Survey, nominal_cycles: float | None, count: int = 3) -> list[float]:
    """The frequencies that may be the carrier, the most likely first.

    The strongest line is the carrier, unless it is at DC and the carrier was put elsewhere.
    """
    cycles = [line.cycles for line in survey.lines[:count]]
    if nominal_cycles is not None and abs(nominal_cycles) > survey.resolution_cycles:
        cycles.sort(key=lambda line: abs(line) < survey.resolution_cycles)
    peak = survey.peak_cycles()
    if peak and all(abs(line) < survey.resolution_cycles for line in cycles):
        cycles.append(peak)
    return cycles or [nominal_cycles or 0.0]


def wrap(cycles: float) -> float:
    """The same sampled frequency, between −0.5 and 0.5."""
    return (cycles + 0.5) % 1 - 0.5


@lru_cache(maxsize=4)
def _window(size: int) -> FloatArray:
    """Four-term Blackman-Harris, with a sum of one."""
    angle = 2 * np.pi * np.arange(size) / size
    terms = (0.35875, -0.48829, 0.14128, -0.01168)
    window = np.sum([a * np.cos(k * angle) for k, a in enumerate(terms)], axis=0)
    return np.asarray(window / window.sum(), np.float32)
