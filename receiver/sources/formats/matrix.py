"""Samples from an array, whose rows may be antennas, I and Q, or a radio's successive buffers."""

import math
from collections.abc import Callable

import numpy as np

from bstag.errors import InputError
from receiver.sources.base import MAX_CHANNELS
from receiver.sources.formats.columns import is_axis
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.table import Table, table_contents

_ROWS_SEEN, _SAMPLES_SEEN, _MIN_SAMPLES = 16, 2**14, 64
# One receiver's buffers have the same level within this; antennas seldom do.
_SAME_LEVEL = 0.1
_LINE_BINS = 6


def array_contents(load: Callable[[], np.ndarray], request: Request, origin: str) -> Contents:
    """``load`` gives the array, which may be mapped afresh so that memory stays flat."""
    whole = load()
    if whole.dtype.kind not in "iufc":
        raise InputError(f"{origin} holds {whole.dtype.name} values. Save an array of numbers.")
    if whole.size == 0:
        raise InputError(f"{origin} holds no samples. Check how it was saved.")
    arrange, joined = _arrangement(np.atleast_1d(whole.squeeze()), request, origin)

    def rows(first: int, count: int) -> np.ndarray:
        buffers = arrange(np.atleast_1d(load().squeeze()))
        spanned = range(first // length, (first + count - 1) // length + 1)
        parts = (
            buffers[n, max(first - n * length, 0) : first + count - n * length] for n in spanned
        )
        return np.concatenate([np.asarray(part) for part in parts])

    buffers = arrange(np.atleast_1d(whole.squeeze()))
    count, length, width = buffers.shape
    table = Table(rows, count * length, [""] * width)
    apart = count > 1 and _joints_break(buffers)
    if apart:
        table.gaps = list(range(length, count * length, length))
    contents = table_contents(table, request, origin)
    if apart:
        contents.warnings.append(
            f"{origin} is read as {count:,} buffers of {length:,} samples. The carrier jumps from "
            "one to the next, so samples were lost between them."
        )
    contents.warnings += joined
    return contents


def _arrangement(
    array: np.ndarray, request: Request, origin: str
) -> tuple[Callable[[np.ndarray], np.ndarray], list[str]]:
    """A function that orders the axes as buffer, time and column, and warnings."""
    shape = array.shape
    if array.ndim == 1:
        return lambda a: a[None, :, None], []
    longest = int(np.argmax(shape))
    if array.ndim == 3 and min(shape[1:]) <= MAX_CHANNELS < max(shape[1:]):
        # A list of what a radio returned: pairs of I and Q, or a row for each antenna.
        order = (0, 1, 2) if shape[1] > shape[2] else (0, 2, 1)
        if shape[0] <= MAX_CHANNELS and _rows_agree(_series(array.transpose(order)[:_ROWS_SEEN])):
            if min(shape[1:]) == 2 and array.dtype.kind != "c" and request.channels != 1:
                raise InputError(
                    f"{origin} has the shape {shape}, which could be antennas or buffers. Save "
                    "antennas as complex rows, or give --channels 1 for buffers."
                )
            if shape[0] == request.channels:
                return lambda a: a.transpose(order).transpose(2, 1, 0), []
        return lambda a: a.transpose(order), []
    if array.ndim > 2:
        raise InputError(
            f"{origin} has the shape {shape}. Save a vector, one column for each of at most "
            f"{MAX_CHANNELS} antennas, or one row for each buffer."
        )
    if min(shape) > MAX_CHANNELS:
        longest = int(_roughness(array[:99, :99]) <= _roughness(array[:99, :99].T))
    turn: Callable[[np.ndarray], np.ndarray] = (lambda a: a) if longest else np.transpose
    count = len(turn(array))
    buffers, warnings = (
        (True, []) if count > MAX_CHANNELS else _are_buffers(turn(array), request, origin)
    )
    return (lambda a: turn(a)[:, :, None] if buffers else turn(a).T[None]), warnings


def _are_buffers(rows: np.ndarray, request: Request, origin: str) -> tuple[bool, list[str]]:
    """Antennas see the same symbols at the same time. Buffers do not, but have the same level."""
    count, length = rows.shape
    is_real = rows.dtype.kind != "c"
    if request.variable or (is_real and count == 2) or is_axis(rows[0]):
        return False, []
    if request.channels or length < _MIN_SAMPLES:
        return request.channels == 1, []
    seen = _series(rows[:_ROWS_SEEN, :, None])
    levels = np.sqrt(np.mean(np.abs(seen) ** 2, axis=1))
    alike = np.ptp(levels) <= _SAME_LEVEL * levels.mean()
    agree, breaks = _rows_agree(seen), _joints_break(rows[:, :, None])
    remedy = f"--channels {count} for antennas, or --channels 1 for buffers"
    if alike and (agree is False or (agree is None and not breaks)):
        return True, [
            f"The {count} rows of {origin} look like successive buffers, and were joined. If they "
            f"are antennas, give --channels {count}."
        ]
    if is_real:
        return False, []
    if alike and (not breaks or count > 4 or agree is None):
        raise InputError(
            f"{origin} has {count} rows that could be antennas, or successive buffers of one "
            f"antenna. Give {remedy}."
        )
    doubt = (
        f"The {count} rows of {origin} were read as antennas, but share no signal. Give {remedy}."
    )
    return False, [doubt] * (agree is False)


def _series(buffers: np.ndarray) -> np.ndarray:
    """The start of each buffer as complex numbers: its I and Q, or else its first column."""
    with np.errstate(all="ignore"):
        values = np.asarray(buffers[:, :_SAMPLES_SEEN], np.complex64).astype(complex)
    values = np.where(np.isfinite(values), values, 0)
    paired = buffers.shape[2] == 2 and buffers.dtype.kind != "c"
    return np.asarray(values @ [1, 1j] if paired else values[:, :, 0])


def _rows_agree(rows: np.ndarray) -> bool | None:
    """Whether the rows carry the same modulation; None if they show too little of any.

    Without the carrier, its image and 0 Hz, a row's correlation with itself one sample later is
    the power of the modulation, since noise is nearly white. Antennas share all of that.
    """
    length = rows.shape[1]
    spectra = np.fft.fft(rows * np.hanning(length) ** 2)
    line = int(np.argmax(np.sum(np.abs(spectra) ** 2, axis=0)[1:])) + 1
    spectra[:, (np.arange(-_LINE_BINS, _LINE_BINS + 1)[:, None] + [0, line, -line]) % length] = 0
    power = np.abs(spectra) ** 2
    own = np.abs(power @ np.exp(2j * np.pi * np.arange(length) / length))
    shared = np.abs(np.sum(spectra[1:] * spectra[:-1].conj(), axis=1))
    total = power.sum(axis=1)
    chance = 5 * np.sqrt(total[1:] * total[:-1] / length)
    expected = np.sqrt(own[1:] * own[:-1])
    if np.mean(shared > np.maximum(0.6 * expected, chance)) > 0.5:
        return True
    return False if np.mean(expected > chance) > 0.5 else None


def _joints_break(buffers: np.ndarray) -> bool:
    """Whether the carrier's phase jumps between buffers, far more than between samples."""
    heads, tails = (_series(buffers[:256, part]) for part in (np.s_[:256], np.s_[-2:]))
    centre = heads.mean()
    heads, tails = heads - centre, tails - centre
    turn = np.exp(1j * np.angle(np.vdot(heads[:, :-1], heads[:, 1:])))
    inside = np.abs(heads[:, 1:] - turn * heads[:, :-1]) ** 2
    across = np.abs(heads[1:, 0] - turn * tails[:-1, -1]) ** 2
    return bool(np.mean(across > 4 * np.quantile(inside, 0.95)) > 0.25)


def _roughness(rows: np.ndarray) -> float:
    """How badly each sample of a row follows from the one before."""
    values = _series(rows[:, :, None])
    values = values - values.mean()
    return -math.fsum(np.abs(np.sum(values[:, 1:] * values[:, :-1].conj(), axis=1)))
