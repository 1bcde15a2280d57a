"""ISO 15693 (NFC-V): Manchester code between a subcarrier of fc/32 and silence, or one of fc/28.

At the high rate a half bit is 8 cycles of fc/32 (a mark), or 256/fc of silence or 9 cycles of
fc/28 (a space). The low rate takes four times as long, and the fast commands of some tags half.
A 0 is a mark and a space. A frame is three spaces, three marks and a 1 (SOF), bytes LSB first, and
a 0, three marks and three spaces (EOF).
"""

from functools import cache

import numpy as np

from bstag.typing import BoolArray, FloatArray
from receiver.protocols.nfc.frames import Frame, Signalling, Waveform, has_crc_b, packed
from receiver.protocols.nfc.integral import Integral
from receiver.protocols.nfc.onsets import Onset
from receiver.protocols.nfc.tracking import Loop, Train, Waveforms, follow, is_subcarrier, matched

_CHIP, _SPACE_CHIP = 16, 14
_MARK_CHIPS = 16, 64, 8, 32  # the high and the low rate, and each at twice its speed
_LOOP = Loop(gain=0.3, patience=2.5)
_REACH = 40  # chips on each side of the onset, in which the start is looked for
_BEFORE = _REACH + 2 * max(_MARK_CHIPS)
_EDGES = _CHIP * np.arange(-_BEFORE, _REACH + 4 * max(_MARK_CHIPS) + 1.0)
_SIGNS = (-1.0) ** np.arange(_EDGES.size - 1)
_STARTS = _BEFORE + np.arange(-_REACH, _REACH + 1)
_SIZES = np.array(_MARK_CHIPS)[:, None, None]
_HALF_EDGES = _STARTS[:, None] + _SIZES * np.arange(-2, 5)
_LONGEST = 2**25  # periods: 2.5 s, which is 8 kB at the high rate
_AUDIBLE = 3.2  # the level over the noise, from which a frame is listed although its CRC fails
_SOF = np.array([0, 0, 0, 1, 1, 1, 0, 1], bool)


def read_vicinity(signal: Integral, onset: Onset) -> Frame | None:
    """The frame whose first marks are at this onset, if there is one."""
    integral = signal.at(onset.time + _EDGES, onset.weights)
    sums = np.append(0, np.cumsum((integral[1:] - integral[:-1]) * _SIGNS))[_HALF_EDGES]
    halves = (sums[..., 1:] - sums[..., :-1]) / (_CHIP * _SIZES)
    marks, spaces = halves[..., 2:5], np.abs(halves[..., [0, 1, 5]])
    fits = marks.sum(axis=2) - spaces[..., 1:].sum(axis=2)
    fits[marks.min(axis=2) < 1.5 * spaces.max(axis=2)] = 0
    loop = _LOOP.of(onset)
    for rate in np.argsort(-fits.max(axis=1)):
        place = int(np.argmax(fits[rate]))
        if fits[rate, place] <= 0:
            break
        chips, level, first = _MARK_CHIPS[rate], float(marks[rate, place].mean()), _STARTS[place]
        start, weights = onset.time + _EDGES[first], onset.weights * _SIGNS[first]
        frame = (
            _read_dual(signal, loop, weights, start, level, chips) if chips in (16, 64) else None
        )
        if frame := frame or _read_single(signal, loop, weights, start, level, chips):
            return frame
    return None


def _read_single(
    signal: Integral, loop: Loop, weights: FloatArray, marks: float, level: float, chips: int
) -> Frame | None:
    """The contrast in the first bits places the start better than the SOF alone."""
    reach = chips // 2
    integral = signal.at(marks + _CHIP * np.arange(-reach, reach + 37 * chips + 1.0), weights)
    steps = integral[1:] - integral[:-1]
    steps[1::2] *= -1
    sums = np.append(0, np.cumsum(steps))[np.arange(2 * reach + 1)[:, None] + chips * np.arange(38)]
    halves = sums[:, 1:] - sums[:, :-1]
    contrast = np.abs(halves[:, 3::2] - halves[:, 4::2]).sum(axis=1)
    shift = int(np.argmax(halves[:, :3].sum(axis=1) + contrast / 2)) - reach
    return _read(
        signal, loop, (-1.0) ** shift * weights, marks + _CHIP * shift, level, chips, dual=False
    )


