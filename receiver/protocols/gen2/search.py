"""Finding preambles at an unknown link frequency, with no help from the reader's commands.

A grid of chip lengths and phases is searched for FM0's preamble and for the tone that opens a
Miller reply. From each hit the clock is followed, and a longer pattern is tested. Every test asks
what share of a pattern the chips explain, so neither the level nor the noise need be known, and
a reader's pulses, however strong, explain little.
"""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.protocols.gen2.chips import RIDGE, Signal, detrend, even_chips, fit_axis, follow
from receiver.protocols.gen2.linecode import FM0, FM0_VIOLATION_CHIP, MILLER, LineCode, tone

# The standard's 40 to 640 kHz, and its widest tolerance of 22 %.
_LOWEST_LINK_HZ, _HIGHEST_LINK_HZ = 30e3, 780e3
_MIN_CHIP_SAMPLES = 1.5

# Chip lengths 4 % apart and three phases keep every edge of a trigger within 0.4 chip.
_BAND_RATIO, _LENGTHS_IN_BAND, _PHASES = 2**0.5, 9, 3
# For each trigger: its pattern, the share that it must explain (noise does so in about one cell
# of the grid in 1,000), and the span in chips within which only the best hit counts.
_TRIGGERS = (FM0.preamble, tone(20), tone(40))
_TRIGGER_SHARES = (0.72, 0.6, 0.36)
_TRIGGER_SPANS = (8, 24, 48)
_FM0_RN16_CHIPS, _FM0_SHARE = 45, 0.74
# With these shares, each code has the same energy in a bit: about what decoding needs.
_MILLER_SHARES = (0.62, 0.45, 0.3)
# A tone may trigger anywhere in the first 88 of the 160 chips of Miller-8's preamble.
_CHIPS_BEFORE, _CHIPS_AFTER = 96, 144
_BASELINE_REACH = 4  # chips on each side; a reader keeps quiet for 6 after a reply
_PIECE_CHIPS = 1024  # keeps the running sums in the cache
_BATCH = 256
_MAX_THREADS = 4  # the band of the shortest chips is a third of the work


@dataclass(frozen=True)
class Candidate:
    """A likely preamble."""

    code: LineCode
    start: float
    chip_samples: float
    share: float


def highest_link_frequency_hz(sample_rate_hz: float) -> float:
    return min(sample_rate_hz / (2 * _MIN_CHIP_SAMPLES), _HIGHEST_LINK_HZ)


def find_preambles(signal: Signal, sample_rate_hz: float, first: int, last: int) -> list[Candidate]:
    """The candidates that are triggered between two samples, in order of time."""
    shortest = sample_rate_hz / (2 * highest_link_frequency_hz(sample_rate_hz))
    bands = math.ceil(math.log(sample_rate_hz / (2 * _LOWEST_LINK_HZ) / shortest, _BAND_RATIO))

    def search(band: int) -> list[Candidate]:
        lengths = shortest * _BAND_RATIO ** (band + np.arange(_LENGTHS_IN_BAND) / _LENGTHS_IN_BAND)
        found: list[Candidate] = []
        for pattern, starts, chip_samples in _triggers(signal, lengths, first, last):
            test = _test_fm0 if pattern is _TRIGGERS[0] else _test_miller
            found.extend(test(signal, pattern, starts, chip_samples))
        return found

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return _distinct(
            [candidate for found in pool.map(search, range(bands)) for candidate in found]
        )


