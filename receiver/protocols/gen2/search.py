"""Finding preambles at an unknown link frequency, with no help from the reader's commands.

A grid of chip lengths and phases is searched for FM0's preamble and for the tone that opens a
Miller reply. From each hit the clock is followed, and a longer pattern is tested. Every test asks
what share of a pattern the chips explain, so neither the level nor the noise need be known, and
a reader's pulses, however strong, explain little.
"""

from typing import NamedTuple

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.protocols.gen2.chips import (
    RIDGE,
    Signal,
    along,
    detrend,
    even_chips,
    fit_start,
    follow,
    means,
)
from receiver.protocols.gen2.linecode import FM0, FM0_VIOLATION_CHIP, MILLER, LineCode, tone

LENGTH_RATIO = 2 ** (1 / 18)
"""Chip lengths 4 % apart and three phases keep every edge of a trigger within 0.4 chip."""

_PHASES, _LENGTHS_IN_BAND = 3, 9
# For each trigger: its pattern, the share that it must explain (noise does so in about one cell
# of the grid in 1,000), and the span in chips within which only a band's best hit counts.
_TRIGGERS = (FM0.preamble, tone(20), tone(40))
_TRIGGER_SHARES = (0.72, 0.6, 0.36)
_TRIGGER_SPANS = (8, 24, 48)
_FM0_RN16_CHIPS, _FM0_SHARE = 45, 0.74
# With these shares, each code has the same energy in a bit: about what decoding needs.
_MILLER_SHARES = (0.62, 0.45, 0.3)
# A tone may trigger anywhere in the first 88 of the 160 chips of Miller-8's preamble.
_CHIPS_BEFORE, _CHIPS_AFTER = 96, 152
_BASELINE_REACH = 4  # chips on each side; a reader keeps quiet for 6 after a reply


class Hit(NamedTuple):
    """Chips that resemble the start of a reply."""

    share: float
    start: float
    chip_samples: float
    trigger: int


class Candidate(NamedTuple):
    """A likely preamble."""

    code: LineCode
    start: float
    chip_samples: float
    share: float


def find_hits(signal: Signal, lengths: FloatArray, first: float, last: float) -> list[Hit]:
    """The hits that begin between two samples, the best first. Some 1,000 chips fit the cache."""
    best = _scan(signal.sums, signal.floor, first, last, lengths, _TRIGGER_BREAKS)
    rows = best[best[:, 0] > 0].tolist()
    return sorted((Hit(r[0], r[1], r[2], int(r[3])) for r in rows), reverse=True)


def candidates(signal: Signal, hit: Hit, leniency: float = 1.0) -> list[Candidate]:
    """The preambles at or near a hit, the best first. ``leniency`` scales the shares they need."""
    at = hit.start, hit.chip_samples, _TRIGGERS[hit.trigger]
    if not hit.trigger:
        start, length, share = _test_fm0(signal.sums, *at)
        return [Candidate(FM0, start, length, share)] * (share > leniency * _FM0_SHARE)
    rows = _test_miller(signal.sums, signal.floor, *at, _MILLER_BREAKS).tolist()
    found = [
        Candidate(code, *row)
        for code, row, least in zip(MILLER, rows, _MILLER_SHARES, strict=True)
        if row[2] > leniency * least
    ]
    return sorted(found, key=lambda candidate: -candidate.share)


def trigger_pattern(hit: Hit) -> FloatArray:
    return _TRIGGERS[hit.trigger]


def _breaks(*patterns: FloatArray) -> IntArray:
    """For each pattern, the chips at which it stops alternating, then its length, repeated."""
    rows = [[*(np.flatnonzero(p[1:] == p[:-1]) + 1), p.size] for p in patterns]
    width = max(map(len, rows))
    return np.array([row + row[-1:] * (width - len(row)) for row in rows], dtype=np.int64)


_TRIGGER_BREAKS = _breaks(*_TRIGGERS)
_MILLER_BREAKS = _breaks(*(code.preamble for code in MILLER))


@jit
def _test_fm0(
    sums: ComplexArray, start: float, length: float, pattern: FloatArray
) -> tuple[float, float, float]:
    """Twelve chips are too few to go by: a transition must follow at each of 16 bit boundaries."""
    axis, noise = fit_start(sums, start, length, pattern)
    edges = follow(sums, start, length, axis, noise, _FM0_RN16_CHIPS)
    chips = detrend(along(means(sums, edges), axis))
    match, energy = -chips[pattern.size], 1e-12
    for n in range(chips.size):
        energy += chips[n] ** 2
        if n < pattern.size:
            match += chips[n] * pattern[n]
        elif n > pattern.size and n % 2:
            match += abs(chips[n] - chips[n + 1])
    start, length = _line(edges)
    return start, length, match**2 / (chips.size * energy) * (chips[FM0_VIOLATION_CHIP] < 0)


