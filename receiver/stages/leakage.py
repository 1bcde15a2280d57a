"""Follow the leaked carrier, turn its phase back and subtract it."""

from dataclasses import dataclass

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
_JUMP_SIGMAS = 8.0
_JUMP_NEIGHBOURS = 16  # blocks to each side, which say how rough the carrier is there


@dataclass(frozen=True)
class Leakage:
    """The carrier that was taken out: the leakage, and the tag's mean reflection with it."""

    amplitude: float
    cycles: float
    """How far from zero it was, per sample."""
    phase_rms_rad: float
    """The part of its phase noise that was followed."""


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


def find_jump(means: ComplexArray) -> int | None:
    """The first block at which the carrier's phase jumps, as it does where samples are lost."""
    if means.size < 4 * _JUMP_NEIGHBOURS:
        return None
    bend = np.abs(np.diff(means, 2))
    cells = bend[: bend.size // _JUMP_NEIGHBOURS * _JUMP_NEIGHBOURS].reshape(-1, _JUMP_NEIGHBOURS)
    medians = np.pad(np.sort(cells, axis=1)[:, _JUMP_NEIGHBOURS // 2], (1, 2), "edge")
    rough = np.maximum(medians[1:-1], np.maximum(medians[:-2], medians[2:]))
    limit = _JUMP_SIGMAS * np.repeat(rough, _JUMP_NEIGHBOURS)[: bend.size]
    over = np.flatnonzero(bend > limit + 1e-5 * np.abs(means[1:-1]))
    return int(over[0]) + 2 if over.size else None


def cancel(
    baseband: ComplexArray, means: ComplexArray, block: int, repeats: float, *, turn: bool
) -> Leakage:
    """Leave, in place, only the tag's modulation, with the carrier's phase along the real axis.

    ``means`` are those of blocks of ``block`` samples. The modulation's own mean goes with the
    carrier; the pilots put it back. With ``turn`` off, there is no carrier to take a phase from.
    Data that come ``repeats`` times have so many times fewer lines, which scatter the more.
    """
    means = means.astype(complex)
    significance = max(_BEYOND_DATA, _BEYOND_DATA / 2 * repeats**0.5)
    line = strongest_line(means, 0.25)
    phase = ramp = 2 * np.pi * line.cycles * turn * np.arange(means.size)
    turned = means * np.exp(-1j * ramp)
    scatter = np.mean(np.abs(np.diff(turned)) ** 2) / 2
    if turn and np.mean(np.abs(turned) ** 2) > (1 + _FOLLOWED_CARRIER) * scatter:
        phase = follow_phase(means, line, significance)
    else:
        phase = ramp + np.angle(turned.sum())
    level = smooth((means * np.exp(-1j * phase)).real, significance).values
    knots = np.arange(baseband.size // block + 2.0) * block
    _subtract(
        baseband.view(np.float32),
        block,
        between_blocks(phase, block, knots),
        between_blocks(level, block, knots),
    )
    times = np.arange(phase.size) - (phase.size - 1) / 2
    slope = float(times @ phase / (times @ times))
    wander = float(np.std(phase - slope * times))
    return Leakage(abs(float(level.mean())), slope / (2 * np.pi * block), wander)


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
