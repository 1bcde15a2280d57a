"""Capacity when the gain a in y = a·Γ + w varies, with the receiver knowing it.

ρ is the mean SNR: E|a|² = 1.
"""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chndtrix, gammaincinv

from bstag.capacity.alphabets import alphabet
from bstag.capacity.curve import curve
from bstag.constellation.model import Constellation
from bstag.constellation.snr import Many, checked_snr_db, over_snr, plain, real_array
from bstag.errors import InputError
from bstag.typing import FloatArray

_CONSTANT_ENVELOPE = ("constant", "psk")
_GAUSSIAN = ("gaussian", "ofdm")
# Beyond this many source symbols a gamma law of the same variance errs by less than 1e-5 bit.
_CONVOLVED_SYMBOLS = 128
_POWER_BINS = 2048
_GAMMA_NODES = 600
_TAIL = 1e-12
_MAX_RICE_FACTOR = 1e6


@overload
def ergodic_capacity_bits(
    snr_db: float,
    source: str | Constellation = ...,
    source_symbols: int = ...,
    *,
    power_gains: ArrayLike | None = ...,
    load: str = ...,
) -> float: ...
@overload
def ergodic_capacity_bits(
    snr_db: Many,
    source: str | Constellation = ...,
    source_symbols: int = ...,
    *,
    power_gains: ArrayLike | None = ...,
    load: str = ...,
) -> FloatArray: ...
def ergodic_capacity_bits(
    snr_db: ArrayLike,
    source: str | Constellation = "gaussian",
    source_symbols: int = 1,
    *,
    power_gains: ArrayLike | None = None,
    load: str = "passive",
) -> float | FloatArray:
    """E[R_max(|a|²·ρ)], with |a|² the mean power of N_A source symbols.

    This is the paper's formula. It lets the input follow the gain, so for a tag that does not know
    the gain it is an upper bound.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        source: ``"constant"`` (or ``"psk"``), ``"gaussian"`` (or ``"ofdm"``), or a constellation
            such as ``"qam16"``.
        source_symbols: N_A, the source's symbols in one of the tag's.
        power_gains: Measured values of |a|², in place of a law. They are scaled to a mean of one.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``.

    Returns:
        Bits per symbol, in the shape of ``snr_db``. It is right to 1e-4 bit.

    Examples:
        >>> [round(ergodic_capacity_bits(15, name), 3) for name in ("psk", "qam16", "gaussian")]
        [4.18, 3.93, 3.643]
    """
    if power_gains is None:
        gains, weights = _gain_law(source, source_symbols)
    else:
        gains = _unit_mean(power_gains)
        weights = np.full(gains.size, 1 / gains.size)
    rate_at, gains_db = curve(load), _decibels(gains)
    return over_snr(lambda value_db: float(weights @ rate_at(value_db + gains_db)), snr_db)


