"""Follow a frame's bits with matched filters and a timing loop, until its modulation ends."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bstag.jit import jit
from bstag.typing import FloatArray
from receiver.protocols.nfc.integral import Integral, look_up
from receiver.protocols.nfc.onsets import Onset

Train = tuple[float, float, int]
"""A run of alternating chips that starts high: its start, a chip's length, and their number."""

_LEVEL_GAIN = 0.1
_LOUD = 2.0  # times the recent level, over the faded share: that is the reader's next command
_LOWEST_LEVEL = 0.4  # of a faded first bit: the level must not follow the end into the noise
_FIRST_LOOK = 2**15  # periods


class Waveforms:
    """The waveforms of a 0 and a 1, as weights on the integral at the times of their edges.

    Each has a matched filter, which gives half the height of the modulation, and a timing filter,
    which gives that times the delay. Neither responds to a constant.
    """

    def __init__(self, length: float, zero: list[Train], one: list[Train] | None = None) -> None:
        """Without ``one``, a 1 is the 0 upside down."""
        self.length = float(length)
        filters = [make(trains) for make in (matched, _timing) for trains in (zero, one or zero)]
        self.times = np.zeros((4, max(times.size for times, _ in filters)))
        self.taps = np.zeros_like(self.times)
        for row, (times, taps) in enumerate(filters):
            self.times[row, : times.size] = times
            self.taps[row, : taps.size] = -taps if one is None and row % 2 else taps


def matched(trains: list[Train]) -> tuple[FloatArray, FloatArray]:
    """The times and the taps that give half the height of these chips."""
    windows = [
        (*edges, (-1) ** number)
        for start, chip, count in trains
        for number, edges in enumerate(pairwise(start + chip * np.arange(count + 1)))
    ]
    return _taps(windows, sum(chip * count for _, chip, count in trains))


def _timing(trains: list[Train]) -> tuple[FloatArray, FloatArray]:
    """A window on each edge inside a train. The outer edges depend on the neighbouring bits."""
    windows = []
    for start, chip, count in trains:
        windows.append((start, start + chip * count, -1 / count))
        windows += [
            (start + chip * (edge - 0.5), start + chip * (edge + 0.5), -((-1.0) ** edge))
            for edge in range(1, count)
        ]
    return _taps(windows, sum(2 * (count - 1) for *_, count in trains))


def _taps(windows: list[tuple[float, float, float]], gain: float) -> tuple[FloatArray, FloatArray]:
    starts, stops, signs = np.array(windows).T
    times, places = np.unique(np.concatenate([starts, stops]), return_inverse=True)
    return times, np.bincount(places, np.concatenate([-signs, signs])) / gain


@dataclass(frozen=True, eq=False)
class Track:
    """The bits from a start on, and a few after the modulation has ended."""

    times: FloatArray
    """The start of each."""
    seen: FloatArray
    """The same by each bit's own edges: noisier, but with no lag."""
    soft: FloatArray
    """For each, the matched filters of a 0 and a 1."""
    count: int
    """How many of them are modulated."""
    ended: bool


@dataclass(frozen=True)
class Loop:
    """How a frame is followed."""

    gain: float
    """The share of a bit's timing error that is corrected."""
    patience: float
    """How many silent bits end the frame."""
    faded: float = 0.5
    """The share of the recent level below which a bit speaks for the end of the frame."""
    memory: int = 1
    """The bits over which the loop's decisions are averaged, where one alone is too noisy."""

    def of(self, onset: Onset) -> "Loop":
        return replace(self, faded=onset.fade * self.faded)


def follow(
    signal: Integral,
    weights: FloatArray,
    start: float,
    level: float,
    shapes: Waveforms,
    loop: Loop,
    most: int,
) -> Track:
    """Follow up to ``most`` bits, whose matched filter first gives ``level``."""
    wanted = start + _FIRST_LOOK
    while True:
        signal.reach(wanted)
        room = min(int((signal.horizon - start) / (1.01 * shapes.length)) - 1, most)
        times, soft = np.empty((room, 2)), np.empty((room, 2))
        count, read = _follow(
            signal.table,
            weights / signal.scale,
            signal.row(start),
            shapes.length * signal.scale,
            shapes.times * signal.scale,
            shapes.taps,
            np.array([level, signal.scale, loop.gain, loop.patience, loop.faded, loop.memory]),
            times,
            soft,
        )
        if read < room or room == most:
            times = times[:read] / signal.scale + signal.origin
            return Track(times[:, 0], times[:, 1], soft[:read], count, read < room)
        wanted = 2 * signal.horizon - start


def is_subcarrier(
    signal: Integral, weights: FloatArray, starts: FloatArray, chip: float, count: int
) -> bool:
    """Whether ``count`` chips alternate from each start. A reader's pause has two edges only."""
    integral = signal.at(starts[:256, None] + chip * np.arange(count + 1), weights).sum(axis=0)
    cycles = 2 * integral[1::2] - integral[:-1:2] - integral[2::2]
    if count > 16:
        cycles = cycles.reshape(8, -1).sum(axis=1)
    return bool(cycles.min() > 0.3 * cycles.mean())


@jit
def _follow(
    table: FloatArray,
    weights: FloatArray,
    row: float,
    length: float,
    offsets: FloatArray,
    taps: FloatArray,
    settings: FloatArray,
    times: FloatArray,
    soft: FloatArray,
) -> tuple[int, int]:
    """The numbers of modulated bits and of all that were read. Times are rows of the table."""
    level, scale, gain, patience = settings[0], settings[1], settings[2], settings[3]
    faded, fresh, lowest, most = (
        settings[4],
        1 / settings[5],
        _LOWEST_LEVEL * settings[4] * level,
        length / 4,
    )
    zero, one = level, -level
    drift = silence = 0.0
    count = 0
    for n in range(times.shape[0]):
        times[n, 0] = times[n, 1] = row
        a = b = error = 0.0
        for k in range(taps.shape[1]):
            a += taps[0, k] * look_up(table, weights, row + offsets[0, k])
            b += taps[1, k] * look_up(table, weights, row + offsets[1, k])
        soft[n, 0], soft[n, 1] = a, b
        zero, one = zero + fresh * (a - zero), one + fresh * (b - one)
        # Where two tags collide, each half has only its own tag's share of the level.
        size = max(zero, one, zero + one if min(zero, one) > 0.3 * level else 0.0)
        if size * faded > _LOUD * level:
            size = 0.0
        silence = max(silence + 1 - size / (faded * level), 0.0)
        if silence > patience:
            return count, n + 1
        if silence == 0:
            count = n + 1
            level = max(level + _LEVEL_GAIN * (min(size, 2 * level) - level), lowest)
        bit = 2 + (one > zero)
        for k in range(taps.shape[1]):
            error += taps[bit, k] * look_up(table, weights, row + offsets[bit, k])
        error = min(max(error * scale / level, -most), most)
        times[n, 1] += error
        drift = min(max(drift + gain * gain / 8 * error, -length / 200), length / 200)
        row += length + drift + gain * error
    return count, times.shape[0]
