"""A complex tone, quickly and without losing its phase in a long capture."""

import numpy as np

from bstag.typing import ComplexArray

_ROW = 1024


def tone(cycles_per_sample: float, start: int, count: int) -> ComplexArray:
    """exp(2πj·f·n) for n from ``start``, as complex64: an outer product of two short tables."""
    rows = start + _ROW * np.arange(-(-count // _ROW))
    coarse, fine = (
        np.exp(2j * np.pi * (cycles_per_sample * n % 1)).astype(np.complex64)
        for n in (rows, np.arange(_ROW))
    )
    return np.asarray(np.outer(coarse, fine).ravel()[:count])