@overload
def outage_capacity_bits(
    snr_db: float,
    outage_probability: float,
    rice_factor: float = ...,
    *,
    power_gains: ArrayLike | None = ...,
    load: str = ...,
) -> float: ...
@overload
def outage_capacity_bits(
    snr_db: float | Many,
    outage_probability: float | Many,
    rice_factor: float = ...,
    *,
    power_gains: ArrayLike | None = ...,
    load: str = ...,
) -> float | FloatArray: ...
def outage_capacity_bits(
    snr_db: ArrayLike,
    outage_probability: ArrayLike,
    rice_factor: float = 0.0,
    *,
    power_gains: ArrayLike | None = None,
    load: str = "passive",
) -> float | FloatArray:
    """R_max(ρ·F⁻¹(ε)): the rate that slow fading fails to carry with the probability ε.

    F is the distribution of |a|².

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        outage_probability: ε, from 0 to 1.
        rice_factor: K, the ratio of direct to scattered power (not in dB). 0 is Rayleigh fading.
        power_gains: Measured values of |a|², in place of a law. They are scaled to a mean of one.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``.

    Returns:
        Bits per symbol, in the shape that ``snr_db`` and ``outage_probability`` broadcast to.

    Examples:
        >>> round(outage_capacity_bits(20, 0.1), 3)
        2.981
    """
    epsilon = real_array(outage_probability, "the outage probability")
    if epsilon.min() <= 0 or epsilon.max() >= 1:
        raise InputError("the outage probability must lie between 0 and 1, as in 0.01 for 1 %")
    if power_gains is not None:
        gains = _unit_mean(power_gains)
        if epsilon.min() * gains.size < 1 - 1e-9:
            raise InputError(
                f"{gains.size} gains cannot show an outage probability of {epsilon.min():g}; "
                f"give at least {np.ceil(1 / epsilon.min()):.0f}"
            )
        quantile = np.quantile(gains, epsilon, method="inverted_cdf")
    elif 0 <= rice_factor <= _MAX_RICE_FACTOR:
        quantile = chndtrix(epsilon, 2, 2 * rice_factor) / (2 * (rice_factor + 1))
    else:
        raise InputError(f"the Rice factor must be a power ratio from 0 to {_MAX_RICE_FACTOR:g}")
    snr = checked_snr_db(snr_db)
    try:
        faded_db = snr + _decibels(quantile)
    except ValueError:
        raise InputError("the SNRs and the outage probabilities differ in shape") from None
    return plain(curve(load)(faded_db))


def _gain_law(source: str | Constellation, count: int) -> tuple[FloatArray, FloatArray]:
    """Values of |a|² and their probabilities."""
    if not (count >= 1 and float(count).is_integer()):
        raise InputError(f"source_symbols (N_A) must be a whole number from 1 up, not {count}")
    if isinstance(source, str):
        if source.lower() in _CONSTANT_ENVELOPE:
            return np.ones(1), np.ones(1)
        if source.lower() in _GAUSSIAN:
            return _gamma_law(count)
        try:
            source = alphabet(source)
        except InputError as error:
            names = ", ".join(_CONSTANT_ENVELOPE + _GAUSSIAN)
            raise InputError(f"the source must be {names} or an alphabet: {error}") from None
    powers = np.abs(source.gamma) ** 2
    if powers @ source.probabilities == 0:
        raise InputError("the source has no power; give an alphabet with a point other than 0")
    powers /= powers @ source.probabilities
    variance = float((powers - 1) ** 2 @ source.probabilities)
    if count == 1 or variance < 1e-12:
        return powers, source.probabilities
    if count > _CONVOLVED_SYMBOLS:
        return _gamma_law(count / variance)
    return _mean_of(powers, source.probabilities, int(count))


def _gamma_law(shape: float) -> tuple[FloatArray, FloatArray]:
    """The gamma law of mean one, on a grid that is even in the logarithm."""
    ends = gammaincinv(shape, [_TAIL, 1 - _TAIL]) / shape
    logs = np.linspace(np.log(ends[0]), np.log(ends[1]), _GAMMA_NODES)
    weights = np.exp(shape * (logs - np.expm1(logs)))
    return np.exp(logs), weights / weights.sum()


def _mean_of(
    powers: FloatArray, probabilities: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """The law of the mean of several draws, by convolution on a lattice that keeps the mean."""
    step = np.ptp(powers) / _POWER_BINS
    part, whole = np.modf((powers - powers.min()) / step)
    size = count * (_POWER_BINS + 1) + 1
    single = np.bincount(whole.astype(int), probabilities * (1 - part), size)
    single += np.bincount(whole.astype(int) + 1, probabilities * part, size)
    weights = np.fft.irfft(np.fft.rfft(single) ** count, size)
    kept = np.flatnonzero(weights > _TAIL)
    return powers.min() + kept * step / count, weights[kept] / weights[kept].sum()


def _unit_mean(power_gains: ArrayLike) -> FloatArray:
    gains = real_array(power_gains, "power_gains (the values of |a|²)").ravel()
    if gains.min() < 0 or gains.max() == 0:
        raise InputError("power_gains are values of |a|², not in dB: none negative, not all zero")
    return gains / float(gains.mean())


def _decibels(gains: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(gains, 1e-300))
