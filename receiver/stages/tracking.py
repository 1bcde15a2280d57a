"""Normalise symbols to y = Γ + w: follow gain, phase and offset through the pilots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray, IntArray
from receiver.dsp.smoothing import smooth, smooth_axes, spread

_ROUNDS = 3  # gain and offset are fitted in turn
_SETTLED_GAIN = 0.02  # after a smaller change another round finds nothing new


@dataclass(frozen=True, eq=False)
class Normalised:
    """y = (z − offset) / gain, where both may drift."""

    y: ComplexArray
    gain: ComplexArray
    """At each symbol, or one value if it holds still. Likewise ``offset``."""
    offset: ComplexArray
    noise_variance: float
    """E|w|² of a symbol that had no part in the fit."""
    tracking_share: float
    """The part of that which is the error of following the offset."""
    gain_share: float = 0.0
    """And that of following the gain."""


def normalise(z: ComplexArray, pilots: IntArray, pilot_gamma: ComplexArray) -> Normalised:
    """Fit z = gain·Γ + offset to the symbols at ``pilots``, whose states are ``pilot_gamma``.

    The offset is fitted and not blocked, so a constellation whose mean is not zero keeps it.
    Each of its two axes has its own bandwidth, since phase noise moves only one of them.
    """
    mean = pilot_gamma.mean()
    sent, received = pilot_gamma - mean, z[pilots].astype(complex)
    power = max(float(np.mean(np.abs(sent) ** 2)), 1e-30)
    blocks = _PilotBlocks(pilots)
    offset, gain = received.mean()[None], np.vdot(sent, received)[None] / (power * sent.size)
    error, shares = received - gain * sent - offset, [1 / blocks.count] * 3
    for _ in range(_ROUNDS):
        new_offset, shares[:2] = smooth_axes(offset + blocks.mean(error))
        if max(shares[:2]) * blocks.count > 1.5:  # or it holds still, and the plain fit is the best
            offset = new_offset
            error = received - blocks.at(gain, pilots) * sent - blocks.at(offset, pilots)
        new_gain, shares[2] = smooth(gain + blocks.mean(error * sent.conj()) / power)
        if shares[2] * blocks.count < 1.5:
            gain = new_gain[:1]
            break
        change = np.std(new_gain - gain) / np.mean(np.abs(new_gain))
        gain = new_gain
        error = received - blocks.at(gain, pilots) * sent - blocks.at(offset, pilots)
        if change < _SETTLED_GAIN:
            break
    error = (received - blocks.at(offset, pilots)) / blocks.at(gain, pilots) - sent
    share = (np.mean(shares[:2]) + shares[2]) * blocks.count / pilots.size
    noise = float(np.mean(np.abs(error) ** 2)) / (1 - min(float(share), 0.7)) ** 2
    offset, gain = (blocks.everywhere(part, z.size) for part in (offset - gain * mean, gain))
    y = (z - offset) * (1 / gain)
    return Normalised(y, gain, offset, max(noise, 1e-12), float(np.mean(shares[:2])), shares[2])


class _PilotBlocks:
    """Pilots in evenly spaced groups: a preamble must not stretch the time axis."""

    def __init__(self, pilots: IntArray) -> None:
        gaps = np.sort(np.diff(pilots))
        self._length = length = int(gaps[int(0.9 * gaps.size)]) if gaps.size else 1
        block = (pilots - pilots[0]) // length
        self._firsts = np.flatnonzero(np.diff(block, prepend=-1))
        self._sizes = np.diff(self._firsts, append=pilots.size)
        self.count = self._firsts.size
        self._places = self.mean(pilots.astype(float))

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.add.reduceat(values, self._firsts) / self._sizes)

    def everywhere(self, values: NDArray[Any], count: int) -> ComplexArray:
        if values.size == 1:
            return values.astype(np.complex64)
        first = self._places[1] % self._length
        even = self.at(values, first + np.arange(0, count, self._length))
        return spread(even, first, self._length, count)

    def at(self, values: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
        return values if values.size == 1 else np.interp(places, self._places, values)
