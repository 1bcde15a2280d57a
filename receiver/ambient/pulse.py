"""The source's pulse: from chips to a waveform at any instants, and the matched filter back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray

REACH = 12
"""The pulse ends this many chips either side of its centre."""

_PHASES = 256  # per chip; interpolating between them is right to −90 dB
_LANES = 8  # a dot product of a multiple of this length is all vector instructions
_TAPER = 6  # chips at each end that fade to zero, so that the spectrum has no slow tail


@dataclass(frozen=True)
class Pulse:
    """A root-raised cosine of unit energy. Chip k is centred on time k; times are in chips.

    >>> pulse, chips = Pulse(0.25), np.resize([1, 1j, -1, -1, 1j], 100)
    >>> waveform = pulse.shape(chips, start=0, step=0.4, count=250)
    >>> bool(abs(pulse.match(waveform, start=0, step=0.4, count=100) - chips)[20:80].max() < 0.01)
    True
    """

    rolloff: float

    def shape(self, chips: ComplexArray, start: float, step: float, count: int) -> ComplexArray:
        """The waveform at the times start + n·step. Chips beyond the array are zero."""
        return _resample(chips, self._table, start, step, count)

    def match(self, samples: ComplexArray, start: float, step: float, count: int) -> ComplexArray:
        """The matched filter's output for ``count`` chips, from samples at start + n·step."""
        taps = _LANES * math.ceil(2 * (REACH / step + 1) / _LANES)
        times = _times(math.ceil(_PHASES * step), taps) * step
        table = np.interp(times, np.arange(self._curve.size) / _PHASES - REACH, self._curve * step)
        return _resample(samples, table.astype(np.float32), -start / step, 1 / step, count)

    @cached_property
    def slopes(self) -> FloatArray:
        """The time derivative of one chip's matched filter output, at the chips around it."""
        rows = self._table[:-1].astype(float)
        slopes = np.gradient(rows[:, ::-1].T.ravel()).reshape(-1, _PHASES).T
        return np.asarray(sum(map(np.convolve, slopes, rows)), np.float32)

    @cached_property
    def _curve(self) -> FloatArray:
        """The pulse from −REACH to REACH, in steps of 1/_PHASES."""
        return np.append(self._table[:-1, ::-1].T.ravel(), 0)

    @cached_property
    def _table(self) -> FloatArray:
        """Row i holds the pulse at i/_PHASES after each of the chips within reach."""
        t = _times(_PHASES, 2 * REACH)
        # The form in sincs has no 0/0 at t = 0 or t = 1/(4β).
        beta = self.rolloff
        pulse = (1 - beta) * np.sinc((1 - beta) * t) + beta * (
            np.sinc(beta * t + 0.25) * np.cos(np.pi * (t + 0.25))
            + np.sinc(beta * t - 0.25) * np.cos(np.pi * (t - 0.25))
        )
        pulse *= np.sin(np.pi / 2 * np.minimum((REACH - np.abs(t)) / _TAPER, 1)) ** 2
        return np.asarray(pulse / np.sqrt(np.sum(pulse[1:] ** 2) / _PHASES), np.float32)


def _times(phases: int, taps: int) -> FloatArray:
    """Row i: how long after each of the nearest values an instant lies, i/phases after one."""
    return np.arange(phases + 1)[:, None] / phases + (taps // 2 - 1 - np.arange(taps))


def _resample(
    values: ComplexArray, table: FloatArray, start: float, step: float, count: int
) -> ComplexArray:
    """A polyphase filter's output at the places start + n·step. Beyond the values are zeros."""
    half = table.shape[1] // 2
    lead = half + max(math.ceil(-start), 0)
    parts = np.empty((2, lead + max(values.size, math.ceil(start + step * count)) + half + 1), "f")
    parts[:, :lead] = parts[:, lead + values.size :] = 0
    parts[0, lead : lead + values.size] = values.real
    parts[1, lead : lead + values.size] = values.imag
    lines, out = np.stack([table[:-1], np.diff(table, axis=0)], 1), np.empty(count, np.complex64)
    _filter(parts, lines, float(start + lead - (half - 1)), float(step), out)
    return out


@jit
def _filter(
    parts: FloatArray, lines: FloatArray, start: float, step: float, out: ComplexArray
) -> None:
    for n in range(out.size):
        place = start + n * step
        first = np.int64(place)
        phase = (place - first) * lines.shape[0]
        row = min(np.int64(phase), lines.shape[0] - 1)
        late = np.float32(phase - row)
        real = imaginary = np.float32(0)
        for j in range(np.uint64(lines.shape[2])):
            tap = lines[np.uint64(row), 0, j] + late * lines[np.uint64(row), 1, j]
            real += tap * parts[0, np.uint64(first) + j]
            imaginary += tap * parts[1, np.uint64(first) + j]
        out[n] = complex(real, imaginary)
