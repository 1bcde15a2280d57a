"""The line codes of a tag's reply. A chip is half a period of the link frequency, and is ±1.

Both codes are made of *cells*, runs of alternating chips whose common sign holds the data: half
a bit of Miller, or the two chips beside a bit boundary of FM0, which always differ. A cell sums
to zero, so its sign can be read without knowing the level of the leakage.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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

    @property
    def cell_chips(self) -> int:
        return max(self.cycles, 2)

    @cached_property
    def preamble(self) -> FloatArray:
        if self.cycles == 1:
            return np.array(_FM0_PREAMBLE, float)
        return np.kron(_MILLER_PREAMBLE, tone(self.cycles))

    @property
    def first_cell(self) -> int:
        """The chip, counted from the preamble's first, at which the cells of data begin."""
        return self.preamble.size - (self.cycles == 1)

    def cells(self, chips: FloatArray) -> FloatArray:
        """The signed amplitude of each whole cell in chips that begin with one."""
        whole = chips[: chips.size - chips.size % self.cell_chips]
        return whole.reshape(-1, self.cell_chips) @ tone(self.cell_chips) / self.cell_chips

    def encode(self, bits: IntArray) -> FloatArray:
        """The chips of the preamble, the bits and the closing dummy 1.

        >>> FM0.encode(np.array([0, 1]))[12:]
        array([-1.,  1., -1., -1.,  1.,  1.])
        """
        bits = np.append(bits, 1).astype(bool)
        if self.cycles == 1:
            before, within = np.ones_like(bits), ~bits
        else:
            before, within = ~bits & ~np.append(True, bits[:-1]), bits
        # Both preambles end on a half bit of +1.
        halves = np.cumprod(np.where(np.column_stack([before, within]).ravel(), -1.0, 1.0))
        return np.concatenate([self.preamble, np.kron(halves, tone(self.cycles))])

    def decode(self, chips: FloatArray, trusted_cells: int | None = None) -> IntArray:
        """The most likely bits in noisy chips that begin with the preamble.

        Cells after the trusted ones may hold a reader's command, and cannot overrule the others.

        >>> MILLER[0].decode(MILLER[0].encode(np.array([0, 0, 1, 0])))
        array([0, 0, 1, 0, 1])
        """
        cells = self.cells(chips[self.first_cell :])
        if trusted_cells is not None:
            cells[trusted_cells:] = np.clip(cells[trusted_cells:], -_DOUBTFUL, _DOUBTFUL)
        if self.cycles > 1:
            return _viterbi(cells[: cells.size // 2 * 2].reshape(-1, 2).tolist())
        high = np.append(True, cells[1:] > 0)
        return np.diff(high).astype(int)


FM0 = LineCode(1)
MILLER = (LineCode(2), LineCode(4), LineCode(8))


def tone(chips: int) -> FloatArray:
    """+1, −1, +1, …"""
    return 1.0 - 2 * (np.arange(chips) % 2)


def _viterbi(halves: list[list[float]]) -> IntArray:
    """Miller's trellis. State 2·bit + (level < 0) holds the last bit and its closing level."""
    metrics = [-math.inf, -math.inf, 0.0, -math.inf]
    history = []
    for first, second in halves:
        # A 0 keeps the level after a 1 and inverts it after a 0; a 1 inverts it in mid-bit.
        origins = [a if metrics[a] > metrics[b] else b for a, b in ((1, 2), (0, 3), (1, 3), (0, 2))]
        gains = (first + second, -first - second, second - first, first - second)
        metrics = [metrics[origin] + gain for origin, gain in zip(origins, gains, strict=True)]
        history.append(origins)
    state = int(np.argmax(metrics))
    bits = []
    for origins in reversed(history):
        bits.append(state // 2)
        state = origins[state]
    return np.array(bits[::-1], dtype=int)
