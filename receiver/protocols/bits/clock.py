"""The chip clock, from the spectral line in the energy of the edges. No data are used."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bstag.tone import tone
from bstag.typing import FloatArray
from receiver.dsp.smoothing import between_blocks, vertex
from receiver.protocols.bits.keying import Stream
from receiver.protocols.bits.lines import phase_of

MIN_CHIP = 1.98
"""Samples."""

_BLOCK_CHIPS = 8
_RATE_RANGE = 0.025  # by which the rate may differ from the one that is expected
_OWN_RATE_CHIPS = 128  # a shorter packet takes its rate from the whole window
_SEGMENT_CELLS = 4096  # about 700 chips: short enough for a clock that drifts by 0.1 %
_SIGMAS = 3.8
_OCTAVES = 4


class Clock:
    """The phase of the line at each nominal chip of a stream."""

    def __init__(self, stream: Stream) -> None:
        energy, first, cell = stream.edge_energy()
        self._chip, self._size = stream.chip, stream.size
        mean, cycles = energy.mean(), cell / stream.chip
        turning = (energy - mean) * tone(-cycles, 0, energy.size)
        starts = np.arange(0, energy.size, 1 / cycles).astype(np.intp)
        self._phasors = np.add.reduceat(turning, starts)
        self._phasors *= np.exp(-2j * np.pi * first / stream.chip)
        self._first = first + stream.chip / 2
        blocks = self._blocks(self._phasors, 2 * _BLOCK_CHIPS)
        together = np.vdot(blocks[:-1], blocks[1:])
        self._offset = float(np.angle(together)) / (4 * np.pi * _BLOCK_CHIPS)
        size = max(blocks.size - 1, 1) * (2 * _BLOCK_CHIPS * float(mean) / cycles) ** 2
        self.coherence = float(np.sqrt(abs(together) / (size + 1e-300)))
        """The share of the edges' energy that is in the line."""

    @cached_property
    def throughout(self) -> FloatArray:
        """The edges of a tag that sends all the time."""
        return self.edges(0, self._size)

    def edges(self, start: float, stop: float) -> FloatArray:
        """The times between chips from ``start`` to ``stop``, as that stretch alone shows them."""
        stop = min(stop, self._size)
        first, last = (max(round((t - self._first) / self._chip), 0) for t in (start, stop))
        phasors = self._phasors[first : last + 1]
        if phasors.size < _OWN_RATE_CHIPS:
            turns = self._offset * np.arange(phasors.size)
            phase = np.angle(phasors @ np.exp(-2j * np.pi * turns)) / (2 * np.pi)
            times = np.array([start, stop])
            turns = phase + self._offset * ((times - self._first) / self._chip - first)
        else:
            block = _BLOCK_CHIPS * (1 + (phasors.size > 1024))
            blocks = self._blocks(phasors, block)
            phases = phase_of(blocks, _RATE_RANGE * block)
            times = np.linspace(start, stop, blocks.size + 2)
            places = (times - self._first) / self._chip - first
            turns = between_blocks(phases, block, places) / (2 * np.pi)
        counts = np.maximum.accumulate(times / self._chip + turns)
        return np.asarray(np.interp(np.arange(np.ceil(counts[0]), counts[-1]), counts, times))

    @staticmethod
    def _blocks(phasors: np.ndarray, block: int) -> np.ndarray:
        return np.asarray(phasors[: phasors.size // block * block].reshape(-1, block).sum(axis=1))


@dataclass(frozen=True)
class ClockLine:
    """A chip length that the edges suggest."""

    chip: float
    coherence: float
    """The share of the edges' energy that is in the line."""
    sigmas: float
    """How far it stands above the spectrum around it."""


def clock_lines(energy: FloatArray, cell: int, span: int) -> list[ClockLine]:
    """The strongest lines in ``energy``, the squared changes over ``span`` samples to each side.

    A repeating pattern has a line at each multiple of its own rate. Only at the chip rate, and at
    the multiples of that, do all edges add up in phase.
    """
    size = min(_SEGMENT_CELLS, energy.size)
    mean = float(energy.mean())
    if size < 64 or not mean > 0:
        return []
    rows = np.lib.stride_tricks.sliding_window_view(energy / mean - 1, size)[:: size // 2]
    window = np.hanning(size).astype(np.float32)
    padded = fft.next_fast_len(size, real=True) * 2
    power = np.mean(np.abs(fft.rfft(rows * (window / window.sum()), padded)) ** 2, axis=0)
    power = np.append(power, power[-2])
    looks, lines = (len(rows) + 1) / 2, []
    for octave in range(_OCTAVES):
        high = min(int(padded * cell / (2 * span * 2**octave) * 1.05), power.size - 2)
        low = max(int(high / 2.2), 24)
        if high - low < 8:
            break
        band = power[low - 1 : high + 2]
        peaks = np.flatnonzero((band[1:-1] > band[:-2]) & (band[1:-1] >= band[2:]))
        floor = np.partition(band, band.size // 2)[band.size // 2] + 1e-12
        for peak in peaks[np.argsort(-band[peaks + 1])[:2]]:
            # The cube root of a mean of squares is nearly Gaussian.
            sigmas = 3 * np.sqrt(looks) * (np.cbrt(band[peak + 1] / floor) - 1)
            chip = padded * cell / (low + peak + vertex(band[peak : peak + 3]))
            if sigmas > _SIGMAS and chip >= MIN_CHIP:
                lines.append(ClockLine(float(chip), float(np.sqrt(band[peak + 1])), float(sigmas)))
    strongest = max((line.coherence for line in lines), default=0.0)
    return [line for line in lines if line.coherence > 0.55 * strongest]
