"""Type names shared by all packages."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.integer[Any]]
FloatArray: TypeAlias = NDArray[np.floating[Any]]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]

Progress: TypeAlias = Callable[[float], None]
"""Called by long computations with the fraction that is done, from 0 to 1."""


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The progress of a step that makes up part of the whole."""
    return progress and (lambda done: progress(start + (stop - start) * done))
