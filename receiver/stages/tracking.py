"""Normalise symbols to y = Γ + w: follow gain, phase and offset through the pilots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.typing import ComplexArray, IntArray
from receiver.metrics import OutputDensity
from receiver.stages.smoothing import block_means, smooth

_WORTH_DECISIONS = 0.002  # the share of noise that tracking must add before data symbols help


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


def normalise(z: ComplexArray, pilots: IntArray, pilot_gamma: ComplexArray) -> Normalised:
    """Fit z = gain·Γ + offset to the symbols at ``pilots``, whose states are ``pilot_gamma``.

    The offset is fitted and not blocked, so a constellation whose mean is not zero keeps it.
    Each of its two axes has its own bandwidth, since phase noise moves only one of them.
    """
    mean = pilot_gamma.mean()
    sent, received = pilot_gamma - mean, z[pilots].astype(complex)
    power = max(float(np.mean(np.abs(sent) ** 2)), 1e-30)
    blocks = _PilotBlocks(pilots)
    offset = np.full(blocks.count, received.mean())
    gain = np.full(blocks.count, np.vdot(sent, received) / (power * sent.size))
    shares = [1 / blocks.count] * 3
    for _ in range(2):
        error = received - blocks.at(gain, pilots) * sent - blocks.at(offset, pilots)
        offset, shares[:2] = _smooth_axes(offset + blocks.mean(error))
        error = received - blocks.at(gain, pilots) * sent - blocks.at(offset, pilots)
        gain, shares[2] = smooth(gain + blocks.mean(error * sent.conj()) / power)
        if max(shares) * blocks.count < 1.5:  # nothing drifts, and the plain fit is the best
            offset, gain = (
                received.mean()[None],
                np.vdot(sent, received)[None] / (power * sent.size),
            )
            break
    error = (received - blocks.at(offset, pilots)) / blocks.at(gain, pilots) - sent
    share = (np.mean(shares[:2]) + shares[2]) * blocks.count / pilots.size
    noise = float(np.mean(np.abs(error) ** 2)) / (1 - min(float(share), 0.7)) ** 2
    places = np.arange(z.size)
    offset, gain = (
        (part[:1] if np.ptp(part) == 0 else blocks.at(part, places)).astype(np.complex64)
        for part in (offset - gain * mean, gain)
    )
    y = (z - offset) * (1 / gain)
    return Normalised(y, gain, offset, max(noise, 1e-12), float(np.mean(shares[:2])))


def follow_decisions(
    fit: Normalised, pilots: IntArray, pilot_gamma: ComplexArray, density: OutputDensity
) -> Normalised:
    """Follow the offset more closely with the data symbols, through their soft decisions.

    y − E[Γ|y] is the score of the output density. It moves with a wrong offset by the factor
    E|y − E[Γ|y]|² / E|w|², which makes this one Newton step of the likelihood.
    """
    if fit.tracking_share < _WORTH_DECISIONS or fit.y.size < 2 * pilots.size:
        return fit
    error = (fit.y - density.posterior_mean(fit.y)).astype(np.complex64)
    error -= error.mean()  # only the pilots may say where the states lie
    error[pilots] = fit.y[pilots] - pilot_gamma
    response = float(np.vdot(error, error).real) / (error.size * fit.noise_variance)
    length = int(np.max(np.diff(pilots)))
    measured = block_means(fit.offset + error * fit.gain / min(response, 1), length)
    smoothed, shares = _smooth_axes(measured.astype(complex))
    middles = (np.arange(measured.size) + 0.5) * length - 0.5
    offset = np.interp(np.arange(error.size), middles, smoothed).astype(np.complex64)
    y = fit.y - (offset - fit.offset) / fit.gain
    share = float(np.mean(shares)) / (length * min(response, 1))
    noise = fit.noise_variance * (1 + share) / (1 + fit.tracking_share)
    return Normalised(y, fit.gain, offset, noise, share)


def _smooth_axes(values: ComplexArray) -> tuple[ComplexArray, list[float]]:
    real, imaginary = smooth(values.real), smooth(values.imag)
    return real.values + 1j * imaginary.values, [real.share, imaginary.share]


class _PilotBlocks:
    """Pilots in evenly spaced groups: a preamble must not stretch the time axis."""

    def __init__(self, pilots: IntArray) -> None:
        length = int(np.percentile(np.diff(pilots), 90)) if pilots.size > 1 else 1
        block = (pilots - pilots[0]) // length
        self._firsts = np.flatnonzero(np.diff(block, prepend=-1))
        self._sizes = np.diff(self._firsts, append=pilots.size)
        self.count = self._firsts.size
        self._places = self.mean(pilots.astype(float))

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.add.reduceat(values, self._firsts) / self._sizes)

    def at(self, values: NDArray[Any], places: IntArray) -> NDArray[Any]:
        return values if values.size == 1 else np.interp(places, self._places, values)
