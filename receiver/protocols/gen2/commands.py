"""Where the reader talks, from the frame-sync that opens each of its commands.

That is a delimiter of 12.5 µs, a data-0 of one Tari, and RTcal of 2.5 to 3 Tari (EPC Gen2,
§6.3.1.2). No line code of a tag has two periods in that ratio. A command that does not show, as
where the leakage was cancelled, is only searched for replies in vain.
"""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.chips import Signal, power

_STEP_S = 1.25e-6  # the shortest pulse lasts 2 µs
# The standard's figures, with room for filters and for phase-reversal keying's narrow dips.
_DELIMITER_S, _TARI_S, _RTCAL_TARIS = (4e-6, 25e-6), (5e-6, 31e-6), (2.3, 3.4)
_LONGEST_SYMBOL, _LONGEST_TRCAL = 0.75, 3.2  # in RTcal: a data-1 has 2/3 at most, and TRcal 3
_FEWEST_PULSES = 7  # a QueryRep
_DIP, _RISEN = 0.45**2, 0.6**2  # of the carrier's power; a reader modulates by 80 % or more
_LEVEL_S, _LEVEL_STEP_S = 50e-6, 60e-6  # the level's memory; and a dip this long is a new level


def find_commands(signal: Signal, sample_rate_hz: float) -> FloatArray:
    """One row for each command: its first sample, and the one after its last pulse."""
    step = max(round(_STEP_S * sample_rate_hz), 1)
    step_s = step / sample_rate_hz
    dips = _dips(signal.sums, signal.level, step, step_s)
    return _commands(dips, step_s) * step


@jit
def _dips(sums: ComplexArray, mean: complex, step: int, step_s: float) -> FloatArray:
    """Where the envelope falls and rises again, in steps, between which it is interpolated."""
    count = (sums.size - 1) // step
    dips, found = np.empty((count // 2 + 1, 2)), 0
    level, previous, fell, rate = 0.0, 0.0, -1.0, min(step_s / _LEVEL_S, 0.25)
    mean *= step
    for n in range(count):
        value = power(sums[np.uint64((n + 1) * step)] - sums[np.uint64(n * step)] + mean)
        if fell < 0:
            if value < _DIP * level:
                fell = n + 0.5 - min((_DIP * level - value) / abs(previous - value), 0.5)
            else:
                level += rate * (value - level)
        elif value > _RISEN * level:
            dips[found, 0] = fell
            dips[found, 1] = n + 0.5 - (value - _RISEN * level) / (value - previous)
            found, fell = found + 1, -1.0
        elif (n - fell) * step_s > _LEVEL_STEP_S:
            level, fell = value, -1.0
        previous = value
    return dips[:found]


@jit
def _commands(dips: FloatArray, step_s: float) -> FloatArray:
    commands, found, n = np.empty((len(dips) // _FEWEST_PULSES + 1, 2)), 0, 0
    while n + _FEWEST_PULSES <= len(dips):
        tari, rtcal = dips[n + 1, 1] - dips[n, 1], dips[n + 2, 1] - dips[n + 1, 1]
        last = n
        if (
            _DELIMITER_S[0] < (dips[n, 1] - dips[n, 0]) * step_s < _DELIMITER_S[1]
            and _TARI_S[0] < tari * step_s < _TARI_S[1]
            and _RTCAL_TARIS[0] * tari < rtcal < _RTCAL_TARIS[1] * tari
            and (n == 0 or dips[n, 0] - dips[n - 1, 1] > rtcal)
        ):
            last = n + 2
            while last + 1 < len(dips):
                longest = _LONGEST_TRCAL if last == n + 2 else _LONGEST_SYMBOL
                if not 0.6 * tari < dips[last + 1, 1] - dips[last, 1] < longest * rtcal:
                    break
                last += 1
        if last + 1 - n >= _FEWEST_PULSES:
            commands[found, 0], commands[found, 1] = dips[n, 0], dips[last, 1]
            found, n = found + 1, last
        n += 1
    return commands[:found]
