"""PSK and QAM in the unit disk."""

import numpy as np

from bstag.constellation.model import MAX_POINTS, Constellation
from bstag.errors import InputError


def psk(size: int) -> Constellation:
    """Γₘ = exp(j·2π·(m + ½)/M) for m = 0 … M − 1, equally likely.

    Args:
        size: M, from 2 to 4,096.

    Returns:
        The constellation.

    Examples:
        >>> psk(4).gamma.round(3)
        array([ 0.707+0.707j, -0.707+0.707j, -0.707-0.707j,  0.707-0.707j])
    """
    size = checked_size(size, "PSK")
    return Constellation(np.exp(2j * np.pi * (np.arange(size) + 0.5) / size), name=f"psk{size}")


def qam(size: int) -> Constellation:
    """Square QAM, or cross QAM for 32, 128, 512 and 2048 points, with its outermost on |Γ| = 1.

    Args:
        size: The number of states, up to 4,096.

    Returns:
        The constellation, with equal probabilities.

    Examples:
        >>> float(abs(qam(16).gamma).max().round(12))
        1.0
    """
    size = checked_size(size, "QAM")
    cross = size in (32, 128, 512, 2048)
    side = round(np.sqrt(size * 9 / 8 if cross else size))
    if not cross and side**2 != size:
        raise InputError(
            f"there is no {size}-QAM; give a square (4, 16, 64, …) or 32, 128, 512, 2048"
        )
    levels = np.arange(side) - (side - 1) / 2
    points = (levels[:, None] + 1j * levels).ravel()
    if cross:
        points = points[np.minimum(abs(points.real), abs(points.imag)) < side / 3]
    return Constellation(points / abs(points).max(), name=f"qam{size}")


def checked_size(size: int, family: str) -> int:
    if not isinstance(size, int | np.integer) or not 2 <= size <= MAX_POINTS:
        raise InputError(f"{family} cannot have {size} points; give 2 to {MAX_POINTS}")
    return int(size)
