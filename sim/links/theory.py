"""The theory that stands beside a measured rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from bstag.capacity import passive_capacity, resistive_capacity
from bstag.capacity.elliptic import elliptic_capacity_bits
from bstag.constellation import Constellation, NoiseShape, alphabet_rate_bits


@dataclass(frozen=True)
class Theory:
    """A channel's capacity, and a constellation's rate over it, in bits at any SNR in dB."""

    kind: Literal["passive", "real", "ergodic"]
    capacity_at: Callable[[float], float]
    rate_at: Callable[[Constellation, float], float]
    curve: list[tuple[float, float]] | None = None
    """[snr_db, bits], where a report could not compute the capacity from ``kind`` alone."""


def steady_carrier(real_channel: bool) -> Theory:
    """y = Γ + w, of which a magnitude-only receiver sees the real part."""
    capacity = resistive_capacity if real_channel else passive_capacity
    return Theory(
        "real" if real_channel else "passive",
        lambda snr_db: float(capacity(snr_db).capacity_bits),
        lambda states, snr_db: float(alphabet_rate_bits(states, snr_db)),
    )


def shaped_noise(noise: NoiseShape) -> Theory:
    """y = Γ + w, with w of this shape at any power."""
    return Theory(
        "passive",
        lambda snr_db: elliptic_capacity_bits(noise, snr_db),
        lambda states, snr_db: float(alphabet_rate_bits(noise.whitened(states), snr_db)),
    )
