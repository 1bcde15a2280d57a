"""Normalise symbols to y = Γ + w: follow gain, phase and offset through the pilots."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.shape import noise_shape, noisy_axis
from receiver.dsp.smoothing import smooth, smooth_axes, spread

_ROUNDS = 8  # gain and offset are fitted in turn; at first a fading gain's change looks like noise
_SETTLED = 0.98  # a round that leaves this much of the error is the last
_MOVES = 1.5  # times the share of a constant: a smoother that lets more through has found a drift
_LARGEST_SHARE = 0.7
_LEAST_GAIN = 1e-30


@dataclass(frozen=True, eq=False)
class Tracker:
    """z = gain·Γ + offset, where both may drift: pilot-aided Wiener smoothing.

    The offset is fitted and not blocked, so a constellation whose mean is not zero keeps it. It is
    smoothed along the two principal axes of the noise, each with its own bandwidth, since phase
    noise moves only one of them. The gain is fitted to the whitened errors.
    """

    places: FloatArray
    """The symbols at which ``gain`` and ``offset`` are given, about ``spacing`` apart."""
    spacing: int
    gain: ComplexArray
    """One value if it holds still. Likewise ``offset``."""
    offset: ComplexArray
    axis: complex
    """The direction in z of the strongest noise; 1 if it is circular."""
    errors: ComplexArray
    """Each pilot's error in y, raised to what it would be had the pilot had no part in the fit."""
    offset_shares: tuple[float, float]
    """Along and across ``axis``: the noise that following the offset adds, over the noise."""
    gain_share: float
    """The same for the gain."""

    @classmethod
    def fit(
        cls,
        z: ComplexArray,
        pilots: IntArray,
        pilot_gamma: ComplexArray,
        energy: FloatArray | None = None,
    ) -> Self:
        """Fit the symbols at ``pilots``, whose states are ``pilot_gamma``.

        Any known symbols serve, decoded ones too, if they are spread evenly. Where the noise of z
        goes as 1 / ``energy``, each pilot counts by that, and ``errors`` are at an energy of 1.
        """
        weight = np.ones(1) if energy is None else energy[pilots] / energy[pilots].mean()
        received, blocks = z[pilots].astype(complex), _PilotBlocks(pilots)
        mean, level = (np.mean(weight * part) for part in (pilot_gamma, received))
        sent, received, root = pilot_gamma - mean, received - level, np.sqrt(weight)
        weighted = weight * sent.conj()
        power = max(float((weighted @ sent).real) / sent.size, 1e-30)
        gain = np.array([weighted @ received / (power * sent.size)])
        error = received - gain * sent
        axis = noisy_axis(noise_shape(root * error))
        offset, shares, left = np.zeros(1, complex), [1 / blocks.count] * 3, math.inf

        def errors() -> ComplexArray:
            return np.asarray(received - blocks.at(gain, pilots) * sent - blocks.at(offset, pilots))

        for _ in range(_ROUNDS):
            smoothed, shares[:2] = smooth_axes((offset + blocks.mean(weight * error)) / axis)
            if max(shares[:2]) * blocks.count > _MOVES:  # or else the plain fit is the best
                offset = smoothed * axis
                error = errors()
            shape = noise_shape(root * error)
            # The normal equation of a gain under noise of this shape, solved for its change.
            score = weighted * (error - shape * error.conj()) / power
            tilt = shape * complex(weighted @ sent.conj()) / (power * sent.size)
            change = (score + tilt * score.conj()) / (1 - abs(tilt) ** 2)
            smoothed, shares[2] = smooth(gain + blocks.mean(change))
            still = shares[2] * blocks.count < _MOVES
            gain = (gain + change.mean()).mean()[None] if still else smoothed
            error = errors()
            before, left = left, float(np.vdot(root * error, root * error).real)
            if still or left > _SETTLED * before:
                break

        # The fit has taken up a share of the pilots' noise, and adds that share to other symbols'.
        along, across = (
            1 / (1 - min((share + shares[2]) * blocks.count / pilots.size, _LARGEST_SHARE))
            for share in shares[:2]
        )
        error = error / axis
        error = axis * (along * error.real + 1j * across * error.imag)
        gain = np.where(np.abs(gain) > _LEAST_GAIN, gain, _LEAST_GAIN)
        if energy is None:
            error /= blocks.at(gain, pilots)
        else:
            error *= np.sqrt(energy[pilots] / np.mean(np.abs(gain) ** 2))
        offset = level + offset - gain * mean
        return cls(
            blocks.places,
            blocks.length,
            gain,
            offset,
            axis,
            error,
            (shares[0], shares[1]),
            shares[2],
        )

    def apply(self, z: ComplexArray) -> ComplexArray:
        """y = (z − offset) / gain."""
        gain, offset = self.everywhere(z.size)
        y = z - offset
        y *= 1 / gain
        return np.asarray(y)

    @property
    def estimates(self) -> dict[str, float]:
        """The SNR that the pilots show, and how far the offset moves, relative to |Γ| = 1."""
        drift = float(np.var(self.offset) / np.mean(np.abs(self.gain) ** 2))
        return {
            "pilot_snr_db": -10 * math.log10(self.noise_variance),
            "offset_drift_db": 10 * math.log10(max(drift, 1e-12)),
        }

    @property
    def noise_variance(self) -> float:
        """E|w|² in y, of a symbol that had no part in the fit."""
        return max(float(np.vdot(self.errors, self.errors).real) / self.errors.size, 1e-12)

    @property
    def geometric_variance(self) -> float:
        """Twice the geometric mean of the two axes' variances, on which the rate depends."""
        return self.noise_variance * math.sqrt(1 - abs(noise_shape(self.errors)) ** 2)

    def at(self, places: NDArray[Any]) -> tuple[ComplexArray, ComplexArray]:
        """The gain and the offset at these symbols; one value for what holds still."""
        return _at(self.gain, self.places, places), _at(self.offset, self.places, places)

    def everywhere(self, count: int) -> tuple[ComplexArray, ComplexArray]:
        """The same at the first ``count`` symbols, in single precision."""
        first = self.places[min(1, self.places.size - 1)] % self.spacing
        gain, offset = (
            part.astype(np.complex64)
            if part.size == 1
            else spread(part, first, self.spacing, count)
            for part in self.at(first + np.arange(0, count + self.spacing, self.spacing))
        )
        return gain, offset


