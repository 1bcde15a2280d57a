"""Compiling without fast-math, so that a seed gives one design.

With :func:`bstag.jit.jit`, code that was just compiled and code from the cache may round
differently, and the search would grow that into another circuit.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def strict_jit(function: _Function) -> _Function:
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
