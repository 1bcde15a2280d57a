"""Estimate the direct path from the source, and take it out of one antenna's samples."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.ambient.paths import CACHED_SAMPLES, Delays
from receiver.dsp.selection import select
from receiver.dsp.smoothing import smooth, spread, strongest_line

_BLOCK_SYMBOLS = 16  # of the tag, whose data are the noise against which the path is followed
_MOST_ROUNDS = 3  # single precision leaves about −50 dB, and each round fits what is left
_FIT_ERROR = 1e-2  # of the power: a round does not look for taps that its own error could explain
_SPUR_SAMPLES = 2**16
_SPUR_SIGNIFICANCE = 25.0  # times the power of one bin within the source's band


class Cancelled(NamedTuple):
    """What is left of one antenna's samples: the tag's modulation about its mean, and noise."""

    residual: ComplexArray
    """Zero outside the source's valid samples."""
    turns: ComplexArray
    """By these, one a block, the valid samples were steadied against the direct path's phase."""


@dataclass(frozen=True, eq=False)
class DirectPath:
    """The source as it reaches one antenna, and what the front end adds: a sparse FIR filter.

    Its taps, the mixer's DC and the IQ image are fitted by least squares. Its slow gain is not
    part of the estimate: a Wiener smoother follows that wherever the path is cancelled.
    """

    taps: ComplexArray
    """They include the mean of the tag's reflection, which looks just the same."""
    dc: complex
    image: complex
    """The gain of the mirror image that IQ imbalance made."""
    spur_cycles: float | None
    """The frequency of a stray tone, from the source's carrier."""
    carrier_cycles: float
    """By this frequency the samples were mixed down."""
    block: int
    """The gain is followed in blocks of so many samples."""

    @classmethod
    def fit(
        cls,
        samples: ComplexArray,
        source: Delays,
        carrier_cycles: float,
        samples_per_symbol: float,
        taps: ComplexArray | None = None,
    ) -> Self:
        """Fit the source's excerpt of samples that were mixed down by ``carrier_cycles``.

        Earlier ``taps`` change only as far as the excerpt proves.
        """
        part, block = source.excerpt, round(_BLOCK_SYMBOLS * samples_per_symbol)
        turns = np.exp(-1j * np.angle(_follow(samples[part], source.aligned[part], block)))
        turn = spread(turns, (block - 1) / 2, block, part.stop - part.start)
        steady = samples[part] * turn
        rounds = _MOST_ROUNDS if taps is None else 1
        taps = np.zeros(source.lags.size, complex) if taps is None else taps
        direct = source.filter(taps, part)
        rest = steady - direct
        for _ in range(rounds):
            change = _proven_taps(rest, source, part.start)
            if not change.any():
                break
            taps = taps + change
            direct = source.filter(taps, part)
            np.subtract(steady, direct, out=rest)
        _remove_drifting(rest, direct, block)

        turn *= tone(-carrier_cycles, part.start, rest.size)
        dc = _remove(rest, turn)
        turn *= turn
        turn *= steady.conj()
        # A real source on the centre frequency is nearly its own image.
        alike = _remove(turn, direct)
        image = _remove(rest, turn)
        spur_cycles = _spur(rest, source)
        if spur_cycles is not None:
            _remove_drifting(rest, tone(spur_cycles, 0, rest.size), block)
        # What has just been taken out may have hidden the weakest taps.
        taps = taps * (1 - image * alike) + _proven_taps(rest, source, part.start)
        return cls(taps, dc, image, spur_cycles, carrier_cycles, block)

    def apply(self, samples: ComplexArray, source: Delays) -> Cancelled:
        """Take it out of all the valid samples."""
        valid, residual = source.valid, np.empty(samples.size, np.complex64)
        residual[: valid.start] = residual[valid.stop :] = 0
        rest, direct, mixed = residual[valid], source.filter(self.taps, valid), samples[valid]
        mixer = tone(-self.carrier_cycles, 0, CACHED_SAMPLES)
        for first in range(0, rest.size, CACHED_SAMPLES):
            part = slice(first, first + CACHED_SAMPLES)
            ahead = cmath.exp(-2j * math.pi * self.carrier_cycles * (valid.start + first))
            faults = np.conjugate(mixed[part], out=rest[part])
            faults *= mixer[: faults.size]
            faults *= -self.image * ahead**2
            faults -= self.dc * ahead
            faults *= mixer[: faults.size]
            faults += mixed[part]
        # Phase noise turns both paths alike, so the strong one steadies the weak one.
        gains = _block_gains(rest, direct, self.block)
        turns = np.exp(-1j * np.angle(smooth(gains).values))
        _subtract(rest, direct, turns, smooth(gains * turns).values, self.block)
        if self.spur_cycles is not None:
            _remove_drifting(rest, tone(self.spur_cycles, 0, rest.size), self.block)
        return Cancelled(residual, turns)

    @property
    def estimates(self) -> dict[str, float]:
        """The IQ imbalance that the image stands for."""
        skew = (1 - self.image.conjugate()) / (1 + self.image.conjugate())
        return {
            "iq_gain_db": 20 * math.log10(max(abs(skew), 1e-5)),
            "iq_phase_deg": math.degrees(cmath.phase(skew)),
        }


