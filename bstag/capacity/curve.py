"""Capacity as a quick function of the SNR, and its inverse.

A spline joins capacities that are computed on first use. Beyond its ends the curve approaches
the known asymptotes, by terms that are fitted to the last knots.
"""

from collections.abc import Callable
from functools import cache
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from bstag.capacity.bounds import (
    HIGH_SNR_LAW,
    MEAN_POWER,
    for_load,
    uniform_disk_rate_bits,
    uniform_interval_rate_bits,
)
from bstag.capacity.loads import passive_capacity, reactive_capacity, resistive_capacity
from bstag.constellation.model import Constellation
from bstag.constellation.rate import alphabet_rate_bits
from bstag.constellation.snr import (
    BITS_PER_NAT,
    MAX_SNR_DB,
    MIN_SNR_DB,
    Many,
    checked_snr_db,
    plain,
    real_array,
)
from bstag.errors import InputError
from bstag.typing import FloatArray

# Dense where the first rings are born, since the second derivative jumps there.
_KNOTS_DB = np.r_[-30:-6:2, -6:0:1, 0:12:0.4, 12:17:1, 18:27:2]
_BISECTIONS = 45

_EXACT: dict[str, Callable[[FloatArray], FloatArray]] = {
    "passive": lambda snr_db: passive_capacity(snr_db).capacity_bits,
    "reactive": lambda snr_db: reactive_capacity(snr_db).capacity_bits,
    "resistive": lambda snr_db: resistive_capacity(snr_db).capacity_bits,
    "disk": uniform_disk_rate_bits,
    "interval": uniform_interval_rate_bits,
}


@overload
def capacity_curve_bits(snr_db: float, load: str = ...) -> float: ...
@overload
def capacity_curve_bits(snr_db: Many, load: str = ...) -> FloatArray: ...
def capacity_curve_bits(snr_db: ArrayLike, load: str = "passive") -> float | FloatArray:
    """Capacity to 1e-4 bit and without a certificate, for curves and averages of any length.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``; or ``"disk"`` or ``"interval"`` for
            the rate of a uniform input.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> capacity_curve_bits([0, 15, 40]).round(3)
        array([ 0.981,  4.18 , 11.885])
    """
    return plain(curve(load)(checked_snr_db(snr_db)))


@overload
def snr_for_rate_db(rate_bits: float, load: str | Constellation = ...) -> float: ...
@overload
def snr_for_rate_db(rate_bits: Many, load: str | Constellation = ...) -> FloatArray: ...
def snr_for_rate_db(
    rate_bits: ArrayLike, load: str | Constellation = "passive"
) -> float | FloatArray:
    """The least SNR at which a load, or an alphabet, carries the rate; to 0.001 dB.

    A link's gap to capacity in dB is ``snr_db - snr_for_rate_db(rate_bits)``.

    Args:
        rate_bits: Bits per symbol: one value, or an array.
        load: A load's name as for ``capacity_curve_bits``, or a constellation.

    Returns:
        ρ in dB, in the shape of ``rate_bits``.

    Examples:
        >>> round(snr_for_rate_db(5.5795), 2)
        20.0
    """
    rates = real_array(rate_bits, "the rate")
    if isinstance(load, Constellation):
        _check_reach(rates, alphabet_rate_bits(load, [MIN_SNR_DB, MAX_SNR_DB]))
        found = [_invert_alphabet(load, float(rate)) for rate in rates.flat]
        return plain(np.reshape(found, rates.shape))
    rate_at = curve(load)
    _check_reach(rates, rate_at(np.array([MIN_SNR_DB, MAX_SNR_DB])))
    low, width = np.full(rates.shape, MIN_SNR_DB), MAX_SNR_DB - MIN_SNR_DB
    for _ in range(_BISECTIONS):
        width /= 2
        low = low + width * (rate_at(low + width) < rates)
    return plain(low)


def curve(load: str) -> Callable[[FloatArray], FloatArray]:
    """The curve as a function of unchecked SNRs in dB, −∞ included."""
    for_load(_EXACT, load)
    return _curve(load.lower())


@cache
def _curve(load: str) -> Callable[[FloatArray], FloatArray]:
    share, gain = HIGH_SNR_LAW[load]

    def low_law(snr_db: FloatArray) -> FloatArray:
        return MEAN_POWER[load] * BITS_PER_NAT * 10 ** (snr_db / 10)

    def high_law(snr_db: FloatArray) -> FloatArray:
        return np.asarray(share * (np.log2(gain) + snr_db / 10 * np.log2(10)))

    def rim_terms(snr_db: FloatArray) -> FloatArray:
        return 10 ** (-snr_db[..., None] / 20 * np.arange(1, 4))  # powers of 1/√ρ

    exact = _EXACT[load](_KNOTS_DB)
    spline = CubicSpline(_KNOTS_DB, np.log(exact))
    first, last = _KNOTS_DB[:1], _KNOTS_DB[-3:]
    sag = (1 - exact[0] / low_law(first)[0]) / low_law(first)[0]
    rim = np.linalg.solve(rim_terms(last), exact[-3:] - high_law(last))

    def rate_at(snr_db: FloatArray) -> FloatArray:
        low, high = low_law(np.minimum(snr_db, first[0])), np.maximum(snr_db, last[-1])
        rates: FloatArray = np.select(
            [snr_db < first[0], snr_db > last[-1]],
            [low * (1 - sag * low), high_law(high) + rim_terms(np.asarray(high)) @ rim],
            np.exp(spline(np.clip(snr_db, first[0], last[-1]))),
        )
        return rates

    return rate_at


def _check_reach(rates: FloatArray, reach: FloatArray) -> None:
    outside = rates[(rates <= reach[0]) | (rates >= reach[1] - 1e-7)]
    if outside.size:
        raise InputError(
            f"no SNR from {MIN_SNR_DB:g} to {MAX_SNR_DB:g} dB gives {outside[0]:g} bit; "
            f"give a rate above 0 and below {reach[1]:.6g} bit"
        )


def _invert_alphabet(constellation: Constellation, rate_bits: float) -> float:
    def excess(snr_db: float) -> float:
        return alphabet_rate_bits(constellation, snr_db) - rate_bits

    return float(brentq(excess, MIN_SNR_DB, MAX_SNR_DB, xtol=1e-6))
