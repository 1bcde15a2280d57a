"""Keeping samples at a level that single precision can work with."""

import math
from collections.abc import Iterable

import numpy as np

# The fourth power of a level far outside this range overflows, or vanishes.
_LEVEL_RANGE = (2.0**-16, 2.0**16)

WILD = 2.0**26
"""So far above any level after scaling, a value is a corrupt word, and counts as infinite."""


def scaling_exponent(blocks: Iterable[np.ndarray]) -> int:
    """The power of two that brings an extreme level near 1, or 0 for a usual level.

    Only an unusual start makes this read all the blocks.
    """
    lowest, highest = _LEVEL_RANGE
    level = 0.0
    for samples in blocks:
        parts = np.abs([samples.real, samples.imag], dtype=float)
        parts = parts[np.isfinite(parts) & (parts != 0)]
        if parts.size:
            level = max(level, float(np.quantile(parts, 0.75, method="lower")))
        if lowest <= level <= highest:
            return 0
    return -math.frexp(level)[1]


def scaled(samples: np.ndarray, exponent: int) -> np.ndarray:
    """samples · 2^exponent as complex64. What overflows becomes infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        if exponent:
            parts = np.ascontiguousarray(samples, complex).view(float)
            samples = np.ldexp(parts, exponent).view(complex)
        return samples.astype(np.complex64, copy=False)
