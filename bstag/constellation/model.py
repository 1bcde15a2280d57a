"""A finite alphabet of load states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.typing import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False, init=False)
class Constellation:
    """Reflection coefficients Γ and the probabilities with which they are sent.

    ``measured=True`` admits |Γ| > 1, which estimates of a passive load do reach.
    """

    gamma: ComplexArray
    probabilities: FloatArray
    name: str

    def __init__(
        self,
        gamma: ArrayLike,
        probabilities: ArrayLike | None = None,
        name: str = "",
        *,
        measured: bool = False,
    ) -> None:
        points = np.array(gamma, dtype=complex)
        weights = np.full(points.size, 1 / points.size) if probabilities is None else probabilities
        object.__setattr__(self, "gamma", points)
        object.__setattr__(self, "probabilities", np.array(weights, dtype=float))
        object.__setattr__(self, "name", name)

    def __len__(self) -> int:
        return self.gamma.size