def _read_dual(
    signal: Integral, loop: Loop, weights: FloatArray, marks: float, level: float, chips: int
) -> Frame | None:
    """The two subcarriers are in step only at the true start of the marks, which places it."""
    shifts = np.arange(-6, 7)
    starts, signs = marks + _CHIP * shifts, (-1.0) ** shifts
    times, taps = _second_subcarrier(chips)
    fits = signs * (signal.at(starts[:, None] + times, weights) @ taps)
    for best in np.argsort(-fits)[:2]:
        if fits[best] < 0.35 * level:
            break
        if frame := _read(
            signal, loop, signs[best] * weights, starts[best], level, chips, dual=True
        ):
            return frame
    return None


def _space(chips: int, dual: bool) -> tuple[int, int]:
    """The length and the number of the chips of a space."""
    return (_SPACE_CHIP, chips * 9 // 8) if dual else (_CHIP, chips)


@cache
def _second_subcarrier(chips: int) -> tuple[FloatArray, FloatArray]:
    """The filter for the spaces before and after the SOF's marks, from the start of these."""
    chip, count = _space(chips, True)
    return matched([(-3 * chip * count, chip, 3 * count), (3 * _CHIP * chips, chip, count)])


@cache
def _shapes(chips: int, dual: bool) -> Waveforms:
    chip, count = _space(chips, dual)
    zero: list[Train] = [(0, _CHIP, chips)]
    one: list[Train] = [(chip * count, _CHIP, chips)]
    if dual:
        zero.append((_CHIP * chips, chip, count))
        one.append((0, chip, count))
    return Waveforms(_CHIP * chips + chip * count, zero, one)


def _read(
    signal: Integral,
    loop: Loop,
    weights: FloatArray,
    marks: float,
    level: float,
    chips: int,
    dual: bool,
) -> Frame | None:
    """The frame whose SOF has its marks from this time on."""
    shapes = _shapes(chips, dual)
    bit = int(shapes.length)
    track = follow(signal, weights, marks + 3 * _CHIP * chips, level, shapes, loop, _LONGEST // bit)
    soft = track.soft[1:, 1] - track.soft[1:, 0]
    # Two to four bits of the EOF look modulated.
    likely = min(round((track.count - 4) / 8), soft.size // 8)
    if likely < 1:
        return None
    data = packed(soft > 0)
    size = next((n for n in (likely, likely - 1) if has_crc_b(data[:n])), 0)
    if not (crc_ok := size > 0):
        size, pairs = likely, track.soft[: 8 * likely + 1]
        margin = pairs.max(axis=1).mean() / np.sqrt(np.mean(pairs.min(axis=1) ** 2) + 1e-60)
        if size < 3 or margin < _AUDIBLE or track.soft[0, 1] < track.soft[0, 0]:
            return None
        late = (shapes.length - _CHIP * chips) * (pairs[:, 1] > pairs[:, 0])
        if not is_subcarrier(signal, weights, track.times[: len(pairs)] + late, _CHIP, chips):
            return None
    bits = soft[: 8 * size] > 0
    halves = np.concatenate([_SOF, np.stack([~bits, bits], axis=1).ravel(), _SOF[::-1]])
    times = track.seen[: bits.size + 2]
    variant = ", two subcarriers" if dual else ""
    signalling = Signalling("NFC-V", bit, chips + _space(chips, dual)[1], variant)
    shape = _waveform(weights, halves, chips, dual, times)
    return Frame(signalling, data[:size], crc_ok, shape)


def _waveform(
    weights: FloatArray, halves: BoolArray, chips: int, dual: bool, times: FloatArray
) -> Waveform:
    """The chips of these marks and spaces. ``times`` start with the SOF's 1."""
    chip, count = _space(chips, dual)
    spaces = 3 * dual  # silence is no part of the frame
    halves = halves if dual else halves[3:-3]
    marked = halves.repeat(np.where(halves, chips, count))
    high = (np.arange(marked.size) % 2 == 0) & (marked | dual)
    edges = np.append(0.0, np.cumsum(np.where(marked, _CHIP, chip)))
    edges -= spaces * chip * count + 3 * _CHIP * chips
    known, bit = (spaces + 1) * count + 4 * chips, _shapes(chips, dual).length
    return Waveform(weights, edges, high, known, times, bit, pauses=not dual)
