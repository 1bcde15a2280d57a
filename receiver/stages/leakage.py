"""Follow the leaked carrier, turn its phase back and subtract it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.smoothing import (
    between_blocks,
    block_means,
    follow_phase,
    smooth,
    strongest_line,
)

_BLOCK_SYMBOLS = 16
_SHORT_PERIOD, _LONGEST_BLOCK = 64, 4096  # symbols
# Over the tag's and the noise's power in a block. The phase of a weaker line is mostly the data's.
_FOLLOWED_CARRIER = 4.0
# The data are this tracker's noise, and what it follows of them the pilots must put back. So it
# moves only for a drift that stands this many standard deviations clear; the pilots find the rest.
_BEYOND_DATA = 7.0


@dataclass(frozen=True, eq=False)
class Leakage:
    """Carrier recovery and self-interference cancellation, by Wiener smoothing of block means.

    What it takes out is the leakage, and the tag's mean reflection with it, which the pilots put
    back. What it leaves has the carrier's phase along the real axis.
    """

    block: int
    """In samples."""
    phase: FloatArray
    """In the middle of each block, unwrapped. Likewise ``level``."""
    level: FloatArray

    @classmethod
    def fit(
        cls,
        means: ComplexArray,
        block: int,
        repeats: float = 0.0,
        *,
        turn: bool = True,
        like: "Leakage | None" = None,
    ) -> Self:
        """Follow the carrier.

        Args:
            means: Those of blocks of the samples.
            block: The samples in each.
            repeats: How often the data come again. They then have fewer lines, which scatter more.
            turn: There is a carrier to take a phase from.
            like: That of another channel on the same oscillator. Both are then turned by one
                phase, so that the phase noise that is left stays common to them, and can cancel.
        """
        means = means.astype(complex)
        significance = max(_BEYOND_DATA, _BEYOND_DATA / 2 * repeats**0.5)
        if like is not None:
            phase = like.phase + np.angle(np.vdot(np.exp(1j * like.phase), means))
            levels = (means * np.exp(-1j * phase)).real
            return cls(block, phase, np.full(means.size, levels.mean()))
        line = strongest_line(means, 0.25)
        ramp = 2 * np.pi * line.cycles * turn * np.arange(means.size)
        turned = means * np.exp(-1j * ramp)
        scatter = np.mean(np.abs(np.diff(turned)) ** 2) / 2
        if turn and np.mean(np.abs(turned) ** 2) > (1 + _FOLLOWED_CARRIER) * scatter:
            phase = follow_phase(means, line, significance)
        else:
            phase = ramp + np.angle(turned.sum())
        return cls(block, phase, smooth((means * np.exp(-1j * phase)).real, significance).values)

    def apply(self, baseband: ComplexArray) -> ComplexArray:
        """The same samples, changed in place, with only the tag's modulation left."""
        knots = np.arange(baseband.size // self.block + 2.0) * self.block
        phase, level = (
            between_blocks(part, self.block, knots) for part in (self.phase, self.level)
        )
        _subtract(baseband.view(np.float32), self.block, phase, level)
        return baseband

    def level_at(self, places: FloatArray) -> FloatArray:
        """What is subtracted at these samples."""
        return between_blocks(self.level, self.block, places)

    @property
    def amplitude(self) -> float:
        """The carrier's, in the samples' unit."""
        return abs(float(self.level.mean()))

    @property
    def cycles(self) -> float:
        """How far from zero the carrier was, per sample."""
        times = np.arange(self.phase.size) - (self.phase.size - 1) / 2
        return float(times @ self.phase / (times @ times)) / (2 * np.pi * self.block)

    @property
    def estimates(self) -> dict[str, float]:
        """The rms of the phase noise that was followed."""
        ramp = 2 * np.pi * self.cycles * self.block * np.arange(self.phase.size)
        return {"followed_phase_noise_deg": float(np.degrees(np.std(self.phase - ramp)))}


def block_symbols(pattern: ComplexArray | None) -> int:
    """The length of the blocks in which the carrier is followed.

    A short or slow ``pattern`` would pass for drift, so there a block is of whole periods.
    """
    if pattern is None:
        return _BLOCK_SYMBOLS
    period = pattern.size
    if period > _SHORT_PERIOD:
        power = np.abs(np.fft.fft(pattern - pattern.mean())) ** 2
        lines = np.arange(1, period // (2 * _BLOCK_SYMBOLS) + 1)
        shares = np.cumsum(power[lines] + power[-lines]) / power.sum()
        if np.all(shares < 4 * (2 * lines + 4) / period):  # as in random data
            return _BLOCK_SYMBOLS
    return min(-(-_BLOCK_SYMBOLS // period) * period, _LONGEST_BLOCK)


def open_level(baseband: ComplexArray, samples_per_symbol: float) -> float:
    """The calibration: the carrier's amplitude while the tag is open, which is the leakage's."""
    means = block_means(baseband, max(round(samples_per_symbol), 1)).astype(complex)
    line = strongest_line(means)
    return float(abs(np.mean(means * np.exp(-2j * np.pi * line.cycles * np.arange(means.size)))))


@jit
def _subtract(x: FloatArray, block: int, phase: FloatArray, level: FloatArray) -> None:
    for k in range(phase.size - 1):
        part = x[2 * k * block : 2 * (k + 1) * block]
        cos, sin = np.float32(np.cos(phase[k])), np.float32(np.sin(phase[k]))
        turn = np.float32((phase[k + 1] - phase[k]) / block)
        start, rise = np.float32(level[k]), np.float32((level[k + 1] - level[k]) / block)
        for n in range(part.size // 2):
            # Within a block the angle is small, and five terms of its series are exact enough.
            angle = turn * np.float32(n)
            square = angle * angle
            c = np.float32(1) - square * (np.float32(1 / 2) - square * np.float32(1 / 24))
            s = angle * (np.float32(1) - square * np.float32(1 / 6))
            re, im = cos * c - sin * s, sin * c + cos * s
            i, q = part[2 * n], part[2 * n + 1]
            part[2 * n] = i * re + q * im - (start + rise * np.float32(n))
            part[2 * n + 1] = q * re - i * im
