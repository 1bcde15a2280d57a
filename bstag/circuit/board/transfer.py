"""Each kind of cell as a chain matrix that is linear in its part's value, for the designer.

A network is a bilinear function of any one of its elements. So, up to a factor, a cell's chain
matrix is M₀ + w·M₁, where w is the impedance of its series part or the admittance of its shunt
part. The search thus sees the layout itself, at the cost of a 2 × 2 product for each cell.
"""

import numpy as np

from bstag.circuit.board.cells import TUNING, Cell, copper_style, end_cell, feed_cell, section_cell
from bstag.circuit.board.copper import Copper
from bstag.circuit.board.drawing import Drawing
from bstag.circuit.board.drive import Drive
from bstag.circuit.board.extraction import Block, Extractor
from bstag.circuit.board.layout import name_nets
from bstag.circuit.board.model import scattering
from bstag.circuit.board.settings import Board
from bstag.circuit.netlist import REFERENCE_OHM
from bstag.circuit.parts.figures import on_curve
from bstag.typing import ComplexArray


class Transfers:
    """The cells of one board at one frequency. Arrays have the axes level, power of w, 2, 2."""

    def __init__(self, board: Board, frequency_hz: float) -> None:
        self.board, self.frequency_hz = board, frequency_hz
        self._style, self._copper = copper_style(board), Copper(board.stack_up, frequency_hz)
        self._known: dict[tuple[Cell, int], tuple[ComplexArray, float]] = {}
        self.feed = self._matrices(feed_cell(board, self._style))
        self.short = self._matrices(end_cell(self._style))

    def section(self, cell: Cell, value: float) -> tuple[ComplexArray, float]:
        """The matrices for the family of this value, and that family's Q."""
        family = self.board.family(cell.letter, value)
        key = (cell._replace(pin=cell.pin and 0), id(family))
        if key not in self._known:
            matrices = self._matrices(section_cell(cell, self.board, self._style, value))
            q = on_curve(family.q, self.frequency_hz) if family.q else np.inf
            self._known[key] = (matrices if cell.place == "shunt" else matrices[:, ::-1], q)
        return self._known[key]

    def seen_ohm(self, antenna_ohm: complex) -> complex:
        """The antenna's impedance as the rail sees it, through the feed."""
        (a, b), (c, d) = self.feed[0, 0]
        return complex((d * antenna_ohm + b) / (c * antenna_ohm + a))

    def _matrices(self, cell: Drawing) -> ComplexArray:
        levels = scattering(
            lone_block(cell, self.board, self._copper), np.array([self.frequency_hz])
        )
        return np.array([_linear_in_admittance(levels[level, 0]) for level in (0, -1)])


def lone_block(cell: Drawing, board: Board, copper: Copper) -> Block:
    """The circuit of a cell on its own, with a port in place of the ladder's part."""
    return Extractor(board, copper, name_nets([cell], Drive())).block(cell, open_role=TUNING)


def _linear_in_admittance(s: ComplexArray) -> ComplexArray:
    if len(s) == 2:
        return np.array([_chain(s), np.zeros((2, 2))])
    # The third port open, and matched: y = 0 and y = 1/R. Their factors make the matrix linear.
    through = s[:2, 2:] @ s[2:, :2] / (1 - s[2, 2])
    opened, matched = _chain(s[:2, :2] + through) * (1 - s[2, 2]), 2 * _chain(s[:2, :2])
    return np.array([opened, (matched - opened) * REFERENCE_OHM])


def _chain(s: ComplexArray) -> ComplexArray:
    """The ABCD matrix times 2·S21."""
    (s11, s12), (s21, s22), r = *s, REFERENCE_OHM
    across = s12 * s21
    return np.array(
        [
            [(1 + s11) * (1 - s22) + across, ((1 + s11) * (1 + s22) - across) * r],
            [((1 - s11) * (1 - s22) - across) / r, (1 - s11) * (1 + s22) + across],
        ]
    )