@jit
def _test_miller(
    sums: ComplexArray,
    floor: float,
    start: float,
    length: float,
    pattern: FloatArray,
    breaks: IntArray,
) -> FloatArray:
    """For each code: the start, the chip length and the share of its best preamble."""
    axis, noise = fit_start(sums, start, length, pattern)
    middle, edges = start + length * (pattern.size // 2), np.empty(_CHIPS_BEFORE + _CHIPS_AFTER + 1)
    before = follow(sums, middle, -length, axis, noise, _CHIPS_BEFORE)
    after = follow(sums, middle, length, axis, noise, _CHIPS_AFTER)
    for n in range(edges.size):
        edges[n] = before[_CHIPS_BEFORE - n] if n < _CHIPS_BEFORE else after[n - _CHIPS_BEFORE]
    chips, work = means(sums, edges), np.empty((8, edges.size))
    _running_sums(chips, work)
    found = np.zeros((len(breaks), 3))
    for code in range(len(breaks)):
        size, best = breaks[code, -1], 0
        count = chips.size - 2 * _BASELINE_REACH - size
        _explain(work, breaks, code, floor, count)
        for chip in range(count):
            best = chip if work[7, chip] > work[7, best] else best
        first = best + _BASELINE_REACH
        found[code, 0], found[code, 1] = _line(edges[first : first + size + 1])
        # At the rim of the range, the true start may lie beyond it by whole cycles.
        found[code, 2] = work[7, best] * (2 <= best < count - 2)
    return found


@jit
def _line(edges: FloatArray) -> tuple[float, float]:
    """The start and the chip length of the even edges that fit best."""
    flat = detrend(edges)
    return edges[0] - flat[0], (edges[-1] - flat[-1] - edges[0] + flat[0]) / (edges.size - 1)


@jit
def _running_sums(chips: ComplexArray, work: FloatArray) -> None:
    """Rows 0 to 4: running sums of ±I, ±Q (signs alternating), I², Q² and I·Q, less the baseline.

    The first and last ``_BASELINE_REACH`` chips serve only for the baseline.
    """
    reach, window, sign = _BASELINE_REACH, 0j, 1.0
    for chip in range(2 * reach):
        window += chips[chip]
    middle, ahead = chips[reach:], chips[2 * reach :]
    sum_i = sum_q = sum_ii = sum_qq = sum_iq = 0.0
    for row in range(5):
        work[row, 0] = 0
    for chip in range(ahead.size):
        change, later = ahead[chip] - chips[chip], np.uint64(chip + 1)
        i = middle[chip].real - (2 * window.real + change.real) * (0.25 / reach)
        q = middle[chip].imag - (2 * window.imag + change.imag) * (0.25 / reach)
        window += change
        work[0, later] = sum_i = sum_i + sign * i
        work[1, later] = sum_q = sum_q + sign * q
        work[2, later] = sum_ii = sum_ii + i * i
        work[3, later] = sum_qq = sum_qq + q * q
        work[4, later] = sum_iq = sum_iq + i * q
        sign = -sign


@jit
def _explain(work: FloatArray, breaks: IntArray, pattern: int, floor: float, count: int) -> float:
    """Row 7: R² of the regression of a pattern on I and Q, for each start. Gives their sum of R⁸.

    That sum runs on vectors, as a search for the largest cannot, and shows when there is no hit.
    """
    size, sign = np.uint64(breaks[pattern, -1]), 1.0
    for chip in range(count):
        work[5, chip], work[6, chip] = -work[0, chip], -work[1, chip]
    for column in range(breaks.shape[1]):
        offset = np.uint64(breaks[pattern, column])
        weight = sign if offset == size else 2 * sign
        for chip in range(count):
            work[5, chip] += weight * work[0, np.uint64(chip) + offset]
            work[6, chip] += weight * work[1, np.uint64(chip) + offset]
        if offset == size:
            break
        sign = -sign
    total = 0.0
    for chip in range(count):
        end = np.uint64(chip) + size
        ii, qq = work[2, end] - work[2, chip], work[3, end] - work[3, chip]
        iq, i, q = work[4, end] - work[4, chip], work[5, chip], work[6, chip]
        ridge = RIDGE * (ii + qq) + floor * size + 1e-100
        ii, qq = ii + ridge, qq + ridge
        share = (qq * i * i - 2 * iq * i * q + ii * q * q) / (size * (ii * qq - iq * iq))
        work[7, chip] = share
        total += share**4
    return total


@jit
def _scan(
    sums: ComplexArray,
    floor: float,
    first: float,
    last: float,
    lengths: FloatArray,
    breaks: IntArray,
) -> FloatArray:
    """For each band, trigger and span: the best hit's share, start, chip length and trigger."""
    most, triggers = int((last - first) / lengths[0]) + 1, len(breaks)
    margin, cells = breaks[-1, -1] + 2 * _BASELINE_REACH, most // _TRIGGER_SPANS[0] + 1
    best = np.zeros(((lengths.size // _LENGTHS_IN_BAND + 1) * triggers * cells, 4))
    chips, work = np.empty(most + margin, np.complex128), np.empty((8, most + margin))
    for trial in range(_PHASES * lengths.size):
        length, band = lengths[trial // _PHASES], trial // _PHASES // _LENGTHS_IN_BAND
        start = first + length * (trial % _PHASES) / _PHASES
        count = max(int((last - start) / length + 1), 0)
        even_chips(sums, start - _BASELINE_REACH * length, length, chips[: count + margin])
        _running_sums(chips[: count + margin], work)
        for trigger in range(triggers):
            least, span = _TRIGGER_SHARES[trigger], _TRIGGER_SPANS[trigger] * lengths[0]
            if _explain(work, breaks, trigger, floor, count) < least**4:
                continue
            for chip in range(count):
                if work[7, chip] > least:
                    time = start + chip * length
                    cell = (band * triggers + trigger) * cells + int((time - first) / span)
                    if work[7, chip] > best[cell, 0]:
                        best[cell, 0], best[cell, 1] = work[7, chip], time
                        best[cell, 2], best[cell, 3] = length, trigger
    return best
