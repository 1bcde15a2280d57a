"""What is left of the channel after the receiver: a gain, an offset and the noise."""

import math
from dataclasses import dataclass

import numpy as np

from bstag.jit import jit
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
    """Fit received symbols to the Γ that was sent in each; at least ``FEWEST_SYMBOLS``.

    The arrays are contiguous and of single precision.
    """
    if amplitude is None:
        amplitude = np.ones(y.size, np.float32)
    # An odd stride does not fall into step with a pattern whose length is a power of two.
    probe = slice(None, None, (y.size // _PROBE_SYMBOLS) | 1)
    sample = y[probe].copy(), gamma[probe].copy(), amplitude[probe].copy()
    first = _refit(*sample, 1, 0, _wild_from(*sample, 1, 0), real=real)
    wild_from = _wild_from(*sample, first.gain, first.offset)
    return _refit(y, gamma, amplitude, first.gain, first.offset, wild_from, real=real)


def _wild_from(
    y: ComplexArray, gamma: ComplexArray, amplitude: FloatArray, gain: complex, offset: complex
) -> float:
    """The |w|² beyond which a symbol is left out of the fit."""
    size, place = np.abs(y - amplitude * (gain * gamma + offset)), 3 * y.size // 4
    return _WILD * usable_variance(float(np.partition(size, place)[place]) ** 2)


def _refit(
    y: ComplexArray,
    gamma: ComplexArray,
    amplitude: FloatArray,
    gain: complex,
    offset: complex,
    wild_from: float,
    *,
    real: bool,
) -> ChannelFit:
    """Least squares on the residual of an earlier fit."""
    count, weight, gamma_sum, gamma_power, error_sum, cross, power, squares = _sums(
        y.view(np.float32),
        gamma.view(np.float32),
        amplitude,
        complex(gain),
        complex(offset),
        wild_from,
    )
    weight = max(weight, _LEAST_VARIANCE)
    center, level = gamma_sum / weight, error_sum / weight
    spread = gamma_power - weight * abs(center) ** 2
    if spread < _LEAST_VARIANCE * weight:  # one state throughout shows no gain
        spread = 0.0
    slope = (cross - center.conjugate() * error_sum) / spread if spread else 0j
    power -= weight * abs(level) ** 2 + spread * abs(slope) ** 2
    freedom = (count - 2) / (2 if real else 1)
    return ChannelFit(
        gain=gain + slope,
        offset=offset + level - slope * center,
        noise_variance=usable_variance(power / freedom),
        pseudo_variance=0j if real else squares / freedom,
        freedom=freedom,
        wild_share=1 - count / y.size,
        center=center,
        weight=weight,
        spread=spread,
    )


@jit
def _sums(
    received: FloatArray,
    sent: FloatArray,
    amplitude: FloatArray,
    gain: complex,
    offset: complex,
    wild_from: float,
) -> tuple[float, float, complex, float, complex, complex, float, complex]:
    """Σ of 1, a², a·x, |x|², a·e, conj(x)·e, |e|² and e², where x = a·Γ and e is the residual."""
    # Real numbers throughout, since sums of complex ones do not vectorise.
    count = weight = x_re = x_im = x_power = e_re = e_im = 0.0
    cross_re = cross_im = re_re = im_im = re_im = 0.0
    for n in range(amplitude.size):
        a = np.float64(amplitude[n])
        xr, xi = a * sent[2 * n], a * sent[2 * n + 1]
        er = received[2 * n] - (gain.real * xr - gain.imag * xi + a * offset.real)
        ei = received[2 * n + 1] - (gain.real * xi + gain.imag * xr + a * offset.imag)
        tame = np.float64(er * er + ei * ei <= wild_from)
        a, xr, xi, er, ei = tame * a, tame * xr, tame * xi, tame * er, tame * ei
        count += tame
        weight += a * a
        x_re, x_im, x_power = x_re + a * xr, x_im + a * xi, x_power + (xr * xr + xi * xi)
        e_re, e_im = e_re + a * er, e_im + a * ei
        cross_re, cross_im = cross_re + (xr * er + xi * ei), cross_im + (xr * ei - xi * er)
        re_re, im_im, re_im = re_re + er * er, im_im + ei * ei, re_im + er * ei
    x, e, cross = complex(x_re, x_im), complex(e_re, e_im), complex(cross_re, cross_im)
    return count, weight, x, x_power, e, cross, re_re + im_im, complex(re_re - im_im, 2 * re_im)


def _belief(squared_deviation: float) -> float:
    """The share of a deviation that is kept, given its square in variances."""
    return 1 - _SIGNIFICANT / squared_deviation if squared_deviation > _SIGNIFICANT else 0.0
