"""A finite alphabet of load states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation.snr import real_array
from bstag.display import Shown
from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray

MAX_POINTS = 4096
# Room for values that were rounded to six decimals when they were written down.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Constellation(Shown):
    """Reflection coefficients Γ and the probabilities with which they are sent (read-only).

    Args:
        gamma: One Γ for each state, up to 4,096.
        probabilities: One for each state; equal ones if None.
        name: For reports.
        measured: Admit |Γ| > 1, which estimates of a passive load do reach.

    Examples:
        >>> Constellation([1, -1, 0], [0.25, 0.25, 0.5]).entropy_bits
        1.5
    """

    gamma: ComplexArray
    probabilities: FloatArray
    name: str
    measured: bool

    def __init__(
        self,
        gamma: ArrayLike,
        probabilities: ArrayLike | None = None,
        name: str = "",
        *,
        measured: bool = False,
    ) -> None:
        points = _checked_points(gamma, measured)
        weights = checked_probabilities(probabilities, points.size)
        points.flags.writeable = weights.flags.writeable = False
        object.__setattr__(self, "gamma", points)
        object.__setattr__(self, "probabilities", weights)
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "measured", measured)

    def __repr__(self) -> str:
        return f"Constellation({self.name!r}, {len(self)} states, {self.entropy_bits:.3g} bit)"

    def __len__(self) -> int:
        return self.gamma.size

    @property
    def entropy_bits(self) -> float:
        """H(Γ) = −Σ p·log₂ p, which no rate exceeds."""
        used = self.probabilities[self.probabilities > 0]
        return float(-used @ np.log2(used)) + 0.0

    def with_probabilities(self, probabilities: ArrayLike | None) -> "Constellation":
        """The same states with other probabilities, or with equal ones for ``None``."""
        return Constellation(self.gamma, probabilities, self.name, measured=self.measured)


def _checked_points(gamma: ArrayLike, measured: bool) -> ComplexArray:
    try:
        points = np.array(gamma, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("Γ must be given as complex numbers, one for each state") from None
    if points.size == 0:
        raise InputError("the constellation is empty; give at least one Γ")
    if points.ndim != 1:
        raise InputError(f"Γ has the shape {points.shape}; give a flat list of complex numbers")
    if points.size > MAX_POINTS:
        raise InputError(f"{points.size} states are too many; the limit is {MAX_POINTS}")
    if not np.isfinite(points).all():
        state = np.flatnonzero(~np.isfinite(points))[0]
        raise InputError(f"Γ of state {state} is NaN or infinite; give finite numbers")
    state = np.abs(points).argmax()
    if not measured and abs(points[state]) > 1 + _ROUNDING:
        raise InputError(
            f"state {state} has |Γ| = {abs(points[state]):.7g}, but a passive load has |Γ| ≤ 1; "
            "scale the states into the unit disk"
        )
    return points


def checked_probabilities(probabilities: ArrayLike | None, size: int) -> FloatArray:
    """``size`` probabilities that sum to one; equal ones for ``None``."""
    if probabilities is None:
        return np.full(size, 1 / size)
    weights = real_array(probabilities, "the list of probabilities")
    if weights.shape != (size,):
        raise InputError(f"there are {weights.size} probabilities for {size} states; give one each")
    if weights.min() < 0:
        raise InputError(f"a probability is negative ({weights.min():g}); give values from 0 to 1")
    total = weights.sum()
    if abs(total - 1) > _ROUNDING * max(size, 10) / 2:
        raise InputError(
            f"the probabilities sum to {total:.7g}, not to 1; divide them by their sum"
        )
    # Stored probabilities must come back bit for bit, since the states sent are drawn from them.
    return weights if abs(total - 1) < 1e-12 else weights / total