def _proven_taps(values: ComplexArray, source: Delays, start: int) -> ComplexArray:
    """The taps that explain more than chance would: any other only takes up the tag's data."""
    power = float(np.vdot(values, values).real) / values.size
    chips = values.size / source.samples_per_chip
    target = source.correlate(values, start) / values.size
    return select(source.gram, target, lambda merit: max(power - merit, _FIT_ERROR * power) / chips)


def _block_gains(values: ComplexArray, shape: ComplexArray, block: int) -> ComplexArray:
    whole = values.size // block * block
    rows, shapes = values[:whole].reshape(-1, block), shape[:whole].reshape(-1, block)
    gains = np.vecdot(shapes, rows) / np.maximum(np.vecdot(shapes, shapes).real, 1e-30)
    return np.asarray(gains, complex)


def _follow(values: ComplexArray, shape: ComplexArray, block: int) -> ComplexArray:
    """The slow gain of ``shape`` within ``values``, at the middle of each block."""
    return smooth(_block_gains(values, shape, block)).values


def _remove_drifting(values: ComplexArray, shape: ComplexArray, block: int) -> None:
    """Subtract ``shape`` with its slow gain, in place."""
    gains = _follow(values, shape, block)
    _subtract(values, shape, np.ones_like(gains), gains, block)


@jit
def _subtract(
    values: ComplexArray, shape: ComplexArray, turns: ComplexArray, gains: ComplexArray, block: int
) -> None:
    """values·turn − shape·gain in place, with straight lines between the middles of the blocks."""
    for knot in range(-1, values.size // block + 1):
        start = knot * block + block // 2
        left, right = min(max(knot, 0), turns.size - 1), min(knot + 1, turns.size - 1)
        turn, gain = np.complex64(turns[left]), np.complex64(gains[left])
        turning = np.complex64((turns[right] - turns[left]) / block)
        gaining = np.complex64((gains[right] - gains[left]) / block)
        own, shapes = values[max(start, 0) : start + block], shape[max(start, 0) : start + block]
        late = np.float32(block // 2 - (block - 1) / 2)
        for n in range(own.size):
            t = np.float32(n) + late
            own[n] = own[n] * (turn + turning * t) - shapes[n] * (gain + gaining * t)


def _remove(values: ComplexArray, shape: ComplexArray) -> complex:
    """Subtract the best multiple of ``shape`` in place, and return it."""
    gain = complex(np.vdot(shape, values)) / max(float(np.vdot(shape, shape).real), 1e-30)
    values -= gain * shape
    return gain


def _spur(rest: ComplexArray, source: Delays) -> float | None:
    """The frequency of a tone that stands out of the tag's own spectrum."""
    head = rest[:_SPUR_SAMPLES]
    cycles = strongest_line(head).cycles
    line = abs(np.vdot(tone(cycles, 0, head.size), head)) ** 2
    bin_power = float(np.vdot(head, head).real) * source.samples_per_chip
    return cycles if line > _SPUR_SIGNIFICANCE * bin_power else None
