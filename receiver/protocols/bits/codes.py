"""Line codes as small state machines, and the names by which users know a modulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstag.errors import InputError
from bstag.jit import jit
from bstag.typing import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class LineCode:
    """Bits as chips of 0 and 1. Its state is 2·(last chip) + last bit."""

    name: str
    rule: Callable[[int, int, int], tuple[int, ...]]
    """The chips of a bit, from the last chip, the last bit and that bit."""
    polar: bool = False
    """The levels carry the bits, and not the changes, so the polarity is the same throughout."""

    @cached_property
    def _table(self) -> IntArray:
        rows = [[self.rule(state >> 1, state & 1, bit) for bit in (0, 1)] for state in range(4)]
        return np.array(rows, np.int64)

    @property
    def bit_chips(self) -> int:
        return int(self._table.shape[2])

    def encode(self, bits: IntArray) -> IntArray:
        """One period of chips. It spans the bits twice if they leave the level inverted."""
        before = np.roll(bits, 1)
        if self.polar:
            return np.asarray(self._table[before, bits].ravel())
        # The other codes treat both levels alike, so each bit only says whether the level flips.
        chips = self._table[before, bits]
        levels = np.cumsum(chips[:, -1]) % 2
        chips = (chips ^ np.append(0, levels[:-1])[:, None]).ravel()
        return np.concatenate([chips, 1 - chips]) if levels[-1] else np.asarray(chips)

    def decode(self, soft: FloatArray, echo: FloatArray, fresh: BoolArray) -> IntArray:
        """The most likely bits, where soft[k] = x[k] + echo[k]·x[k − 1] + noise and x = ±1.

        Nothing is known of the state ahead of a bit that is ``fresh``.
        """
        return _viterbi(soft.astype(np.float32), echo.astype(np.float32), fresh, self._table)


def _miller(cycles: int) -> Callable[[int, int, int], tuple[int, ...]]:
    """The level flips amid a 1 and between two 0s. A subcarrier has ``cycles`` in half a bit."""
    carrier = (0, 1) * cycles or (0,)

    def rule(chip: int, before: int, bit: int) -> tuple[int, ...]:
        first = chip ^ carrier[-1] ^ (not before and not bit)
        return tuple(level ^ c for level in (first, first ^ bit) for c in carrier)

    return rule


NRZ = LineCode("NRZ", lambda chip, before, bit: (bit,), polar=True)
MANCHESTER = LineCode("Manchester", lambda chip, before, bit: (bit, 1 - bit), polar=True)
RZ = LineCode("RZ", lambda chip, before, bit: (bit, 0), polar=True)
NRZI = LineCode("NRZI", lambda chip, before, bit: (chip ^ bit,))
NRZS = LineCode("NRZI (a 0 flips)", lambda chip, before, bit: (chip ^ bit ^ 1,))
FM0 = LineCode("FM0", lambda chip, before, bit: (1 - chip, chip ^ bit))
FM1 = LineCode("biphase mark", lambda chip, before, bit: (1 - chip, chip ^ bit ^ 1))
MILLER = LineCode("Miller", _miller(0))
MILLER_2, MILLER_4, MILLER_8 = (LineCode(f"Miller-{m}", _miller(m // 2)) for m in (2, 4, 8))

LEVEL, PHASE, TONES, ENVELOPE = "level", "phase", "tones", "envelope"
_ANY = (LEVEL, PHASE, TONES, ENVELOPE)
_CODES = (NRZ, MANCHESTER, FM0, FM1, NRZI, NRZS, MILLER, RZ, MILLER_2, MILLER_4, MILLER_8)


@dataclass(frozen=True)
class Modulation:
    """The line codes and keyings that a name allows. Of equal fits, the first code is taken."""

    codes: tuple[LineCode, ...] = _CODES
    keyings: tuple[str, ...] = _ANY
    rising_edges: bool = False
    """Only the rises of the bits are sent, so those are what can be received."""


_BIPHASE = Modulation((FM0, FM1))
_AMPLITUDE = Modulation(keyings=(LEVEL, PHASE, ENVELOPE))
_PSK = Modulation(keyings=(LEVEL, PHASE))
_FSK = Modulation(keyings=(TONES,))
_MODULATIONS = {
    "nrz": Modulation((NRZ,), _AMPLITUDE.keyings),
    "manchester": Modulation((MANCHESTER,)),
    "fsk": _FSK,
    "psk": _PSK,
    "ook": _AMPLITUDE,
    "nrzi": Modulation((NRZI, NRZS)),
    "rz": Modulation((RZ,)),
    # These differ only in which bit flips the level, and in where a bit is said to begin.
    "biphase": _BIPHASE,
    "fm0": _BIPHASE,
    "differential-manchester": _BIPHASE,
    "miller": Modulation((MILLER, MILLER_2, MILLER_4, MILLER_8)),
    "psk1": Modulation((NRZ, MANCHESTER), _PSK.keyings),
    "psk2": Modulation((NRZI, NRZS), _PSK.keyings),
    "psk3": Modulation((NRZI,), _PSK.keyings, rising_edges=True),
}
_ALIASES = {
    **dict.fromkeys(("fsk1", "fsk1a", "fsk2", "fsk2a", "2fsk", "bfsk", "gfsk", "msk"), "fsk"),
    **dict.fromkeys(("fm1", "diphase", "bi-phase", "biphase-mark", "biphase-space"), "biphase"),
    **dict.fromkeys(
        ("miller2", "miller4", "miller8", "miller-2", "miller-4", "miller-8"), "miller"
    ),
    **dict.fromkeys(("ask", "subcarrier"), "ook"),
    "diff-manchester": "differential-manchester",
    "direct": "nrz",
    "bpsk": "psk",
    "dbpsk": "psk2",
    "dpsk": "psk2",
}

MODULATIONS = tuple(_MODULATIONS)
"""The values of ``--modulation``."""


def modulation_named(name: str | None) -> Modulation:
    """What ``--modulation`` allows: everything, if it is None."""
    if name is None:
        return Modulation()
    key = name.strip().lower().replace("_", "-").replace(" ", "-")
    if (key := _ALIASES.get(key, key)) not in _MODULATIONS:
        raise InputError(
            f"the modulation {name} is not known; choose from {', '.join(MODULATIONS)}, or leave "
            "it out to have it found"
        )
    return _MODULATIONS[key]


@jit
def _viterbi(soft: FloatArray, echo: FloatArray, fresh: BoolArray, table: IntArray) -> IntArray:
    chips = table.shape[2]
    count = soft.size // chips
    origins = np.zeros((count, 4), np.uint8)
    costs, new = np.zeros(4), np.zeros(4)
    for k in range(count):
        best = 0
        for state in range(4):
            new[state] = 1e30
            best = state if costs[state] < costs[best] else best
        for state in range(4):
            for bit in range(2):
                cost, last = 0.0 if fresh[k] else costs[state] - costs[best], state >> 1
                for n in range(chips):
                    chip, at = table[state, bit, n], k * chips + n
                    cost += (soft[at] - (2 * chip - 1) - echo[at] * (2 * last - 1)) ** 2
                    last = chip
                if cost < new[2 * last + bit]:
                    new[2 * last + bit] = cost
                    origins[k, 2 * last + bit] = best if fresh[k] else state
        for state in range(4):
            costs[state] = new[state]
    bits, state = np.empty(count, np.uint8), 0
    for other in range(4):
        state = other if costs[other] < costs[state] else state
    for k in range(count - 1, -1, -1):
        bits[k] = state & 1
        state = origins[k, state]
    return bits
