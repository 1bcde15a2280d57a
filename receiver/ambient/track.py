"""Normalise to y = a·Γ + w: follow the tag's path at each antenna, and combine the antennas."""

from dataclasses import dataclass, replace

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.ambient.combine import Combined
from receiver.dsp.selection import regress
from receiver.dsp.smoothing import between_blocks, block_means, smooth
from receiver.metrics import OutputDensity

_MOST_ROUNDS = 8  # a fading gain needs about five: at first its own change looks like noise
_SETTLED = 0.98  # a round that leaves this much of the error is the last
_NEIGHBOURS = -2, -1, 1, 2, 3  # symbols back (ahead, if negative) that may leak into a symbol
_DECISION_BLOCK = 16


@dataclass(frozen=True, eq=False)
class Tracked:
    """y = a·Γ + w with E a² = 1, and each antenna's z = gain·Γ + offset behind it."""

    y: ComplexArray
    amplitude: FloatArray
    noise_variance: float
    gains: ComplexArray
    offsets: ComplexArray
    settled_gain: float = 1.0
    """The amplitude of a state that is held, over that of one symbol: settling raises it."""

    def soft_decisions(
        self, states: Constellation, pilots: IntArray, pilot_gamma: ComplexArray
    ) -> ComplexArray:
        """E[Γ | y], and the known value at each pilot."""
        density = OutputDensity(states, self.noise_variance, tabulate=False)
        gamma = density.posterior_mean(self.y, self.amplitude)
        gamma[pilots] = pilot_gamma
        return gamma


def track(combined: Combined, pilots: IntArray, pilot_gamma: ComplexArray) -> Tracked:
    """Fit gain and offset to the pilots, and weigh each antenna by its SNR at each symbol."""
    fits = [
        _fit(z, energy, pilots, pilot_gamma)
        for z, energy in zip(combined.z, combined.energy, strict=True)
    ]
    gains, offsets, noises = map(np.array, zip(*fits, strict=True))
    weights = gains.conj() * combined.energy / noises[:, None]
    snr = np.maximum(np.sum(weights * gains, axis=0).real, 1e-30)
    mean_snr = float(snr.mean())
    y = np.sum(weights * (combined.z - offsets), axis=0) / np.sqrt(snr * mean_snr)
    return Tracked(y, np.sqrt(snr / mean_snr), 1 / mean_snr, gains, offsets)


def follow_decisions(fit: Tracked, gamma: ComplexArray, pilots: IntArray) -> Tracked:
    """Take out what the soft decisions ``gamma`` explain: a drifting offset, and neighbours.

    y − a·E[Γ|y] moves with a wrong offset by the factor E|y − a·E[Γ|y]|² / E|w|², which makes
    the first a Newton step of the likelihood. The neighbours' weights come from pilots alone.
    """
    a = fit.amplitude
    error = fit.y - a * gamma
    response = min(float(np.mean(np.abs(a * error) ** 2)) / fit.noise_variance, 1.0)
    drift = block_means(a * error, _DECISION_BLOCK) / max(response, pilots.size / a.size)
    drift = smooth(drift.real).values + 1j * smooth(drift.imag).values
    y = fit.y - a * between_blocks(drift - drift.mean(), _DECISION_BLOCK, np.arange(a.size))

    centred = gamma - gamma.mean()
    neighbours = np.column_stack([a * np.roll(centred, lag) for lag in _NEIGHBOURS])
    spill = regress(neighbours[pilots], (y - a * gamma)[pilots])
    y -= neighbours @ spill
    before, after = (np.mean(np.abs(v - a * gamma)[pilots] ** 2) for v in (fit.y, y))
    noise = fit.noise_variance * min(float(after / before), 1.0)
    return replace(fit, y=y, noise_variance=noise, settled_gain=float(abs(1 + spill.sum())))


def _fit(
    z: ComplexArray, energy: FloatArray, pilots: IntArray, pilot_gamma: ComplexArray
) -> tuple[ComplexArray, ComplexArray, float]:
    """One antenna's gain and offset at every symbol, and its noise variance at unit energy.

    Weighted least squares by rounds: each adds the pilots' errors to the fit so far and smooths
    that. A pilot counts by its energy, so one that the source hardly lit does no harm.
    """
    received, weight = z[pilots], energy[pilots]
    mean = np.average(pilot_gamma, weights=weight)
    sent = pilot_gamma - mean
    power = max(float(np.mean(weight * np.abs(sent) ** 2)), 1e-30)
    # Even blocks in time, so that a preamble does not stretch the axis.
    spacing = int(np.diff(pilots).max())
    firsts = np.flatnonzero(np.diff((pilots - pilots[0]) // spacing, prepend=-1))
    sizes = np.diff(firsts, append=pilots.size)
    places = np.add.reduceat(pilots, firsts) / sizes
    gain = np.full(places.size, np.mean(weight * sent.conj() * received) / power)
    offset = np.full(places.size, np.average(received, weights=weight))

    def errors() -> ComplexArray:
        expected = np.interp(pilots, places, gain) * sent + np.interp(pilots, places, offset)
        return np.asarray(received - expected)

    left = np.inf
    for _ in range(_MOST_ROUNDS):
        step = np.add.reduceat(weight * errors(), firsts) / (sizes * weight.mean())
        offset, offset_share = smooth(offset + step)
        step = np.add.reduceat(weight * sent.conj() * errors(), firsts) / (sizes * power)
        gain, gain_share = smooth(gain + step)
        before, left = left, float(np.mean(weight * np.abs(errors()) ** 2))
        if left > _SETTLED * before:
            break
    # The fit has taken up a share of the pilots' noise, and adds that share to other symbols'.
    noise = left / (1 - min(offset_share + gain_share, 0.7)) ** 2
    gains, offsets = (np.interp(np.arange(z.size), places, part) for part in (gain, offset))
    return (
        gains,
        offsets - gains * mean,
        max(noise, 1e-12 * float(np.mean(np.abs(gain) ** 2)), 1e-30),
    )
