"""Bounds and asymptotes in closed form, and the rates of uniform inputs."""

from collections.abc import Mapping
from typing import TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from bstag.capacity.radial import REACH, RadialChannel, ball, shells
from bstag.constellation.snr import BITS_PER_NAT, Many, amplitude, checked_snr_db, over_snr, plain
from bstag.errors import InputError
from bstag.typing import FloatArray

_Value = TypeVar("_Value")

HIGH_SNR_LAW = {
    "passive": (1.0, 1 / np.e),
    "reactive": (0.5, 4 * np.pi / np.e),
    "resistive": (0.5, 4 / (np.pi * np.e)),
    "disk": (1.0, 1 / np.e),
    "interval": (0.5, 4 / (np.pi * np.e)),
}
"""The pair (k, g) in k·log₂(g·ρ). ``disk`` and ``interval`` are the uniform inputs."""

MEAN_POWER = {"passive": 1.0, "reactive": 1.0, "resistive": 1.0, "disk": 1 / 2, "interval": 1 / 3}
"""E|Γ|² at a low SNR."""


def for_load(table: Mapping[str, _Value], load: str) -> _Value:
    """The table's entry for a load, or an error that lists the loads it has."""
    if not isinstance(load, str) or load.lower() not in table:
        raise InputError(f"the load {load!r} is not one of {', '.join(table)}")
    return table[load.lower()]


@overload
def shannon_bound_bits(snr_db: float, load: str = ...) -> float: ...
@overload
def shannon_bound_bits(snr_db: Many, load: str = ...) -> FloatArray: ...
def shannon_bound_bits(snr_db: ArrayLike, load: str = "passive") -> float | FloatArray:
    """The upper bound from E|Γ|² ≤ 1: log₂(1 + ρ), or ½·log₂(1 + 2ρ) for a resistive load.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> shannon_bound_bits(0)
        1.0
    """
    share = for_load({"passive": 1.0, "reactive": 1.0, "resistive": 0.5}, load)
    return plain(share * np.log1p(_ratio(snr_db) / share) / np.log(2))


@overload
def entropy_power_bound_bits(snr_db: float, load: str = ...) -> float: ...
@overload
def entropy_power_bound_bits(snr_db: Many, load: str = ...) -> FloatArray: ...
def entropy_power_bound_bits(snr_db: ArrayLike, load: str = "passive") -> float | FloatArray:
    """The lower bound log₂(1 + ρ/e), or ½·log₂(1 + 4ρ/(πe)) for a resistive load.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(entropy_power_bound_bits(20), 4)
        5.2399
    """
    share, gain = for_load({name: HIGH_SNR_LAW[name] for name in ("passive", "resistive")}, load)
    return plain(share * np.log1p(gain * _ratio(snr_db)) * BITS_PER_NAT)


@overload
def low_snr_asymptote_bits(snr_db: float, load: str = ...) -> float: ...
@overload
def low_snr_asymptote_bits(snr_db: Many, load: str = ...) -> FloatArray: ...
def low_snr_asymptote_bits(snr_db: ArrayLike, load: str = "passive") -> float | FloatArray:
    """ρ·log₂ e for all three loads; half of it for ``disk`` and a third for ``interval``.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        load: ``"passive"``, ``"reactive"``, ``"resistive"``, ``"disk"`` or ``"interval"``.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(low_snr_asymptote_bits(-20), 5)
        0.01443
    """
    return plain(for_load(MEAN_POWER, load) * _ratio(snr_db) * BITS_PER_NAT)


@overload
def high_snr_asymptote_bits(snr_db: float, load: str = ...) -> float: ...
@overload
def high_snr_asymptote_bits(snr_db: Many, load: str = ...) -> FloatArray: ...
def high_snr_asymptote_bits(snr_db: ArrayLike, load: str = "passive") -> float | FloatArray:
    """log₂(ρ/e) if passive, ½·log₂(4πρ/e) if reactive (∞-PSK), ½·log₂(4ρ/(πe)) if resistive.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.
        load: ``"passive"``, ``"reactive"`` or ``"resistive"``.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(high_snr_asymptote_bits(20, "reactive"), 4)
        4.4263
    """
    share, gain = for_load(HIGH_SNR_LAW, load)
    return plain(share * np.log2(gain * _ratio(snr_db)))


@overload
def uniform_disk_rate_bits(snr_db: float) -> float: ...
@overload
def uniform_disk_rate_bits(snr_db: Many) -> FloatArray: ...
def uniform_disk_rate_bits(snr_db: ArrayLike) -> float | FloatArray:
    """R_ud: the rate when Γ is uniform over the unit disk.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(uniform_disk_rate_bits(20), 6)
        5.389508
    """
    return over_snr(lambda value_db: _uniform_rate_bits(2, value_db), snr_db)


@overload
def uniform_interval_rate_bits(snr_db: float) -> float: ...
@overload
def uniform_interval_rate_bits(snr_db: Many) -> FloatArray: ...
def uniform_interval_rate_bits(snr_db: ArrayLike) -> float | FloatArray:
    """The rate when Γ is uniform from −1 to 1.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(uniform_interval_rate_bits(20), 4)
        2.867
    """
    return over_snr(lambda value_db: _uniform_rate_bits(1, value_db), snr_db)


def _uniform_rate_bits(dimension: int, snr_db: float) -> float:
    """I = log V − h(w) − ∫ f·log(f·V), whose integrand vanishes away from the rim."""
    radius = amplitude(snr_db)
    channel = RadialChannel(dimension, max(0.0, radius - 2 * REACH), radius)
    radii, volumes = shells(dimension, channel.inner, radius)
    near = channel.b > radius - REACH
    cover = channel.density(channel.kernels(radii), volumes)[near]
    volume = ball(dimension, radius)
    edge = (channel.volumes[near] * cover) @ np.log(cover) / volume
    return max(0.0, float(np.log(volume) - channel.noise_entropy - edge) * BITS_PER_NAT)


def _ratio(snr_db: ArrayLike) -> FloatArray:
    return 10 ** (checked_snr_db(snr_db) / 10)
