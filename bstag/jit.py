"""The one place in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math but the assumptions that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def jit(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk for later runs."""
    return _compile(function, fastmath=_FAST_MATH)


def strict_jit(function: _Function) -> _Function:
    """Without fast-math, under which fresh and cached code may round differently.

    A search would grow such a difference into another result.
    """
    return _compile(function)


def _compile(function: _Function, **options: Any) -> _Function:
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    return cast(_Function, compiler(function))
