"""Recover the tag's clock from the signal alone."""

from dataclasses import dataclass

import numpy as np

from bstag.tone import tone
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
    symbols: ComplexArray
    """A first, unequalised value for each."""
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
    squares = np.square((halves[:-2] + halves[2:]).view(np.float32))
    rows = squares[: squares.size // (8 * _BLOCK) * 8 * _BLOCK].reshape(-1, 8 * _BLOCK)
    turn = np.repeat([[1, 0], [0, -1], [-1, 0], [0, 1]], 2, axis=0)  # for I² and for Q²
    weights = np.tile(turn, (_BLOCK, 1)).astype(np.float32)
    values = (rows @ weights).view(np.complex64)[:, 0].astype(complex)
    limit = MAX_CLOCK_ERROR * _BLOCK
    line = Line(0.0, 0.0) if nominal else strongest_line(values, limit)
    found = line.snr > np.log(2 * limit * values.size + 1) + _SIGNIFICANT
    ramp = line.cycles * np.arange(values.size)
    group = _TRACKING_BLOCK // _BLOCK
    slow = block_means(values * tone(-line.cycles, 0, values.size), group)
    lead = block_means(ramp, group) + follow_phase(slow, line._replace(cycles=0)) / (2 * np.pi)

    # At nominal time t the tag has begun t + lead(t) symbols.
    times = np.arange(-2 * _TRACKING_BLOCK, count + 3 * _TRACKING_BLOCK, _TRACKING_BLOCK, float)
    begun = np.maximum.accumulate(times + between_blocks(lead, _TRACKING_BLOCK, times - 0.5))
    first, last = np.interp([0, baseband.size / samples_per_symbol], times, begun)
    numbers = np.arange(np.floor(first), np.ceil(last) + 1)
    edges = np.interp(numbers, begun, times) * samples_per_symbol
    for _ in range(_ROUNDS):
        parts = integrate(baseband, edges - samples_per_symbol / 8, 4)
        edges, before = _refine(parts, edges, samples_per_symbol), edges
        if np.std(edges[::64] - before[::64]) < _SETTLED_SYMBOLS * samples_per_symbol:
            break
    slack = _SETTLED_SYMBOLS * samples_per_symbol
    start, stop = np.searchsorted(edges, [-slack, baseband.size + slack])
    symbols = parts @ np.array([1 / 8, 1 / 4, 1 / 4, 1 / 4], np.complex64)
    symbols[:-1] += parts[1:, 0] * np.float32(1 / 8)
    return Timing(edges[start:stop], symbols[start : stop - 1], bool(found))


def _refine(parts: ComplexArray, edges: FloatArray, samples_per_symbol: float) -> FloatArray:
    """Move the edges to where the signal is halfway from each symbol to the next.

    ``parts`` are quarters of symbols, of which the first straddles an edge.
    """
    level = parts @ np.array([0, 1 / 3, 1 / 3, 1 / 3], np.complex64)
    step = np.diff(level, prepend=level[0])
    off_centre = level - np.float32(0.5) * step - parts[:, 0]
    lateness = step.view(np.float32) * off_centre.view(np.float32)
    power = np.vdot(step, step).real / step.size
    noise = np.var(parts[::8, 1] - parts[::8, 3]) / 3
    # An edge that is a quarter symbol late shifts part 0 by a whole step. Too large a slope only
    # slows the correction, so the lower limit is safe.
    slope = 4 * max(power - noise, 0.1 * power, 1e-30) / samples_per_symbol
    late = 2 * block_means(lateness, 2 * _TRACKING_BLOCK) / slope
    period = (edges[-1] - edges[0]) / (edges.size - 1)
    middles = np.arange(late.size) * _TRACKING_BLOCK + (_TRACKING_BLOCK - 1) / 2
    measured = block_means(edges[:-1], _TRACKING_BLOCK) + late - middles * period
    starts = np.arange(0, edges.size + _TRACKING_BLOCK, _TRACKING_BLOCK)
    knots = between_blocks(smooth(measured).values, _TRACKING_BLOCK, starts) + starts * period
    within = np.arange(_TRACKING_BLOCK) / _TRACKING_BLOCK
    return np.asarray((knots[:-1, None] + np.diff(knots)[:, None] * within).ravel()[: edges.size])
