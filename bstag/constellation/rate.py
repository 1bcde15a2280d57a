"""The information rate of a finite alphabet, and its gradients."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation.grid import COARSE, FINE, OutputGrid
from bstag.constellation.model import Constellation
from bstag.constellation.snr import BITS_PER_NAT, Many, amplitude, one_snr_db, over_snr
from bstag.typing import ComplexArray, FloatArray


@overload
def alphabet_rate_bits(constellation: Constellation, snr_db: float) -> float: ...
@overload
def alphabet_rate_bits(constellation: Constellation, snr_db: Many) -> FloatArray: ...
def alphabet_rate_bits(constellation: Constellation, snr_db: ArrayLike) -> float | FloatArray:
    """I(y; Γ) = Σₘ pₘ·D(f(·|Γₘ) ‖ f) for y = Γ + w, w ~ CN(0, 1/ρ), to 1e-7 bit.

    The output density is summed on a plane grid with a step of 0.3 standard deviations. Only tiles
    near a state are visited, so time and memory are bounded at any SNR.

    Args:
        constellation: The states and their probabilities.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        Bits per symbol, in the shape of ``snr_db``.

    Examples:
        >>> round(alphabet_rate_bits(Constellation([1, -1]), 0), 6)
        0.721452
    """
    if not isinstance(constellation, Constellation):
        constellation = Constellation(constellation)
    used = constellation.probabilities > 0
    gamma, probabilities = constellation.gamma[used], constellation.probabilities[used]

    def rate_bits(value_db: float) -> float:
        divergences = OutputGrid(gamma * amplitude(value_db)).divergences(probabilities)
        rate = float(probabilities @ divergences) * BITS_PER_NAT
        return min(max(rate, 0.0), constellation.entropy_bits)

    return over_snr(rate_bits, snr_db)


def rate_with_gradients(
    gamma: ArrayLike, probabilities: ArrayLike | None, snr_db: float, *, coarse: bool = False
) -> tuple[float, ComplexArray, FloatArray]:
    """The rate in bits, its gradient ∂/∂Re Γ + j·∂/∂Im Γ, and its gradient in the probabilities.

    The last is D(f(·|Γₘ) ‖ f) − log₂ e; a constant added to it has no effect on probabilities
    that keep their sum. ``coarse=True`` is for searches: about four times as fast, and right to
    5e-4 bit. |Γ| is not checked, so that an optimiser may step outside the disk.

    Args:
        gamma: The states' Γ.
        probabilities: One for each state, or None for equal ones.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB.
        coarse: Trade accuracy for speed.

    Returns:
        The rate in bits per symbol, and the two gradients, with one entry a state.

    Examples:
        >>> rate_bits, d_gamma, _ = rate_with_gradients([0.5, -0.5], [0.5, 0.5], 0)
        >>> round(rate_bits, 4), d_gamma.real.round(4)
        (0.2905, array([ 0.4688, -0.4688]))
    """
    states = Constellation(gamma, probabilities, measured=True)
    scale = amplitude(one_snr_db(snr_db))
    grid = OutputGrid(states.gamma * scale, COARSE if coarse else FINE)
    divergences, slopes = grid.divergences_and_slopes(states.probabilities)
    return (
        float(np.dot(states.probabilities, divergences)) * BITS_PER_NAT,
        states.probabilities * slopes * (scale * BITS_PER_NAT),
        (divergences - 1) * BITS_PER_NAT,
    )
