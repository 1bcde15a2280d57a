"""The one place in which loops are compiled."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything in fast-math but the assumptions that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def jit(function: _Function) -> _Function:
    """Compile with numba on first use, and keep the machine code on disk for later runs."""
    # A call would go to one copy of the loop in fresh code and to another in cached code, and
    # fast-math lets the two round differently. Inlined, one seed gives one result.
    return _compile(function, fastmath=_FAST_MATH, forceinline=True)


def strict_jit(function: _Function) -> _Function:
    """Without fast-math, under which fresh and cached code may round differently.

    A search would grow such a difference into another result.
    """
    return _compile(function)


def _compile(function: _Function, **options: Any) -> _Function:
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    compiled: Any = compiler(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    # numba renews a cached loop only if its own file changes, and would keep an old copy of the
    # loops that it calls from other files.
    modules = {inspect.getmodule(function)}
    for other in function.__globals__.values():
        modules |= getattr(other, "bstag_modules", set()) if is_jitted(other) else set()
    compiled.bstag_modules = modules
    if index := getattr(compiled._cache, "_cache_file", None):
        files = sorted(str(module.__file__) for module in modules if module)
        index._source_stamp = index._source_stamp, [_checksum(file) for file in files]
    return cast(_Function, compiled)


@cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())
