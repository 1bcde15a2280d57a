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
        lead, parts = _padded(chips.size, start, step, count)
        parts[:, lead : lead + chips.size] = chips.real, chips.imag
        samples = np.empty(count, np.complex64)
        _shape(parts, self._table, float(start + lead), float(step), samples)
        return samples

    def match(self, samples: ComplexArray, start: float, step: float, count: int) -> ComplexArray:
        """The matched filter's output for ``count`` chips, from samples at start + n·step."""
        lead, parts = _padded(count, start, step, samples.size)
        samples = np.require(samples, np.complex64, ["C", "W"])
        _match(parts, self._table, float(start + lead), float(step), samples)
        real, imaginary = parts[:, lead : lead + count] * np.float32(step)
        return np.asarray(real + 1j * imaginary)

    @cached_property
    def slopes(self) -> FloatArray:
        """The time derivative of one chip's matched filter output, at the chips around it."""
        rows = self._table[:-1].astype(float)
        slopes = np.gradient(rows[:, ::-1].T.ravel()).reshape(-1, _PHASES).T
        return np.asarray(sum(map(np.convolve, slopes, rows)), np.float32)

    @cached_property
    def _table(self) -> FloatArray:
        """Row i holds the pulse at i/_PHASES after each of the chips within reach."""
        t = np.arange(_PHASES + 1)[:, None] / _PHASES + (REACH - 1 - np.arange(2 * REACH))
        # The form in sincs has no 0/0 at t = 0 or t = 1/(4β).
        beta = self.rolloff
        pulse = (1 - beta) * np.sinc((1 - beta) * t) + beta * (
            np.sinc(beta * t + 0.25) * np.cos(np.pi * (t + 0.25))
            + np.sinc(beta * t - 0.25) * np.cos(np.pi * (t - 0.25))
        )
        pulse *= np.sin(np.pi / 2 * np.minimum((REACH - np.abs(t)) / _TAPER, 1)) ** 2
        return np.asarray(pulse / np.sqrt(np.sum(pulse[1:] ** 2) / _PHASES), np.float32)


def _padded(chips: int, start: float, step: float, samples: int) -> tuple[int, FloatArray]:
    """Room for the real and imaginary parts of all chips that any sample reaches."""
    lead = REACH + max(math.ceil(-start), 0)
    end = max(chips, math.ceil(start + step * samples)) + REACH + 1
    return lead, np.zeros((2, lead + end), np.float32)


@jit
def _shape(
    parts: FloatArray, table: FloatArray, start: float, step: float, samples: ComplexArray
) -> None:
    for n in range(samples.size):
        position = (start + n * step) * _PHASES
        whole = np.uint64(position)
        first, row = whole // np.uint64(_PHASES) - np.uint64(REACH - 1), whole % np.uint64(_PHASES)
        late = np.float32(position - whole)
        real = imaginary = np.float32(0)
        for j in range(np.uint64(table.shape[1])):
            tap = table[row, j] + late * (table[row + np.uint64(1), j] - table[row, j])
            real += tap * parts[0, first + np.uint64(j)]
            imaginary += tap * parts[1, first + np.uint64(j)]
        samples[n] = complex(real, imaginary)


@jit
def _match(
    parts: FloatArray, table: FloatArray, start: float, step: float, samples: ComplexArray
) -> None:
    for n in range(samples.size):
        position = (start + n * step) * _PHASES
        whole = np.uint64(position)
        first, row = whole // np.uint64(_PHASES) - np.uint64(REACH - 1), whole % np.uint64(_PHASES)
        late = np.float32(position - whole)
        real, imaginary = samples[n].real, samples[n].imag
        for j in range(np.uint64(table.shape[1])):
            tap = table[row, j] + late * (table[row + np.uint64(1), j] - table[row, j])
            parts[0, first + np.uint64(j)] += tap * real
            parts[1, first + np.uint64(j)] += tap * imaginary
