"""ISO 14443 replies that shift the phase of a subcarrier of fc/16: type B, and type A above 106.

Both start with plain subcarrier, whose phase is a 1. Type A sends 32 cycles of it, a start bit of
0, and bytes with odd parity, but even parity on the last. Type B sends 10 to 11 bits of 0 and 2 to
3 of 1 (SOF), bytes between a start and a stop bit with idle time at will, and 10 to 11 bits of 0
(EOF). Its SOF and EOF may be left out, and its phase may change at any edge of the subcarrier.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bstag.jit import jit
from bstag.typing import BoolArray, FloatArray, IntArray
from receiver.protocols.nfc.frames import (
    Frame,
    Signalling,
    Waveform,
    has_crc_a,
    has_crc_b,
    packed,
    parity_errors,
    repaired,
)
from receiver.protocols.nfc.integral import Integral
from receiver.protocols.nfc.onsets import Onset
from receiver.protocols.nfc.tracking import Loop, Track, Waveforms, follow

_CHIP = 8
_CYCLE = Waveforms(16, [(0, _CHIP, 2)])
_REACH = 48  # cycles on each side of the onset, in which the start is looked for
_EDGES = _CHIP * np.arange(-2 * _REACH, 2 * _REACH + 1.0)
_LOOKS = 2**12, 2**15, 2**19  # cycles; the last holds 4,096 bytes at 106 kbit/s
_LONGEST_LEAD = 2 * 400  # chips: twice what type B allows
_A_LEAD, _LONGEST_A_LEAD = 2 * 32, 2 * 48
_SHORTEST_LEAD = 2 * 6
_CLEAR = 3.5  # the level over the noise, at which the timing loop's decisions are good enough
_AUDIBLE = 2.6  # and of a bit, from which a frame is listed although its CRC fails
_NOISIEST = 0.13  # a cycle's variance over the chips of a bit: a bit is then twice its noise


class _Reading(NamedTuple):
    """The frame, if its technology and rate are these."""

    signalling: Signalling
    data: bytes
    crc_ok: bool
    plausible: bool
    """It has the form of a frame, whatever its CRC says."""
    ones: BoolArray
    """The phase in each chip, from the start to the end of the frame."""


def read_bpsk(signal: Integral, onset: Onset) -> Frame | None:
    """The frame that starts at this onset, if there is one."""
    if not onset.steady:
        return None
    if (found := _start(signal, onset)) is None:
        return None
    start, weights, level, noise = found
    memory = min(math.ceil(((_CLEAR * noise / level) ** 2 + 1) / 2), 5)
    loop = Loop(gain=0.04 / memory**0.5, patience=16 * memory, faded=0.4, memory=memory).of(onset)
    track = follow(signal, weights, start, level, _CYCLE, loop, _LONGEST_LEAD // 2 + 32)
    if track.count < 32:
        return None
    turn = _first_turn(_alternating_sums(signal, weights, track) / level, noise / level)
    if turn is None or turn < _SHORTEST_LEAD:
        return None
    if turn % 2:  # the loop's cycles must not straddle the changes of phase
        start, weights, turn = start + _CHIP, -weights, turn - 1
    for most in _LOOKS:
        track = follow(signal, weights, start, level, _CYCLE, loop, most)
        sums = _alternating_sums(signal, weights, track) / level
        best = None
        for reading in _readings(
            sums, turn, 2 * track.count, noise / level, loop.faded + 0.15 * onset.fade
        ):
            if reading.crc_ok:
                best = reading
                break
            if reading.plausible and (best is None or reading.ones.size > 1.2 * best.ones.size):
                best = reading
        if best is None:
            return None
        if track.ended or best.ones.size < sums.size - 2 * 8 * 24:
            break
    else:
        return None
    high = best.ones ^ (np.arange(best.ones.size) % 2 == 1)
    edges = _CHIP * np.arange(high.size + 1.0)
    shape = Waveform(weights, edges, high, turn, track.seen[: high.size // 2], 16)
    return Frame(best.signalling, best.data, best.crc_ok, shape)


def _start(signal: Integral, onset: Onset) -> tuple[float, FloatArray, float, float] | None:
    """The first cycle's time, the weights that make it start high, its level and its noise."""
    integral = signal.at(onset.time + _EDGES, onset.weights)
    cycles = (2 * integral[1::2] - integral[:-1:2] - integral[2::2]) / 16
    span = onset.tone.window * 5 // 8
    level = float(cycles[_REACH + span // 5 : _REACH + span].mean())
    first = int(np.argmax(np.cumsum((cycles - level / 2)[_REACH + span :: -1])[::-1]))
    lead = cycles[first + 1 : first + onset.tone.window * 3 // 4 + 1]
    level = float(lead.sum()) / lead.size
    errors = np.sort(np.abs(lead - level))
    noise = min(math.sqrt(errors @ errors / lead.size), 1.5 * float(errors[lead.size * 2 // 3]))
    if not level > 0.7 * noise:
        return None
    # Where a reader has asked for a short start, the tone that was found is type B's SOF.
    before = np.cumsum(-cycles[:first][::-1] - level / 2)
    if first and before.max() > max(2 * level, 9 * noise**2 / level):
        first -= 1 + int(np.argmax(before))
        return onset.time + _EDGES[2 * first], -onset.weights, level, noise
    return onset.time + _EDGES[2 * first], onset.weights, level, noise


def _alternating_sums(signal: Integral, weights: FloatArray, track: Track) -> FloatArray:
    """The sum up to each chip, every other one negated. Even spans of it demodulate the phase."""
    times = np.append(track.times, track.times[-1] + 16 * np.arange(1, 17))
    integral = signal.at(times[:, None] + [0, _CHIP], weights).ravel()
    # The loop's corrections make the chips unequal, which would let the carrier through.
    spans = np.diff(times)
    chips = (integral[1:] - integral[:-1])[:-1].reshape(-1, 2) / _CHIP
    chips[:, 1] *= -_CHIP / (spans - _CHIP)
    return np.append(0, np.cumsum(chips))


def _first_turn(sums: FloatArray, noise: float) -> int | None:
    """The chip at which the phase first changes."""
    # One bit at 848 kbit/s shows only in the cycles that start with it, so there are two columns.
    rise = sums[: min(_LONGEST_LEAD + 64, sums.size // 2 * 2)].reshape(-1, 2)
    # Noise makes a rising sum fall by D with a probability of exp(−D/σ²), in cycles of level 2.
    fall = (np.maximum.accumulate(rise) - rise).max(axis=1)
    fallen = fall > min(max(0.6, 11 * noise**2), 9)
    fallen[: _SHORTEST_LEAD // 2] = False
    if not fallen.any():
        return None
    return _lowest(-sums[: 2 * np.argmax(fallen) + 1])


def _readings(
    sums: FloatArray, turn: int, modulated: int, noise: float, faded: float
) -> Iterator[_Reading]:
    """The frame by each technology and rate that its start allows, the slowest first."""
    for chips in 16, 8, 4, 2:
        if turn + 26 * chips > min(modulated + 4 * chips, sums.size - 8):
            continue
        edges = sums[turn : turn + 11 * chips : chips]
        soft = (edges[1:] - edges[:-1]) / chips
        # Noise has a mean size of 1.3 times the deviation of its size.
        if noise**2 > _NOISIEST * chips or soft[0] > 0 or not _is_clean(soft, 1.8):
            continue
        if (
            chips < 16
            and turn < _LONGEST_A_LEAD
            and (a := _type_a(sums, turn, modulated, chips, faded))
        ):
            yield a
        if b := _type_b(sums, turn, chips, faded):
            yield b
    # In noise, a start bit may be missed or seen early. Type A has it at a known place.
    for chips in 8, 4, 2:
        if not (0 < abs(turn - _A_LEAD) < 6 * chips and 0.01 < noise**2 / chips < _NOISIEST):
            continue
        for near in _A_LEAD, _A_LEAD - chips, _A_LEAD + chips:
            if a := _type_a(sums, near, modulated, chips, faded):
                yield a._replace(plausible=False)


def _type_a(
    sums: FloatArray, turn: int, modulated: int, chips: int, faded: float
) -> _Reading | None:
    reach = max(chips // 2, 2) - 1
    room = (sums.size - 1 - turn - reach) // chips
    whole = min(round(((modulated - turn) / chips - 1) / 9), (room - 1) // 9)
    if whole < 3:
        return None
    edges = sums[turn + np.arange(-reach, reach + 1)[:, None] + chips * np.arange(9 * whole + 2)]
    trials = (edges[:, 1:] - edges[:, :-1]) / chips
    best = int(np.argmax(np.abs(trials[:, : 1 + 9 * 3]).sum(axis=1) - 2 * trials[:, 0]))
    rows = trials[best, 1:].reshape(-1, 9).copy()
    # In noise the end of the subcarrier is seen late.
    sizes = np.abs(rows).mean(axis=1)
    past = np.flatnonzero((sizes[3:] < faded * sizes[2:-1]) | (faded * sizes[3:] > sizes[2:-1]))
    rows = rows[: 3 + past[0]] if past.size else rows
    rows[-1, 8] *= -1
    bits = rows > 0
    wrong = parity_errors(bits)
    if wrong.size > 1 + len(rows) // 4:
        return None
    crc_ok = has_crc_a(packed(bits[:, :8]))
    if not crc_ok and wrong.size:
        mended = repaired(rows, wrong)
        if crc_ok := has_crc_a(packed(mended[:, :8])):
            bits = mended
    data = packed(bits[:, :8])
    bits[-1, 8] ^= True
    plausible = (
        abs(turn - _A_LEAD) < 12
        and len(rows) > 4
        and wrong.size <= len(rows) // 5
        # Plain subcarrier has the right parity too.
        and int(np.count_nonzero(bits[:, 1:] != bits[:, :-1])) > 2 * len(rows)
        and _is_clean(rows)
    )
    ones = np.append(np.ones(turn + best - reach, bool), np.append(False, bits).repeat(chips))
    return _Reading(Signalling("NFC-A", _CHIP * chips, chips), data, crc_ok, plausible, ones)


def _is_clean(soft: FloatArray, margin: float = _AUDIBLE) -> bool:
    """Whether the bits have two clear values, as they have not at a wrong rate."""
    mean, power = float(np.abs(soft).sum()) / soft.size, float(np.vdot(soft, soft)) / soft.size
    return mean > 0.45 and mean**2 > margin**2 * (power - mean**2)


def _type_b(sums: FloatArray, turn: int, chips: int, faded: float) -> _Reading | None:
    starts = np.empty(sums.size // (9 * chips) + 2, np.intp)
    starts = starts[: _find_characters(sums, turn, chips, faded, starts)]
    edges = sums[starts[:, None] + chips * np.arange(11)]
    soft = (edges[:, 1:] - edges[:, :-1]) / chips
    marks = np.flatnonzero((soft.sum(axis=1) < -0.85 * np.abs(soft).sum(axis=1)) & (soft[:, 9] < 0))
    first = int(marks.size > 0 and marks[0] == 0)
    last = int(marks[first]) if marks.size > first else starts.size
    if last - first < 3:
        return None
    rows = soft[first:last]
    bits = rows > 0
    data = packed(bits[:, 1:9])
    if min(-rows[:, 0].sum(), rows[:, 9].sum()) < 0.55 * np.abs(rows).sum() / 10:
        return None  # no start and stop bits
    crc_ok = has_crc_b(data)
    framed = bits[:, 9].mean() > 0.9 and _is_clean(rows)
    plausible = framed and (len(rows) > 12 or bool(first and (last < starts.size or len(rows) > 5)))
    if not (crc_ok or plausible):
        return None
    bits[:, 0], bits[:, 9] = False, True
    ones = np.ones(starts[min(last, starts.size - 1)] + 10 * chips, bool)
    ones[starts[first:last, None] + np.arange(10 * chips)] = bits.repeat(chips, axis=1)
    if first:
        span = sums[starts[0] + 9 * chips : starts[1]]
        ones[starts[0] : starts[0] + 9 * chips + _lowest(span)] = False
    if last < starts.size:
        ones[starts[last] :] = False
    return _Reading(Signalling("NFC-B", _CHIP * chips, chips), data, crc_ok, plausible, ones)


def _lowest(sums: FloatArray) -> int:
    """Where falling sums turn to rise. The carrier adds the same to every other one."""
    if sums.size < 3:
        return 0
    return 1 + int(np.argmin(sums[:-2] + 2 * sums[1:-1] + sums[2:]))


@jit
def _find_characters(
    sums: FloatArray, turn: int, chips: int, faded: float, starts: IntArray
) -> int:
    """Fill in the first chip of each character of type B, SOF and EOF too, and count them."""
    count, guess, level = 0, turn, 1.0
    reach, last = max(chips // 2, 2), sums.size - 12 * chips - 4
    while guess < last and count < starts.size:
        best, start, size = -np.inf, guess, 0.0
        for trial in range(max(guess - reach, chips), guess + reach + 1):
            total = 0.0
            for bit in range(1, 10):
                total += abs(sums[trial + (bit + 1) * chips] - sums[trial + bit * chips])
            fit = total + 2 * sums[trial] - sums[trial - chips] - sums[trial + chips]
            if fit > best:
                best, start, size = fit, trial, total / (9 * chips)
        if not faded * level < size < 1.4 * level / faded:
            break
        level += (0.8 - faded) * (size - level)
        starts[count] = start
        count += 1
        guess = start + 10 * chips
        if sums[guess] < sums[guess - chips]:  # no stop bit: wait for the 1 that ends an SOF
            while guess < last and sums[guess + chips] - sums[guess] < level * chips / 2:
                guess += 1
        # The idle time is 19 µs at most, and an SOF ends with three bits of 1 at most.
        longest = min(guess + 6 * chips + 40, last)
        while guess < longest and sums[guess + chips] - sums[guess] > -0.1 * level * chips:
            guess += 1
        if guess >= longest:
            break
        if guess > start + 10 * chips:
            guess += chips // 2 - 1
    return count
