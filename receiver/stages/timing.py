"""Recover the tag's clock from the signal alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from receiver.dsp.changes import change_points
from receiver.dsp.smoothing import (
    Line,
    between_blocks,
    block_means,
    follow_phase,
    smooth,
    strongest_line,
)
from receiver.stages.edges import WORTHWHILE_SAMPLES, EdgeSpill
from receiver.stages.matched_filter import integrate

MAX_CLOCK_ERROR = 0.025
_BLOCK = 8  # symbols; short enough that the largest clock error turns the line by a fifth in one
_TRACKING_BLOCK = 32
_SIGNIFICANT = 5.0  # plus the logarithm of the number of frequencies that were searched
_SETTLED_SYMBOLS = 0.02  # rms; after a smaller correction another round changes nothing
_ROUNDS = 3
_LEAST_SLIP = 0.04  # symbols
_NULL_SYMBOLS = 16  # a band this narrow holds the tag's signal 30 dB down


@dataclass(frozen=True, eq=False)
class Timing:
    """Blind symbol timing: Oerder–Meyr acquisition, then a Gardner-type detector on the edges.

    The energy in a sliding window of one symbol is largest where the window fits a symbol, so it
    holds a line at the symbol rate. The place of each step then refines what that line says. Both
    are Wiener-smoothed, so the clock may wander.
    """

    edges: FloatArray
    """The symbols' boundaries, in samples."""
    symbols: ComplexArray
    """A first, unequalised value for each."""
    found: bool
    """The signal shows the clock. If not, the edges are a guess."""
    jitter_symbols: float
    """The rms error that noise leaves in the edges."""
    slips: bool = False
    """The clock's phase steps, as where a few samples are lost."""

    @classmethod
    def fit(
        cls,
        baseband: ComplexArray,
        samples_per_symbol: float,
        *,
        clock_error: float = MAX_CLOCK_ERROR,
    ) -> Self:
        """Find the clock within ±``clock_error``, or with 0 only its phase."""
        count = int(baseband.size / samples_per_symbol)
        if samples_per_symbol % 4:
            quarters = integrate(baseband, np.arange(count + 1) * samples_per_symbol, 4)
        else:  # no sample is cut, and plain means are three times as quick
            quarters = block_means(baseband, int(samples_per_symbol) // 4)[: 4 * count].reshape(
                -1, 4
            )
        across = _across(quarters)
        values = np.empty((quarters.size - 3) // (4 * _BLOCK), np.complex64)
        _clock_line(quarters.view(np.float32).ravel(), across, values.view(np.float32))
        limit = clock_error * _BLOCK
        line = strongest_line(values, limit) if clock_error else Line(0.0, 0.0)
        found = line.snr > np.log(2 * limit * values.size + 1) + _SIGNIFICANT
        ramp = line.cycles * np.arange(values.size)
        group = _TRACKING_BLOCK // _BLOCK
        slow = block_means(values * tone(-line.cycles, 0, values.size), group).astype(complex)
        lead = block_means(ramp, group) + follow_phase(slow, line._replace(cycles=0)) / (2 * np.pi)

        # At nominal time t the tag has begun t + lead(t) symbols.
        times = np.arange(-2.0 * _TRACKING_BLOCK, count + 4 * _TRACKING_BLOCK, _TRACKING_BLOCK)
        begun = np.maximum.accumulate(times + between_blocks(lead, _TRACKING_BLOCK, times - 0.5))
        first, last = np.interp([0, baseband.size / samples_per_symbol], times, begun)
        size = int(np.ceil(last) - np.floor(first)) + 1
        numbers = np.floor(first) + np.arange(0, size + _TRACKING_BLOCK, _TRACKING_BLOCK)
        edges = _between_knots(np.interp(numbers, begun, times) * samples_per_symbol, size)
        for _ in range(_ROUNDS):
            late, symbols = measure_edges(baseband, edges, samples_per_symbol, across)
            before, (edges, jitter, measured) = edges, _smoothed(edges, late)
            if np.std(edges[::64] - before[::64]) < _SETTLED_SYMBOLS * samples_per_symbol:
                break
        slack = _SETTLED_SYMBOLS * samples_per_symbol
        start, stop = np.searchsorted(edges, [-slack, baseband.size + slack])
        slips = change_points(measured[None, 1:-1], (1, 4), least=_LEAST_SLIP * samples_per_symbol)
        jitter /= samples_per_symbol
        return cls(
            edges[start:stop], symbols[start : stop - 1], bool(found), jitter, slips.size > 0
        )

    def apply(self, baseband: ComplexArray, parts: int = 1) -> ComplexArray:
        """The matched filter's output: the means over ``parts`` parts of each symbol, in rows."""
        if self.samples_per_symbol < WORTHWHILE_SAMPLES:
            return EdgeSpill.fit(baseband, self.edges).apply(baseband, self.edges, parts)
        return integrate(baseband, self.edges, parts)

    @property
    def estimates(self) -> dict[str, float]:
        """The jitter."""
        return {"timing_jitter_symbols": self.jitter_symbols}

    @cached_property
    def samples_per_symbol(self) -> float:
        """The length of a symbol, whatever gaps lie between some."""
        return float(np.median(np.diff(self.edges[:4096])))


def measure_edges(
    baseband: ComplexArray, edges: FloatArray, samples_per_symbol: float, across: float
) -> tuple[FloatArray, ComplexArray]:
    """By how many samples each symbol begins after its edge, and its mean.

    A step lies where the signal is halfway from one symbol to the next. Each value is weighted by
    its step's size, so only their mean is an offset. ``across`` weighs the imaginary axis.
    """
    parts = integrate(baseband, edges - samples_per_symbol / 8, 4)  # the first straddles the edge
    late, symbols = np.zeros(len(parts), np.float32), parts[:, 2].copy()
    power, noise = _steps(parts.view(np.float32).ravel(), across, late, symbols.view(np.float32))
    # An edge that is a quarter symbol late shifts part 0 by a whole step. Too large a slope only
    # slows the correction, so the lower limit is safe.
    late *= samples_per_symbol / (4 * max(power - noise, 0.1 * power, 1e-30))
    return late, symbols


def _across(quarters: ComplexArray) -> float:
    """The weight of the imaginary axis, on which the leakage's phase noise lies.

    Each axis's noise is read at the symbol rate, where the tag's spectrum has a null.
    """
    rows = quarters[: min(len(quarters), 4096) // _NULL_SYMBOLS * _NULL_SYMBOLS]
    rows = rows.reshape(-1, 4 * _NULL_SYMBOLS)
    probe = np.hanning(4 * _NULL_SYMBOLS) * 1j ** np.arange(4 * _NULL_SYMBOLS)
    along, across = (np.sum(np.abs(axis @ probe) ** 2) for axis in (rows.real, rows.imag))
    return max(float(along / across), 0.01) if across > 2 * along and len(rows) > 16 else 1.0


def _smoothed(edges: FloatArray, late: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    """Better edges, their jitter in samples, and the clock's phase as each block measured it."""
    period = (edges[-1] - edges[0]) / (edges.size - 1)
    late = block_means(late, _TRACKING_BLOCK)
    middles = np.arange(late.size) * _TRACKING_BLOCK + (_TRACKING_BLOCK - 1) / 2
    measured = block_means(edges[:-1], _TRACKING_BLOCK) + late - middles * period
    starts = np.arange(0, edges.size + _TRACKING_BLOCK, _TRACKING_BLOCK)
    smoothed, share = smooth(measured)
    knots = between_blocks(smoothed, _TRACKING_BLOCK, starts) + starts * period
    jitter = float(np.std(measured - smoothed)) * share**0.5
    return _between_knots(knots, edges.size), jitter, measured


def _between_knots(knots: FloatArray, size: int) -> FloatArray:
    """All edges, from those that begin the tracker's blocks."""
    within = np.arange(_TRACKING_BLOCK) / _TRACKING_BLOCK
    lines = np.column_stack([knots[:-1], knots[1:]]) @ np.array([1 - within, within])
    return np.asarray(lines.ravel()[:size])


@jit
def _clock_line(quarters: FloatArray, across: float, out: FloatArray) -> None:
    """For each block, the component at the symbol rate of the energy in a sliding symbol."""
    for block in range(out.size // 2):
        q = quarters[8 * _BLOCK * block :]
        re = im = np.float32(0)
        for k in range(_BLOCK):
            for axis in range(2):
                at = 8 * k + axis
                first = q[at] + q[at + 2] + q[at + 4] + q[at + 6]
                second = first + q[at + 8] - q[at]
                third = second + q[at + 10] - q[at + 2]
                fourth = third + q[at + 12] - q[at + 4]
                weight = np.float32(across if axis else 1)
                re += weight * (first * first - third * third)
                im += weight * (fourth * fourth - second * second)
        out[2 * block], out[2 * block + 1] = re, im


@jit
def _steps(
    parts: FloatArray, across: float, lateness: FloatArray, symbols: FloatArray
) -> tuple[float, float]:
    """Fill in each step's lateness and each symbol's mean; give the steps' power and its noise."""
    power = noise = np.float32(0)
    for k in range(lateness.size - 1):
        late = np.float32(0)
        for axis in range(2):
            at = 8 * k + axis
            before = (parts[at + 2] + parts[at + 4] + parts[at + 6]) * np.float32(1 / 3)
            after = (parts[at + 10] + parts[at + 12] + parts[at + 14]) * np.float32(1 / 3)
            step, ripple = after - before, parts[at + 2] - parts[at + 6]
            weight = np.float32(across if axis else 1)
            late += weight * step * ((after + before) * np.float32(0.5) - parts[at + 8])
            power += weight * step * step
            noise += weight * ripple * ripple
            ends = parts[at] + parts[at + 8]
            symbols[2 * k + axis] = before * np.float32(0.75) + ends * np.float32(0.125)
        lateness[k + 1] = late
    return float(power) / lateness.size, float(noise) / (3 * lateness.size)
