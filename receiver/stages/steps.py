"""Undo sudden changes of the carrier: an AGC's steps, and phase jumps where samples are lost."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft

from bstag.tone import tone
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.dsp.changes import change_points, haar, scatter, split
from receiver.dsp.smoothing import block_means, vertex
from receiver.stages.carrier import wrap

BLOCK_CHIPS = 4
"""The carrier is looked at in means over so many symbols or chips."""

_STEADY = 0.2  # the scatter of its logarithm up to which a carrier shows its level and phase
_ABSENT = 0.03  # of the usual amplitude: zeros in place of lost samples, or a source that is off
_WEAKEST = 30.0  # a carrier's power over the tag's, in the bandwidth of one stretch
_LEAST_STEP = 1e-5  # below it lies the rounding of float32
_SIDES = (1, 2, 4, 8, 16, 32, 64, 128, 256)  # blocks over which a step's size may be measured


@dataclass(frozen=True, eq=False)
class CarrierSteps:
    """Change-point detection on the carrier's complex amplitude, and its equalisation.

    It works on samples whose carrier lies near 0 Hz, or on magnitudes, and needs to know nothing
    of the tag but how fast it switches. The samples fall into stretches with breaks between them.
    Each stretch is multiplied so that the carrier goes on smoothly, and each break is filled with
    the bare carrier.
    """

    breaks: IntArray = field(default_factory=lambda: np.empty((0, 2), np.intp))
    """The first sample of each break, and the first after it."""
    sizes: ComplexArray = field(default_factory=lambda: np.empty(0, complex))
    """The logarithm of the carrier's ratio across each: nepers + j·radians."""
    absent: BoolArray = field(default_factory=lambda: np.empty(0, bool))
    """There is no carrier within the break."""
    cycles: float = 0.0
    """The carrier's frequency between the breaks, per sample."""
    block: int = 1

    @classmethod
    def fit(
        cls,
        baseband: ComplexArray,
        samples_per_chip: float,
        *,
        pattern: ComplexArray | None = None,
        breaks: IntArray | None = None,
        means: ComplexArray | None = None,
    ) -> Self:
        """Find the steps, and measure them.

        Args:
            baseband: One channel, with the carrier near 0 Hz.
            samples_per_chip: The length of the tag's symbols.
            pattern: The Γ that the tag repeats, so that a state that is held is no step.
            breaks: Measure across these, and look for no others.
            means: Those of blocks of ``BLOCK_CHIPS`` chips, if they are at hand.
        """
        block = max(round(BLOCK_CHIPS * samples_per_chip), 1)
        means = block_means(baseband, block) if means is None else means
        while (found := _logarithms(means)) is None:
            if breaks is not None:
                return cls._of_weak_carrier(means, breaks, block)
            if means.size < 128 or block > 64 * samples_per_chip:
                return cls()
            means, block = block_means(means, 4), 4 * block
        logs, turn, absent = found
        cycles = turn / (2 * np.pi * block)
        if breaks is None:
            own = None
            if pattern is not None:
                chips = max(round(block / samples_per_chip), 1)
                own = block_means(np.resize(pattern, max(2 * pattern.size, 512 * chips)), chips)
            places = change_points(logs, own=own, least=_LEAST_STEP)
            breaks = _located(baseband, places, absent, block, cycles)
        if not breaks.size:
            return cls(cycles=cycles, block=block)
        sizes, drift = _sizes(logs, breaks, block)
        gone = np.append(0, np.cumsum(absent))[np.minimum(breaks // block, absent.size)]
        return cls(breaks, sizes, gone[:, 1] > gone[:, 0], cycles + drift, block)

    @classmethod
    def _of_weak_carrier(cls, means: ComplexArray, breaks: IntArray, block: int) -> Self:
        """One that shows only in whole stretches. Their periodograms add up to its frequency."""
        ends = cls(breaks).stretches(means.size * block)
        pieces = [(-(-start // block), stop // block) for start, stop in ends.tolist()]
        size = 8 * min(max(stop - start for start, stop in pieces), _SIDES[-1]) + 8
        power = sum(np.abs(fft.fft(means[a:b][: size // 8], size)) ** 2 for a, b in pieces if b > a)
        power = np.broadcast_to(power, size)
        peak = int(np.argmax(power))
        turn = wrap((peak + vertex(power[np.arange(peak - 1, peak + 2) % size])) / size)
        sizes, absent = np.zeros(len(breaks), complex), np.zeros(len(breaks), bool)
        if power[peak] <= _WEAKEST * np.median(power):
            return cls(breaks, sizes, absent, 0.0, block)
        sums = np.append(0, np.cumsum(means * tone(-turn, 0, means.size), dtype=complex))
        levels = [(sums[b] - sums[a]) / (b - a) if b > a else 0 for a, b in pieces]
        for number, (before, after) in enumerate(pairwise(levels)):
            sizes[number] = np.log(after / before) if before and after else 0
        return cls(breaks, sizes, absent, turn / block, block)

    def apply(self, baseband: ComplexArray) -> ComplexArray:
        """The same samples, changed in place, with the carrier at its usual level throughout."""
        if not self.breaks.size:
            return baseband
        ends = self.stretches(baseband.size)
        logs = np.append(0, np.cumsum(self.sizes))
        factors = np.exp(np.average(logs.real, weights=np.diff(ends)[:, 0] + 1) - logs)
        if not np.iscomplexobj(baseband):
            factors = np.abs(factors)
        for (start, stop), factor in zip(ends, factors.astype(baseband.dtype), strict=True):
            baseband[start:stop] *= factor
        reach = 16 * self.block
        for (earlier, start), (stop, later) in pairwise(ends):
            first, last = max(start - reach, earlier), min(stop + reach, later)
            wave = tone(self.cycles, 0, last - first) if self.cycles else np.ones(last - first)
            turned = baseband[first:last] * wave.conj()
            sides = [
                part for part in (turned[: start - first], turned[stop - first :]) if part.size
            ]
            level = np.linspace(sides[0].mean(), sides[-1].mean(), stop - start) if sides else 0
            baseband[start:stop] = level * wave[start - first : stop - first]
        return baseband

    @property
    def estimates(self) -> dict[str, float]:
        """The largest step of the level, and that of the phase."""
        if not self.sizes.size:
            return {}
        return {
            "gain_step_db": float(np.abs(self.sizes.real).max() * 20 / np.log(10)),
            "phase_jump_deg": float(np.degrees(np.abs(self.sizes.imag).max())),
        }

    def stretches(self, count: int) -> IntArray:
        """The first sample of each stretch among ``count`` samples, and the first after it."""
        ends = np.concatenate([[0], self.breaks.ravel(), [count]])
        return np.asarray(np.minimum(ends, count)).reshape(-1, 2)


def _logarithms(means: ComplexArray) -> tuple[FloatArray, float, BoolArray] | None:
    """Rows of the carrier's log level and phase, its turn per block, and where it is absent."""
    if means.size < 16:
        return None
    level = np.abs(means)
    usual = float(np.quantile(level[:: level.size // 256 | 1], 0.75))
    if not usual:
        return None
    if (absent := level < _ABSENT * usual).any():
        held = np.maximum.accumulate(np.where(absent, np.argmin(absent), np.arange(means.size)))
        means, level = means[held], level[held]
    turns = np.angle(means[1:] * means[:-1].conj())
    some = turns[:: turns.size // 1024 | 1]
    middle = np.median(some)
    if (spread := scatter(some - middle)) > _STEADY:
        return None
    turn = float(turns[np.abs(turns - middle) <= 5 * spread].mean())
    logs = np.zeros((2, means.size))
    logs[0] = np.log(level / usual)
    np.cumsum((turns - turn) * ~absent[1:], dtype=float, out=logs[1, 1:])
    return logs, turn, absent


def _located(
    baseband: ComplexArray, places: IntArray, absent: BoolArray, block: int, cycles: float
) -> IntArray:
    """Breaks around the very samples of these blocks' steps, and where the carrier is absent."""
    zones = np.flatnonzero(np.diff(absent, prepend=False, append=False)).reshape(-1, 2)
    breaks = [[(first - 1) * block, (last + 1) * block] for first, last in zones.tolist()]
    wave = tone(-cycles, 0, 3 * block)
    for first in np.maximum(places - 1, 0) * block:
        near = baseband[first : first + 3 * block]
        sample = first + split(near * wave[: near.size])
        breaks.append([sample - 1, sample + 1])
    merged: list[list[int]] = []
    for start, stop in sorted(breaks):
        if merged and start < merged[-1][1] + 3 * block:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return np.clip(np.array(merged, np.intp).reshape(-1, 2), 0, baseband.size)


def _sizes(logs: FloatArray, breaks: IntArray, block: int) -> tuple[ComplexArray, float]:
    """Each step, from as many blocks to its sides as the carrier's own wander allows.

    With them comes what is left of its frequency, from the slope within the stretches.
    """
    count = logs.shape[1]
    firsts = np.minimum(np.append(0, -(-breaks[:, 1] // block)), count - 1)
    lasts = np.clip(np.append(breaks[:, 0] // block, count), firsts + 1, count)
    stretch = np.searchsorted(firsts, np.arange(count), "right") - 1
    times = np.arange(count) - ((firsts + lasts - 1) / 2)[stretch]
    times[np.arange(count) >= lasts[stretch]] = 0
    slope = float(times @ logs[1] / max(times @ times, 1))
    sizes = []
    for row in (logs[0], logs[1] - slope * np.arange(count)):
        room = np.minimum(np.arange(count) - firsts[stretch], lasts[stretch] - 1 - np.arange(count))
        sides = [side for side in _SIDES if np.count_nonzero(room >= side) > 4 * side] or [1]
        doubts = [scatter(haar(row, side)[room >= min(side, room.max())]) for side in sides]
        side = sides[int(np.argmin(doubts))]
        if doubts[-1] < 1.3 * min(doubts):  # it holds still as far as can be seen
            side = 4 * sides[-1]
        sums = np.append(0, np.cumsum(row))
        early, late = np.maximum(lasts - side, firsts), np.minimum(firsts + side, lasts)
        before = (sums[lasts] - sums[early]) / (lasts - early)
        after = (sums[late] - sums[firsts]) / (late - firsts)
        sizes.append(after[1:] - before[:-1])
    return sizes[0] + 1j * np.angle(np.exp(1j * sizes[1])), slope / (2 * np.pi * block)