def _triggers(
    signal: Signal, lengths: FloatArray, first: int, last: int
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Batches of hits in one band of chip lengths: the pattern, their starts and their lengths."""
    span_samples = np.array(_TRIGGER_SPANS) * lengths[0]
    best = np.zeros((len(_TRIGGERS), int((last - first) / span_samples.min()) + 1, 3))
    tests = (_breaks(*_TRIGGERS), np.array(_TRIGGER_SHARES), span_samples)
    _scan(signal.sums, signal.floor, first, last, lengths, *tests, best)
    for pattern, cells in zip(_TRIGGERS, best, strict=True):
        hits = cells[cells[:, 0] > 0]
        for batch in range(0, len(hits), _BATCH):
            yield (
                pattern,
                hits[batch : batch + _BATCH, 1].copy(),
                hits[batch : batch + _BATCH, 2].copy(),
            )


def _axes(
    signal: Signal, pattern: FloatArray, starts: FloatArray, lengths: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    edges = starts[:, None] + lengths[:, None] * np.arange(pattern.size + 1)
    return fit_axis(signal.chips(edges), pattern)


def _test_fm0(
    signal: Signal, pattern: FloatArray, starts: FloatArray, lengths: FloatArray
) -> Iterator[Candidate]:
    """Twelve chips are too few to go by: a transition must follow at each of 16 bit boundaries."""
    axes, noise = _axes(signal, pattern, starts, lengths)
    edges = follow(signal, starts, lengths, axes, noise, _FM0_RN16_CHIPS)
    chips = detrend((axes[:, None] * signal.chips(edges)).real)
    known, cells = np.split(chips, [pattern.size + 1], axis=1)
    along = known[:, :-1] @ pattern - known[:, -1] + np.abs(cells[:, ::2] - cells[:, 1::2]).sum(1)
    shares = along**2 / (_FM0_RN16_CHIPS * np.sum(chips**2, axis=1) + 1e-12)
    for row in np.flatnonzero((shares > _FM0_SHARE) & (chips[:, FM0_VIOLATION_CHIP] < 0)):
        yield _candidate(FM0, edges[row], shares[row])


def _test_miller(
    signal: Signal, pattern: FloatArray, starts: FloatArray, lengths: FloatArray
) -> Iterator[Candidate]:
    axes, noise = _axes(signal, pattern, starts, lengths)
    middles = starts + lengths * (pattern.size // 2)
    before = follow(signal, middles, -lengths, axes, noise, _CHIPS_BEFORE)
    after = follow(signal, middles, lengths, axes, noise, _CHIPS_AFTER)
    edges = np.hstack([before[:, :0:-1], after])
    sums = _running_sums(signal.chips(edges).ravel())
    row_chips = edges.shape[1] - 1
    for code, least in zip(MILLER, _MILLER_SHARES, strict=True):
        size = code.preamble.size
        shares = np.zeros(starts.size * row_chips)
        _explain(sums, _breaks(code.preamble)[0], signal.floor, shares[_BASELINE_REACH:])
        shares = shares.reshape(-1, row_chips)[:, : row_chips - size - _BASELINE_REACH]
        shares[:, :_BASELINE_REACH] = 0
        for row in np.flatnonzero(shares.max(axis=1) > least):
            chip = shares[row].argmax()
            yield _candidate(code, edges[row, chip : chip + size + 1], shares[row, chip])


def _candidate(code: LineCode, edges: FloatArray, share: float) -> Candidate:
    ramp = np.arange(edges.size) - (edges.size - 1) / 2
    length = float(edges @ ramp / (ramp @ ramp))
    return Candidate(code, edges.mean() + length * ramp[0], length, share)


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Of those that describe the same preamble, the best."""
    kept: dict[LineCode, list[Candidate]] = {code: [] for code in (FM0, *MILLER)}
    for new in sorted(candidates, key=lambda candidate: candidate.start):
        same = kept[new.code]
        if (
            not same
            or new.start - same[-1].start > 2 * new.code.bit_chips * new.chip_samples
            or abs(new.chip_samples / same[-1].chip_samples - 1) > 0.1
        ):
            same.append(new)
        elif new.share > same[-1].share:
            same[-1] = new
    return sorted((c for same in kept.values() for c in same), key=lambda c: c.start)


def _breaks(*patterns: FloatArray) -> IntArray:
    """For each pattern, the chips at which it stops alternating, then its length, repeated."""
    rows = [[*(np.flatnonzero(p[1:] == p[:-1]) + 1), p.size] for p in patterns]
    width = max(map(len, rows))
    return np.array([row + row[-1:] * (width - len(row)) for row in rows], dtype=np.int64)


@jit
def _running_sums(chips: ComplexArray) -> FloatArray:
    """Running sums of ±I, ±Q (signs alternating), I², Q² and I·Q, after the baseline is removed.

    The first and last ``_BASELINE_REACH`` chips serve only for the baseline.
    """
    reach = _BASELINE_REACH
    sums = np.empty((5, chips.size - 2 * reach + 1))
    sums[:, 0] = 0
    middle, ahead, later = chips[reach:], chips[2 * reach :], sums[:, 1:]
    window, sign = chips[: 2 * reach].sum(), 1.0
    sum_i = sum_q = sum_ii = sum_qq = sum_iq = 0.0
    for chip in range(ahead.size):
        both = 2 * window + ahead[chip] - chips[chip]
        window += ahead[chip] - chips[chip]
        i = middle[chip].real - both.real / (4 * reach)
        q = middle[chip].imag - both.imag / (4 * reach)
        later[0, chip] = sum_i = sum_i + sign * i
        later[1, chip] = sum_q = sum_q + sign * q
        later[2, chip] = sum_ii = sum_ii + i * i
        later[3, chip] = sum_qq = sum_qq + q * q
        later[4, chip] = sum_iq = sum_iq + i * q
        sign = -sign
    return sums


@jit
def _explain(sums: FloatArray, breaks: IntArray, floor: float, shares: FloatArray) -> None:
    """R² of the regression of a pattern on I and Q, for each chip at which it could start."""
    size = breaks[-1]
    count = min(sums.shape[1] - size, shares.size)
    along_i, along_q = -sums[0, :count], -sums[1, :count]
    sign = 1.0
    for offset in breaks:
        weight = sign if offset == size else 2 * sign
        sum_i, sum_q = sums[0, offset:], sums[1, offset:]
        for chip in range(count):
            along_i[chip] += weight * sum_i[chip]
            along_q[chip] += weight * sum_q[chip]
        if offset == size:
            break
        sign = -sign
    later_ii, later_qq, later_iq = sums[2, size:], sums[3, size:], sums[4, size:]
    for chip in range(count):
        ii, qq = later_ii[chip] - sums[2, chip], later_qq[chip] - sums[3, chip]
        iq = later_iq[chip] - sums[4, chip]
        ridge = RIDGE * (ii + qq) + floor * size + 1e-100
        ii, qq, i, q = ii + ridge, qq + ridge, along_i[chip], along_q[chip]
        shares[chip] = (qq * i * i - 2 * iq * i * q + ii * q * q) / (size * (ii * qq - iq * iq))


@jit
def _scan(
    sums: ComplexArray,
    floor: float,
    first: int,
    last: int,
    lengths: FloatArray,
    breaks: IntArray,
    least_shares: FloatArray,
    spans: FloatArray,
    best: FloatArray,
) -> None:
    """Fill ``best[pattern, span]`` with the share, start and chip length of the best hit there."""
    margin = breaks.max() + 2 * _BASELINE_REACH
    chips, shares = np.empty(_PIECE_CHIPS + margin, np.complex128), np.empty(_PIECE_CHIPS)
    for length in lengths:
        for piece in range(_PHASES * (int((last - first) / length / _PIECE_CHIPS) + 1)):
            start = first + length * (piece // _PHASES * _PIECE_CHIPS + piece % _PHASES / _PHASES)
            count = max(min(_PIECE_CHIPS, int((last - start) / length)), 0)
            even_chips(sums, start - _BASELINE_REACH * length, length, chips[: count + margin])
            running = _running_sums(chips[: count + margin])
            for pattern in range(breaks.shape[0]):
                _explain(running, breaks[pattern], floor, shares[:count])
                least, cells = least_shares[pattern], best[pattern]
                # Hits are rare, and counting them runs on vectors where the search for them cannot.
                if not _count_above(shares[:count], least):
                    continue
                for chip in range(count):
                    if shares[chip] > least:
                        time = start + chip * length
                        span = int((time - first) / spans[pattern])
                        if shares[chip] > cells[span, 0]:
                            cells[span, 0], cells[span, 1] = shares[chip], time
                            cells[span, 2] = length


@jit
def _count_above(values: FloatArray, least: float) -> int:
    count = 0
    for index in range(values.size):
        count += values[index] > least
    return count
