"""A pattern of Γ as a constellation, and a sequence of its states."""

import numpy as np

from bstag.constellation import Constellation
from bstag.constellation.model import MAX_POINTS
from bstag.errors import InputError
from bstag.typing import ComplexArray, IntArray
from receiver.stages.states import passive_rescaling

# Values of Γ on the same point of this grid are one state.
_FINEST_GRID = 1e-6
_MEASURED_REFLECTION = 1.2  # an error of measurement takes |Γ| so far; larger values are no Γ


def states_of(pattern: ComplexArray) -> tuple[Constellation, IntArray, list[str]]:
    """The pattern's states, the state of each symbol, and warnings."""
    largest = np.abs(pattern).max(initial=0)
    if not largest <= _MEASURED_REFLECTION:
        raise InputError(
            f"the pattern reaches |Γ| = {largest:.4g}, but a passive load has |Γ| ≤ 1: give the "
            "reflection coefficients, or scale the symbols into the unit disk"
        )
    grid = _FINEST_GRID
    while np.unique(cells := np.round(pattern / grid)).size > MAX_POINTS:
        grid = max(grid * 2**0.25, largest / MAX_POINTS)
    _, states, counts = np.unique(cells, return_inverse=True, return_counts=True)
    if counts.size < 2:
        raise InputError(
            "the pattern has only one state, and so carries nothing: give one row for each symbol, "
            "with the Γ of its state"
        )
    sums = np.bincount(states, pattern.real) + 1j * np.bincount(states, pattern.imag)
    gamma: ComplexArray = np.asarray(sums / counts, complex)
    warnings = []
    if (rescaling := passive_rescaling(gamma)) is not None:
        warnings.append(
            f"The pattern reaches |Γ| = {largest:.4f}, above the 1 of a passive load. Its states "
            f"were {rescaling}."
        )
    if grid > _FINEST_GRID:
        error = np.sqrt(np.mean(np.abs(pattern - gamma[states]) ** 2))
        warnings.append(
            f"The pattern has more than {MAX_POINTS} different values. Neighbours were merged into "
            f"{gamma.size} states, which moves them by {error:.1g} rms; that counts as noise."
        )
    gamma, name = gamma if rescaling is None else rescaling(gamma), f"{gamma.size} states"
    return Constellation(gamma, counts / counts.sum(), name, measured=largest > 1), states, warnings


def one_period(states: np.ndarray) -> np.ndarray:
    """A pattern that is written out several times, once."""
    size = states.size
    divisors = np.flatnonzero(size % np.arange(1, size + 1) == 0) + 1
    return next(states[:d] for d in divisors if np.array_equal(states[d:], states[: size - d]))
