"""The sample rate and the gaps that a column of times or row numbers shows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bstag.typing import FloatArray

# Rounded times may step twice as far as usual. A step beyond this many is a gap.
_GAP_STEPS = 2.5
_MAX_GAP_SHARE = 0.02


@dataclass(frozen=True)
class Timebase:
    step: float
    """From one row to the next, in the column's own unit."""
    precision: float
    """The relative error of the step that the rounding of the times allows."""
    gaps: list[int]
    """The rows before which the times jump."""
    is_even: bool
    is_whole: bool


def timebase(pieces: Iterable[FloatArray]) -> Timebase:
    """From consecutive pieces of the column."""
    span = wobble = 0.0
    count = position = 0
    gaps: list[int] = []
    is_even = is_whole = True
    last: FloatArray = np.empty(0)
    for piece in pieces:
        times = np.append(last, piece)
        first_row, position, last = position - last.size, position + piece.size, piece[-1:]
        with np.errstate(all="ignore"):
            steps = np.diff(times)
            known = np.isfinite(steps)
            if not known.any():
                continue
            is_whole = is_whole and not (times[1:][known] % 1).any()
            usual = np.quantile(np.abs(steps[known]), 1 - _MAX_GAP_SHARE, method="lower")
            # Times with too few digits stand still, and then catch up.
            still = np.pad(steps == 0, 1)
            jumps = ((steps > _GAP_STEPS * usual) & ~still[:-2] & ~still[2:]) | (steps < 0)
            good = steps[known & ~jumps]
            stray = np.ptp(np.cumsum(good - good.mean())) if good.size else 0.0
            is_even = is_even and bool(stray <= _GAP_STEPS * good.max(initial=0))
            span, count, wobble = span + good.sum(), count + good.size, max(wobble, stray)
        if is_even := is_even and jumps.sum() <= 1 + _MAX_GAP_SHARE * steps.size:
            gaps += (first_row + 1 + np.flatnonzero(jumps)).tolist()
    if not (is_even and 0 < span < np.inf):
        return Timebase(0.0, 1.0, [], False, is_whole)
    return Timebase(span / count, wobble * (len(gaps) + 1) / span, gaps, True, is_whole)
