"""The capacity of passive, reactive and resistive loads, each with its certificate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from bstag.capacity.bounds import shannon_bound_bits
from bstag.capacity.newton import Rings, polish
from bstag.capacity.radial import RadialChannel
from bstag.capacity.rim import solve_rim
from bstag.capacity.search import Solution, first_guess, output_density, solve
from bstag.constellation.snr import BITS_PER_NAT, Many, amplitude, checked_snr_db
from bstag.typing import FloatArray

_WHOLE_DISK_UP_TO_DB = 37.0


@dataclass(frozen=True, eq=False)
class Bracket:
    """A rate that is achieved, and a bound that no input exceeds. Capacity lies between."""

    snr_db: float
    capacity_bits: float
    upper_bound_bits: float

    @property
    def gap_bits(self) -> float:
        """The width of the bracket."""
        return self.upper_bound_bits - self.capacity_bits


@dataclass(frozen=True, eq=False)
class RingCapacity(Bracket):
    """A capacity achieved by rings of uniform phase, listed from the rim inward."""

    radii: FloatArray
    probabilities: FloatArray


@dataclass(frozen=True, eq=False)
class PointCapacity(Bracket):
    """A capacity achieved by mass points on the real axis, in ascending order."""

    points: FloatArray
    probabilities: FloatArray


_Result = TypeVar("_Result", bound=Bracket)


class Capacities(Generic[_Result]):
    """The results for many SNRs. The figures are arrays; index or iterate for the inputs."""

    def __init__(self, snr_db: FloatArray, results: list[_Result]) -> None:
        self.snr_db = snr_db
        self.capacity_bits = np.reshape([r.capacity_bits for r in results], snr_db.shape)
        self.upper_bound_bits = np.reshape([r.upper_bound_bits for r in results], snr_db.shape)
        self.gap_bits = self.upper_bound_bits - self.capacity_bits
        self._results = results

    def __repr__(self) -> str:
        return f"Capacities(snr_db={self.snr_db!r}, capacity_bits={self.capacity_bits!r})"

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: int) -> _Result:
        return self._results[index]

    def __iter__(self) -> Iterator[_Result]:
        return iter(self._results)


def each_snr(
    function: Callable[[float], _Result], snr_db: ArrayLike
) -> _Result | Capacities[_Result]:
    """One result for one SNR, and their collection for an array."""
    values = checked_snr_db(snr_db)
    results = [function(float(value)) for value in values.flat]
    return results[0] if values.ndim == 0 else Capacities(values, results)


@overload
def passive_capacity(snr_db: float) -> RingCapacity: ...
@overload
def passive_capacity(snr_db: Many) -> Capacities[RingCapacity]: ...
def passive_capacity(snr_db: ArrayLike) -> RingCapacity | Capacities[RingCapacity]:
    """R_max: the capacity of y = Γ + w with |Γ| ≤ 1 and w ~ CN(0, 1/ρ).

    The upper bound is max over |Γ| ≤ 1 of D(f(·|Γ) ‖ f), with f the output density of the rings.
    That maximum is bounded over all radii, not only sampled. D is a Gaussian average, so its n-th
    derivative is at most √(n!) times the range of log f. That bounds the error of a Chebyshev
    interpolant on each short panel, whose coefficients bound it between its samples.

    In standard deviations of the noise, the depths of the outer rings hardly depend on the SNR:
    about 2.7, 4.9, 6.8 and so on. From that guess, damped Newton steps move radii and
    probabilities together, and a ring is added while the gap is above 3e-7 bit. Above 37 dB only
    an annulus near the rim is solved; an even lattice of rings continues it inward for the rate,
    and a constant density for the bound.

    There is one ring below 4.785 dB, two at 10 dB, four at 15 dB and eight at 20 dB.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        ``capacity_bits``, ``upper_bound_bits`` and ``gap_bits`` in bits per symbol, and the input
        that achieves the first: rings of uniform phase, as ``radii`` and ``probabilities``. For an
        array of SNRs, arrays of the three figures; index the result for the inputs.

    Examples:
        >>> result = passive_capacity(10)
        >>> round(result.capacity_bits, 5), result.gap_bits < 1e-6, result.radii.round(3)
        (2.9281, True, array([1.   , 0.378]))
    """
    return each_snr(_passive, snr_db)


@overload
def reactive_capacity(snr_db: float) -> RingCapacity: ...
@overload
def reactive_capacity(snr_db: Many) -> Capacities[RingCapacity]: ...
def reactive_capacity(snr_db: ArrayLike) -> RingCapacity | Capacities[RingCapacity]:
    """R_psk: the capacity with |Γ| = 1, which uniform phase achieves.

    D is the same all around the circle, so the bound exceeds the rate by rounding alone.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        ``capacity_bits``, ``upper_bound_bits`` and ``gap_bits`` in bits per symbol, and the input
        that achieves the first: one ring, as ``radii`` and ``probabilities``. For an array of SNRs,
        arrays of the three figures; index the result for the inputs.

    Examples:
        >>> round(reactive_capacity(20).capacity_bits, 6)
        4.424514
    """
    return each_snr(_reactive, snr_db)


@overload
def resistive_capacity(snr_db: float) -> PointCapacity: ...
@overload
def resistive_capacity(snr_db: Many) -> Capacities[PointCapacity]: ...
def resistive_capacity(snr_db: ArrayLike) -> PointCapacity | Capacities[PointCapacity]:
    """R_res: the capacity with −1 ≤ Γ ≤ 1, which a few mass points achieve.

    Args:
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB: one value, or an array.

    Returns:
        ``capacity_bits``, ``upper_bound_bits`` and ``gap_bits`` in bits per symbol, and the input
        that achieves the first: ``points`` and ``probabilities``. For an array of SNRs, arrays of
        the three figures; index the result for the inputs.

    Examples:
        >>> result = resistive_capacity(5)
        >>> round(result.capacity_bits, 5), result.points
        (1.1231, array([-1.,  0.,  1.]))
    """
    return each_snr(_resistive, snr_db)


def ring_divergence_bits(result: RingCapacity, radii: FloatArray) -> FloatArray:
    """D(f(·|a) ‖ f) at each radius a: the curve whose maximum is the upper bound."""
    scale = amplitude(result.snr_db)
    channel = RadialChannel(2, 0.0, scale)
    density = output_density(channel, Rings(result.radii * scale, result.probabilities))
    return channel.divergences(radii * scale, np.log(density)) * BITS_PER_NAT


def best_rings(count: int, snr_db: float) -> tuple[FloatArray, FloatArray]:
    """Radii and probabilities of the best ``count`` rings, at an SNR that has use for them all."""
    radius = amplitude(snr_db)
    guess = first_guess(2, radius, count)
    rings = polish(RadialChannel(2, 0.0, radius), guess, tolerance=1e-9, steps=80)
    if rings.radii.size != count:
        rings = guess
    return rings.radii[::-1] / radius, rings.weights[::-1]


def _passive(snr_db: float) -> RingCapacity:
    return _ring_capacity(snr_db, _solution(2, snr_db))


def _reactive(snr_db: float) -> RingCapacity:
    radius = amplitude(snr_db)
    channel, rim = RadialChannel(2, radius, radius), Rings(np.array([radius]), np.ones(1))
    rate = channel.rate(output_density(channel, rim))
    return _ring_capacity(snr_db, Solution(rim, rate, rate + channel.rounding))


def _resistive(snr_db: float) -> PointCapacity:
    solution = _solution(1, snr_db)
    radii, weights = solution.rings.radii / amplitude(snr_db), solution.rings.weights / 2
    points, which = np.unique(np.concatenate([radii, -radii]) + 0.0, return_inverse=True)
    probabilities = np.bincount(which, np.tile(weights, 2)).astype(float)
    return PointCapacity(snr_db, *_bits(solution, snr_db, "resistive"), points, probabilities)


def _ring_capacity(snr_db: float, solution: Solution) -> RingCapacity:
    radii, weights = solution.rings.radii[::-1], solution.rings.weights[::-1]
    return RingCapacity(
        snr_db, *_bits(solution, snr_db, "passive"), radii / radii[0], weights.copy()
    )


def _bits(solution: Solution, snr_db: float, load: str) -> tuple[float, float]:
    upper = min(solution.bound * BITS_PER_NAT, shannon_bound_bits(snr_db, load))
    return min(solution.rate * BITS_PER_NAT, upper), upper


@lru_cache(maxsize=256)
def _solution(dimension: int, snr_db: float) -> Solution:
    method = solve if snr_db <= _WHOLE_DISK_UP_TO_DB else solve_rim
    return method(dimension, amplitude(snr_db))
