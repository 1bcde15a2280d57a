"""Samples from a table with one row for each instant, be it text or an array."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bstag.files.units import format_quantity
from bstag.typing import ComplexArray
from receiver.sources.base import Block
from receiver.sources.formats.columns import AXIS_ROWS, Choice, axes_of, choose_columns
from receiver.sources.formats.contents import BLOCK_SAMPLES, Contents, Request
from receiver.sources.formats.names import role_of, seconds_of, split_unit
from receiver.sources.formats.raw import looks_interleaved
from receiver.sources.formats.timebase import timebase

_EXCERPTS = 8
_SAME_RATE = 0.01
# Times without a unit that give less than this are more likely milliseconds than seconds.
_SLOW_HZ = 1e4


@dataclass
class Table:
    rows: Callable[[int, int], np.ndarray]
    """So many rows from a first one."""
    total: int
    names: Sequence[str]
    """With their units; ``""`` for a column that has none."""
    stated_rate_hz: float | None = None
    gaps: list[int] = field(default_factory=list)

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each first row, and the rows from there. No piece runs across a gap."""
        size = max(2 * BLOCK_SAMPLES // max(len(self.names), 2), AXIS_ROWS)
        for start, stop in itertools.pairwise([0, *self.gaps, self.total]):
            for first in range(start, stop, size):
                yield first, self.rows(first, min(size, stop - first))

    def excerpts(self) -> np.ndarray:
        if self.total <= _EXCERPTS * AXIS_ROWS:
            return self.rows(0, self.total)
        firsts = np.linspace(0, self.total - AXIS_ROWS, _EXCERPTS).astype(int)
        return np.vstack([self.rows(first, AXIS_ROWS) for first in firsts.tolist()])


def table_contents(table: Table, request: Request, origin: str) -> Contents:
    rows = table.excerpts()
    axes = axes_of(rows, table.names)
    choice = choose_columns(rows, table.names, axes, request, origin)
    limits = np.iinfo(rows.dtype) if rows.dtype.kind in "iu" else None
    zero = (limits.max + 1) / 2 if limits and limits.min == 0 and choice.kind == "pairs" else 0.0

    def blocks() -> Iterator[Block]:
        for first, piece in table.pieces():
            place = bisect.bisect_left(table.gaps, first)
            yield Block(combined(piece, choice, zero), first in table.gaps[place : place + 1])

    is_complex = choice.kind != "each" or bool(np.imag(rows[:, choice.columns]).any())
    is_complex = is_complex or (rows.dtype.kind == "c" and not any(table.names))
    channels = len(choice.columns) // (1 if choice.kind == "each" else 2)
    contents = Contents(blocks, table.total, channels, is_complex, table.stated_rate_hz)
    contents.warnings += choice.warnings
    for column, name in enumerate(table.names):
        if (
            role_of(name) == "rate"
            and not split_unit(name)[1]
            and 0 < rows[0, column].real == rows[-1, column].real < math.inf
        ):
            table.stated_rate_hz = contents.sample_rate_hz = float(rows[0, column].real)
    if axes:
        timed = [n for n in axes if role_of(table.names[n]) == "time"]
        fractional = [n for n in axes if (np.nan_to_num(rows[:, n].real) % 1).any()]
        _follow_axis(contents, table, (timed or fractional or axes)[0], origin)
    if not is_complex and looks_interleaved(rows[:AXIS_ROWS, choice.columns[0]].real):
        contents.warnings.append(
            f"{origin} is read as magnitudes, but looks like I and Q in turn. If it is, save it "
            "as complex numbers or as two columns."
        )
    if limits and choice.kind != "polar" and not choice.decibels:
        contents.step = 1.0
        # Wider integers are a language's default, and say nothing of the converter.
        contents.full_scale = limits.max - zero if limits.bits <= 16 else None
    return contents


def combined(rows: np.ndarray, choice: Choice, zero: float = 0.0) -> ComplexArray:
    """One row of complex64 for each channel."""
    values = rows if choice.columns == [*range(rows.shape[1])] else rows[:, choice.columns]
    with np.errstate(over="ignore", invalid="ignore"):
        if choice.kind == "pairs":
            values = (values.real - zero).astype(np.float32, order="C").view(np.complex64)
        elif choice.kind == "polar":
            size = 10 ** (values[:, :1].real / 20) if choice.decibels else values[:, :1].real
            values = size * np.exp(1j * choice.radians * values[:, 1:].real)
        elif choice.decibels:
            values = 10 ** (values.real / 20)
        return np.asarray(values.T.astype(np.complex64, order="C"))


def _follow_axis(contents: Contents, table: Table, column: int, origin: str) -> None:
    """Take the gaps and the sample rate from a column of times."""
    base = timebase(rows[:, column].real.astype(float) for _, rows in table.pieces())
    name, stated_hz = table.names[column], table.stated_rate_hz
    if not base.is_even:
        contents.sample_rate_hz = None
        contents.rate_problem = (
            f"The rows of {origin} are not evenly spaced in time, as when a simulator chooses its "
            "steps or a logic analyser lists only changes. Export them at a fixed rate."
        )
        return
    if base.gaps:
        table.gaps = sorted({*table.gaps, *base.gaps})
        contents.warnings.append(
            f"The times or row numbers of {origin} jump in {len(base.gaps):,} "
            f"place{'s' * (len(base.gaps) > 1)}, first at sample {base.gaps[0]:,}. The stretches "
            "between are analysed together."
        )
    unit = split_unit(name)[1]
    seconds = seconds_of(unit) or seconds_of(name)
    if seconds is None and (unit or base.is_whole):
        return  # whole numbers without a unit may be anything
    exact_hz = 1 / base.step / (seconds or 1)
    if not 0 < exact_hz < math.inf:
        return
    # The roundest rate that the rounding of the times allows.
    rates_hz = (float(f"{exact_hz:.{digits}g}") for digits in range(1, 10))
    tolerance = min(base.precision, _SAME_RATE / 10) + 1e-8
    rate_hz = next(rate for rate in rates_hz if abs(rate / exact_hz - 1) <= tolerance)
    if stated_hz is None:
        contents.sample_rate_hz = rate_hz
        if seconds is None and (role_of(name) != "time" or rate_hz < _SLOW_HZ):
            contents.rate_guess = (
                f"The times in {origin} have no unit, and were taken as seconds, which gives "
                f"{format_quantity(rate_hz, 'S/s')}. If they are not, give --sample-rate."
            )
        return
    error = abs(rate_hz / stated_hz - 1)
    thousands = math.log(stated_hz / rate_hz, 1000)
    other_unit = seconds is None and round(thousands) and abs(thousands - round(thousands)) < 0.002
    if error > 2 * base.precision + 1e-8 and not other_unit:
        contents.sample_rate_hz = rate_hz
        if error > _SAME_RATE:
            contents.warnings.append(
                f"The settings in {origin} say {format_quantity(stated_hz, 'S/s')}, but its times "
                f"give {format_quantity(rate_hz, 'S/s')}, which counts."
            )