class Normalised(NamedTuple):
    """y = (z − offset) / gain."""

    y: ComplexArray
    gain: ComplexArray
    """At each group of pilots, or one value if it holds still. Likewise ``offset``."""
    offset: ComplexArray
    noise_variance: float


def normalise(z: ComplexArray, pilots: IntArray, pilot_gamma: ComplexArray) -> Normalised:
    """Fit a :class:`Tracker` and apply it."""
    tracker = Tracker.fit(z, pilots, pilot_gamma)
    return Normalised(tracker.apply(z), tracker.gain, tracker.offset, tracker.noise_variance)


class _PilotBlocks:
    """Pilots in evenly spaced groups: a preamble must not stretch the time axis."""

    def __init__(self, pilots: IntArray) -> None:
        gaps = np.sort(np.diff(pilots))
        self.length = length = int(gaps[int(0.9 * gaps.size)]) if gaps.size else 1
        self._even = not gaps.size or gaps[0] == gaps[-1]
        if not self._even:
            self._firsts = np.flatnonzero(np.diff((pilots - pilots[0]) // length, prepend=-1))
            self._sizes = np.diff(self._firsts, append=pilots.size)
        self.places = self.mean(pilots.astype(float))
        self.count = self.places.size

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self._even else np.add.reduceat(values, self._firsts) / self._sizes

    def at(self, values: ComplexArray, pilots: IntArray) -> ComplexArray:
        return values if self._even else _at(values, self.places, pilots)


def _at(values: ComplexArray, knots: FloatArray, places: NDArray[Any]) -> ComplexArray:
    return values if values.size == 1 else np.interp(places, knots, values)
