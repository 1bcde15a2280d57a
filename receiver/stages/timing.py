"""Recover the tag's clock from the signal alone."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.stages.matched_filter import integrate
from receiver.stages.smoothing import (
    Line,
    between_blocks,
    block_means,
    follow_phase,
    smooth,
    strongest_line,
)

MAX_CLOCK_ERROR = 0.025
_BLOCK = 8  # symbols; short enough that the largest clock error turns the line by a fifth in one
_TRACKING_BLOCK = 32
_SIGNIFICANT = 5.0  # plus the logarithm of the number of frequencies that were searched
_SETTLED_SYMBOLS = 0.02  # rms; after a smaller correction another round changes nothing
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Timing:
    """Where the symbols lie."""

    edges: FloatArray
    """Their boundaries, in samples."""
    found: bool
    """The signal shows the clock. If not, the edges are a guess."""


def find_timing(
    baseband: ComplexArray, samples_per_symbol: float, *, nominal: bool = False
) -> Timing:
    """Find the clock, or with ``nominal`` only its phase, and follow its wander.

    The energy in a sliding window of one symbol is largest where the window fits a symbol, so it
    holds a line at the symbol rate. The place of each step then refines what that line says.
    """
    count = int(baseband.size / samples_per_symbol)
    quarters = integrate(baseband, np.arange(count + 1) * samples_per_symbol, 4).ravel()
    halves = quarters[:-1] + quarters[1:]
    energy = np.abs(halves[:-2] + halves[2:]) ** 2
    rows = energy[: energy.size // (4 * _BLOCK) * 4 * _BLOCK].reshape(-1, 4 * _BLOCK)
    weights = np.tile([[1, 0], [0, -1], [-1, 0], [0, 1]], (_BLOCK, 1)).astype(np.float32)
    values = (rows @ weights).view(np.complex64)[:, 0].astype(complex)
    limit = MAX_CLOCK_ERROR * _BLOCK
    line = Line(0.0, 0.0) if nominal else strongest_line(values, limit)
    found = line.snr > np.log(2 * limit * values.size + 1) + _SIGNIFICANT
    lead = follow_phase(values, line) / (2 * np.pi)

    # At nominal time t the tag has begun t + lead(t) symbols.
    times = np.arange(-2 * _TRACKING_BLOCK, count + 3 * _TRACKING_BLOCK, _TRACKING_BLOCK, float)
    begun = np.maximum.accumulate(times + between_blocks(lead, _BLOCK, times - 0.5))
    first, last = np.interp([0, baseband.size / samples_per_symbol], times, begun)
    numbers = np.arange(np.floor(first), np.ceil(last) + 1)
    edges = np.interp(numbers, begun, times) * samples_per_symbol
    for _ in range(_ROUNDS):
        edges, before = _refine(baseband, edges, samples_per_symbol), edges
        if np.std(edges[::64] - before[::64]) < _SETTLED_SYMBOLS * samples_per_symbol:
            break
    inside = (edges > -0.02 * samples_per_symbol) & (
        edges < baseband.size + 0.02 * samples_per_symbol
    )
    return Timing(edges[inside], bool(found))


def _refine(baseband: ComplexArray, edges: FloatArray, samples_per_symbol: float) -> FloatArray:
    """Move the edges to where the signal is halfway from each symbol to the next."""
    parts = integrate(baseband, edges - samples_per_symbol / 8, 4)  # part 0 straddles an edge
    level = (parts[:, 1] + parts[:, 2] + parts[:, 3]) * np.float32(1 / 3)
    step = np.diff(level, prepend=level[0])
    off_centre = level - np.float32(0.5) * step - parts[:, 0]
    lateness = step.real * off_centre.real + step.imag * off_centre.imag
    power = np.vdot(step, step).real / step.size
    noise = np.var(parts[::4, 1] - parts[::4, 3]) / 3
    # An edge that is a quarter symbol late shifts part 0 by a whole step. Too large a slope only
    # slows the correction, so the lower limit is safe.
    slope = 4 * max(power - noise, 0.1 * power, 1e-30) / samples_per_symbol
    late = block_means(lateness, _TRACKING_BLOCK) / slope
    numbers = np.arange(edges.size, dtype=float)
    nominal = numbers * (edges[-1] - edges[0]) / (edges.size - 1)
    measured = block_means((edges - nominal)[:-1], _TRACKING_BLOCK) + late
    return np.asarray(nominal + between_blocks(smooth(measured).values, _TRACKING_BLOCK, numbers))
