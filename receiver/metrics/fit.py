"""What is left of the channel after the receiver: a gain, an offset and the noise."""

import math
from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray, FloatArray

FEWEST_SYMBOLS = 8
"""Fewer leave the noise too uncertain after a gain and an offset have been fitted."""

_LEAST_VARIANCE = 1e-10  # 100 dB: a noiseless record still has a finite score
_WILD = 20.0  # times the upper quartile of |w|²: Gaussian noise gets there once in 10⁶ or less
_PROBE_SYMBOLS = 1024  # enough to find that quartile and a first gain
_SIGNIFICANT = 4.0  # a squared deviation of this many variances (2σ) starts to be believed


@dataclass(frozen=True)
class ChannelFit:
    """y = a·(gain·Γ + offset) + w, by least squares over the symbols that are not wild."""

    gain: complex
    offset: complex
    noise_variance: float
    """E|w|²; on a real channel, twice the variance of w."""
    pseudo_variance: complex
    """E[w²], which is 0 for circular noise."""
    freedom: float
    """The variance is known as well as from this many complex noise samples."""
    wild_share: float
    center: complex
    """The mean of Γ, weighted by a². Errors of the gain and of the level there are independent."""
    weight: float
    """Σ a²."""
    spread: float
    """Σ a²·|Γ − center|²."""

    @property
    def snr(self) -> float:
        """An unbiased estimate of ρ = |gain|²/σ², which scaling y does not change."""
        snr = abs(self.gain) ** 2 / self.noise_variance * (1 - 1 / self.freedom)
        return snr - (1 / self.spread if self.spread else 0)

    def believed(self, expected_variance: float) -> tuple[complex, complex, float]:
        """Gain, offset and variance, drawn to 1, 0 and ``expected_variance`` unless clearly off.

        On a short record a fitted value that was not needed costs rate, by its own noise.
        """
        level = (self.gain - 1) * self.center + self.offset
        level *= _belief(abs(level) ** 2 * self.weight / self.noise_variance)
        slope = self.gain - 1
        slope *= _belief(abs(slope) ** 2 * self.spread / self.noise_variance)
        excess = math.log(self.noise_variance / expected_variance)
        variance = expected_variance * math.exp(excess * _belief(excess**2 * self.freedom))
        return 1 + slope, level - slope * self.center, variance


def usable_variance(variance: float) -> float:
    """The variance, kept above zero."""
    return variance if variance > _LEAST_VARIANCE else _LEAST_VARIANCE


def fit_channel(
    y: ComplexArray, gamma: ComplexArray, amplitude: FloatArray | None, *, real: bool
) -> ChannelFit:
    """Fit received symbols to the Γ that was sent in each; at least ``FEWEST_SYMBOLS``."""
    # An odd stride does not fall into step with a pattern whose length is a power of two.
    probe = slice(None, None, (y.size // _PROBE_SYMBOLS) | 1)
    sample = y[probe], gamma[probe], None if amplitude is None else amplitude[probe]
    first = _refit(*sample, 1, 0, real=real)
    return _refit(y, gamma, amplitude, first.gain, first.offset, real=real)


def _refit(
    y: ComplexArray,
    gamma: ComplexArray,
    amplitude: FloatArray | None,
    gain: complex,
    offset: complex,
    *,
    real: bool,
) -> ChannelFit:
    """Least squares on the residual of an earlier fit, which also tells what is wild."""
    expected = gain * gamma + offset
    error = y - (expected if amplitude is None else amplitude * expected)
    size = np.abs(error)
    probe = size[:: (y.size // _PROBE_SYMBOLS) | 1]
    quartile = float(np.partition(probe, 3 * probe.size // 4)[3 * probe.size // 4])
    tame = size <= math.sqrt(_WILD * usable_variance(quartile**2))
    count = int(np.count_nonzero(tame))
    if count < y.size:
        error, gamma = error[tame], gamma[tame]
        amplitude = None if amplitude is None else amplitude[tame]

    if amplitude is None:
        weight, center = float(count), complex(gamma.mean())
        level, shape = complex(error.mean()), gamma - center
    else:
        weight = max(float(amplitude @ amplitude), _LEAST_VARIANCE)
        center = complex(np.sum(amplitude**2 * gamma)) / weight
        level, shape = complex(np.sum(amplitude * error)) / weight, amplitude * (gamma - center)
    spread = float(np.vdot(shape, shape).real)
    if spread < _LEAST_VARIANCE * weight:  # one state throughout shows no gain
        spread = 0.0
    slope = complex(np.vdot(shape, error)) / spread if spread else 0j
    error -= slope * shape
    error -= level if amplitude is None else level * amplitude
    freedom = (count - 2) / (2 if real else 1)
    return ChannelFit(
        gain=gain + slope,
        offset=offset + level - slope * center,
        noise_variance=usable_variance(float(np.vdot(error, error).real) / freedom),
        pseudo_variance=0j if real else complex(error @ error) / freedom,
        freedom=freedom,
        wild_share=1 - count / y.size,
        center=center,
        weight=weight,
        spread=spread,
    )


def _belief(squared_deviation: float) -> float:
    """The share of a deviation that is kept, given its square in variances."""
    return 1 - _SIGNIFICANT / squared_deviation if squared_deviation > _SIGNIFICANT else 0.0
