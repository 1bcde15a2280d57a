"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math but the assumptions that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def jit(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk for later runs."""
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(cache=True, **options)(function))
