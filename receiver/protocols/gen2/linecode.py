"""The line codes of a tag's reply. A chip is half a period of the link frequency, and is ±1.

Both codes are made of *cells*, runs of alternating chips whose common sign holds the data: half
a bit of Miller, or the two chips beside a bit boundary of FM0, which always differ. A cell sums
to zero, so its sign can be read without knowing the level of the leakage.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstag.jit import jit
from bstag.typing import FloatArray, IntArray

PILOT_BITS = 12
"""The length of the tone that a tag adds in front when the reader asks for it (TRext = 1)."""

_FM0_PREAMBLE = (1, 1, -1, 1, -1, -1, 1, -1, -1, -1, 1, 1)  # 1010v1, v being a violation
# Half bits: four bits of plain subcarrier, then 010111.
_MILLER_PREAMBLE = (1,) * 8 + (1, 1, 1, -1, -1, -1, -1, 1, 1, -1, -1, 1)
_DOUBTFUL = 0.05  # of a cell's amplitude
FM0_VIOLATION_CHIP = 8
"""The middle one of three equal chips, which no data can hold."""


@dataclass(frozen=True)
class LineCode:
    """FM0 (``cycles`` = 1), or Miller with 2, 4 or 8 subcarrier cycles in a bit."""

    cycles: int

    @property
    def name(self) -> str:
        return "FM0" if self.cycles == 1 else f"Miller-{self.cycles}"

    @property
    def bit_chips(self) -> int:
        return 2 * self.cycles

    @cached_property
    def preamble(self) -> FloatArray:
        if self.cycles == 1:
            return np.array(_FM0_PREAMBLE, float)
        return np.kron(_MILLER_PREAMBLE, tone(self.cycles))

    def encode(self, bits: IntArray) -> FloatArray:
        """The chips of the preamble, the bits and the closing dummy 1.

        >>> FM0.encode(np.array([0, 1]))[12:]
        array([-1.,  1., -1., -1.,  1.,  1.])
        """
        return _encode(self.preamble, self.cycles, bits)

    def decode(self, chips: FloatArray, trusted_cells: int | None = None) -> IntArray:
        """The most likely bits in noisy chips that begin with the preamble.

        Cells after the trusted ones may hold a reader's command, and cannot overrule the others.

        >>> MILLER[0].decode(MILLER[0].encode(np.array([0, 0, 1, 0])))
        array([0, 0, 1, 0, 1])
        """
        cells = cells_of(chips[first_cell(self.preamble, self.cycles) :], max(self.cycles, 2))
        return _decode(cells, self.cycles, cells.size if trusted_cells is None else trusted_cells)


FM0 = LineCode(1)
MILLER = (LineCode(2), LineCode(4), LineCode(8))
CODES = (FM0, *MILLER)


def tone(chips: int) -> FloatArray:
    """+1, −1, +1, …"""
    return 1.0 - 2 * (np.arange(chips) % 2)


@jit
def first_cell(preamble: FloatArray, cycles: int) -> int:
    """The chip, counted from the preamble's first, at which the cells of data begin."""
    return preamble.size - (cycles == 1)


@jit
def cells_of(chips: FloatArray, cell_chips: int) -> FloatArray:
    """The signed amplitude of each whole cell in chips that begin with one."""
    cells = np.zeros(chips.size // cell_chips)
    for cell in range(cells.size):
        for chip in range(cell * cell_chips, (cell + 1) * cell_chips, 2):
            cells[cell] += (chips[chip] - chips[chip + 1]) / cell_chips
    return cells


@jit
def _encode(preamble: FloatArray, cycles: int, bits: IntArray) -> FloatArray:
    chips = np.empty(preamble.size + 2 * cycles * (bits.size + 1))
    for chip in range(preamble.size):
        chips[chip] = preamble[chip]
    level, previous = 1.0, 1  # both preambles end on a half bit of +1
    for half in range(2 * bits.size + 2):
        bit = bits[half // 2] if half // 2 < bits.size else 1
        if half % 2:
            inverts, previous = (bit == 0) == (cycles == 1), bit
        else:
            inverts = cycles == 1 or bit + previous == 0
        level = -level if inverts else level
        for chip in range(cycles):
            chips[preamble.size + half * cycles + chip] = -level if chip % 2 else level
    return chips


@jit
def _decode(cells: FloatArray, cycles: int, trusted: int) -> IntArray:
    """Across FM0's bit boundaries, or by Viterbi's algorithm on Miller's trellis."""
    for cell in range(trusted, cells.size):
        cells[cell] = min(max(cells[cell], -_DOUBTFUL), _DOUBTFUL)
    if cycles == 1:
        bits = np.zeros(max(cells.size - 1, 0), np.int64)
        for n in range(bits.size):
            bits[n] = (n == 0 or cells[n] > 0) != (cells[n + 1] > 0)
        return bits
    # State 2·bit + (level < 0) holds the last bit and its closing level. A 0 keeps the level after
    # a 1 and inverts it after a 0; a 1 inverts it in mid-bit.
    bits, history = np.zeros(cells.size // 2, np.int64), np.empty((cells.size // 2, 4), np.int8)
    m0, m1, m2, m3 = -1e30, -1e30, 0.0, -1e30
    for n in range(bits.size):
        same, rising = cells[2 * n] + cells[2 * n + 1], cells[2 * n + 1] - cells[2 * n]
        history[n, 0], history[n, 1] = 1 if m1 > m2 else 2, 0 if m0 > m3 else 3
        history[n, 2], history[n, 3] = 1 if m1 > m3 else 3, 0 if m0 > m2 else 2
        zeros = max(m1, m2) + same, max(m0, m3) - same
        m2, m3 = max(m1, m3) + rising, max(m0, m2) - rising
        m0, m1 = zeros
    state = int(m1 > m0) if max(m0, m1) >= max(m2, m3) else 2 + int(m3 > m2)
    for n in range(bits.size - 1, -1, -1):
        bits[n], state = state // 2, history[n, state]
    return bits
