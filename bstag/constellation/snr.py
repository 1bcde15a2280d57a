"""The SNR as an argument: its limits, and functions of one SNR applied to many."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bstag.errors import InputError
from bstag.typing import FloatArray, IntArray

MIN_SNR_DB = -100.0
MAX_SNR_DB = 120.0
BITS_PER_NAT = float(1 / np.log(2))

Many: TypeAlias = Sequence[float] | FloatArray | IntArray


def real_array(values: ArrayLike, what: str) -> FloatArray:
    """Finite real numbers, at least one; ``what`` names them in the error."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be given as real numbers") from None
    if array.size == 0:
        raise InputError(f"{what} is empty; give at least one value")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity; give finite numbers")
    return array


def checked_snr_db(snr_db: ArrayLike) -> FloatArray:
    """The SNRs as an array, within the limits."""
    values = real_array(snr_db, "the SNR")
    outside = values[(values < MIN_SNR_DB) | (values > MAX_SNR_DB)]
    if outside.size:
        raise InputError(
            f"an SNR of {outside[0]:g} dB is out of range; "
            f"give {MIN_SNR_DB:g} to {MAX_SNR_DB:g} dB (in decibels, not as a ratio)"
        )
    return values


def one_snr_db(snr_db: ArrayLike) -> float:
    """A single SNR, within the limits."""
    values = checked_snr_db(snr_db)
    if values.size != 1:
        raise InputError(f"this takes one SNR, not {values.size}; call it once for each")
    return float(values.item())


def amplitude(snr_db: float) -> float:
    """√(2ρ): the unit disk's radius in standard deviations of the noise on one axis."""
    return float(np.sqrt(2 * 10 ** (snr_db / 10)))


def over_snr(function: Callable[[float], float], snr_db: ArrayLike) -> float | FloatArray:
    """The function at each SNR, in the shape of ``snr_db``."""
    values = checked_snr_db(snr_db)
    return plain(np.reshape([function(float(value)) for value in values.flat], values.shape))


def plain(values: FloatArray) -> float | FloatArray:
    """A float in place of an array without dimensions."""
    return float(values) if np.ndim(values) == 0 else values
