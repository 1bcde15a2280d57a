"""The steady state of a board: each cell as a two-port by nodal analysis, and these in cascade."""

from dataclasses import dataclass

import numpy as np

from bstag.circuit.antenna import Resonator
from bstag.circuit.board.copper import Copper
from bstag.circuit.board.extraction import Block, Extractor
from bstag.circuit.board.layout import Layout
from bstag.circuit.netlist import GROUND, REFERENCE_OHM, Element, antenna_elements, last_node
from bstag.typing import ComplexArray, FloatArray

_ENTRIES_AT_ONCE = 2**21


@dataclass(frozen=True)
class BoardModel:
    """The circuit of a layout, with its losses as they are at one frequency."""

    blocks: list[Block]
    ties: list[Element]
    pins: int

    @classmethod
    def of(cls, layout: Layout, frequency_hz: float) -> "BoardModel":
        copper = Copper(layout.board.stack_up, frequency_hz)
        extractor = Extractor(layout.board, copper, layout.nets)
        blocks = [extractor.block(cell) for cell in layout.cells]
        return cls(blocks, extractor.ties(), layout.ladder.pins)

    @property
    def elements(self) -> list[Element]:
        return [element for block in self.blocks for element in block.elements] + self.ties

    def behind(self, antenna: Resonator) -> list[Element]:
        """The whole circuit, from the induced voltage on."""
        own, (_, other_side) = self.elements, self.blocks[0].ports[0]
        return antenna_elements(antenna, last_node(own), other_side) + own

    @property
    def spreads(self) -> FloatArray:
        """The tolerance of each value that has one, as a fraction."""
        return np.array([element.spread for element in self.elements if element.spread])

    def s11(self, frequency_hz: FloatArray, factors: FloatArray | None = None) -> ComplexArray:
        """S11 against 50 Ω at the connector, for each frequency (row) and state (column).

        ``factors[n, k]`` multiplies the value that has ``spreads[n]``, at frequency k.
        """
        states, left = np.arange(2**self.pins), self.spreads.size
        s11 = np.ones((frequency_hz.size, states.size), complex)
        for block in reversed(self.blocks):
            varied = np.flatnonzero([element.spread for element in block.elements])
            own = np.ones((frequency_hz.size, len(block.elements)))
            if factors is not None:
                own[:, varied] = factors[left - varied.size : left].T
            left -= varied.size
            levels = scattering(block, frequency_hz, own)
            s = np.moveaxis(levels, 0, -1)[
                ..., [0] if block.pin is None else states >> block.pin & 1
            ]
            s11 = s[:, 0, 0] + s[:, 0, 1] * s[:, 1, 0] * s11 / (1 - s[:, 1, 1] * s11)
        return s11


def scattering(
    block: Block, frequency_hz: FloatArray, factors: FloatArray | float = 1.0
) -> ComplexArray:
    """The S matrices of a cell, for each level of its pin (the first axis) and each frequency.

    With every port ended in R, the nodal matrix Y gives S = 2·Pᵀ·Y⁻¹·P/R − 1.
    """
    pairs = [element.nodes for element in block.elements] + block.ports
    nodes = sorted({node for pair in pairs for node in pair} - block.grounded - {GROUND})
    incidence = np.array([[(a == node) - (b == node) for a, b in pairs] for node in nodes], float)
    ports = incidence[:, len(block.elements) :]

    letters = np.array([element.letter for element in block.elements])
    values = np.array([element.value for element in block.elements]) * factors
    s = 2j * np.pi * frequency_hz[:, None]
    closed = np.where(letters == "C", s * values, np.where(letters == "L", 1 / s, 1) / values)
    levels = [closed] if block.pin is None else [closed * (letters != "S"), closed]
    ends = np.full((frequency_hz.size, len(block.ports)), 1 / REFERENCE_OHM)
    admittances = np.concatenate([np.hstack([level, ends]) for level in levels])
    batches = np.array_split(admittances, 1 + len(admittances) * incidence.size // _ENTRIES_AT_ONCE)
    voltages = [np.linalg.solve(incidence * y[:, None] @ incidence.T, ports[None]) for y in batches]
    matrices = 2 / REFERENCE_OHM * ports.T @ np.concatenate(voltages) - np.eye(len(block.ports))
    return np.asarray(matrices.reshape(len(levels), frequency_hz.size, *matrices.shape[1:]))
