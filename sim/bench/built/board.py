"""A laid-out board, as built: the layout's own circuit, with its assumed figures set free."""

from collections.abc import Iterator

import numpy as np

from bstag.circuit import Tag
from bstag.circuit.board.model import scattering
from bstag.circuit.netlist import REFERENCE_OHM, Element
from bstag.typing import ComplexArray, FloatArray, IntArray
from sim.bench.built.circuit import OFF_C, OFF_G, ON, OPEN_OHM, BuiltCircuit, Unknown, Values

# Factors on all elements whose names start so, with an assumed standard deviation for each.
_FACTORS = {
    "copper, capacitance factor": (("Ccopper",), 0.15),
    "copper, inductance factor": (("Ltrack", "Lvia"), 0.15),
    "packages, inductance factor": (("Llead", "Lesl"), 0.4),
    "parts, loss factor": (("Rq", "Resr"), 0.5),
}
_TINY = 1e-30  # a resistance of zero has no admittance


class BuiltBoard(BuiltCircuit):
    """Each block of the layout is a cell."""

    def __init__(self, tag: Tag) -> None:
        assert tag.board_model is not None and tag.circuit is not None
        self._blocks, self._parts = tag.board_model.blocks, set(tag.circuit.labels())
        names = [
            next((e.name for e in block.elements if e.name in self._parts), f"cell {number}")
            for number, block in enumerate(self._blocks)
        ]
        leaks = (1 / e.value for e in tag.board_model.elements if e.name.startswith("Roff"))
        super().__init__(tag, names, next(leaks, 0.0))

    def _end_ohm(self) -> float:
        return OPEN_OHM

    def _own_unknowns(self) -> Iterator[Unknown]:
        return (Unknown(name, "", 1, spread) for name, (_, spread) in _FACTORS.items())

    def _through(self, cell: int, z: ComplexArray, states: IntArray, v: Values) -> ComplexArray:
        block = self._blocks[cell]
        factors = np.hstack([self._factor(element, v) for element in block.elements])
        # Most rows of a Jacobian differ only in other cells.
        rows: dict[bytes, int] = {}
        first = [rows.setdefault(row.tobytes(), n) for n, row in enumerate(factors)]
        distinct, places = np.unique(first, return_inverse=True)
        levels = scattering(block, np.full(distinct.size, self._hz), factors[distinct])[:, places]
        s = np.moveaxis(levels, 0, -1)[..., [0] if block.pin is None else states >> block.pin & 1]
        behind = (z - REFERENCE_OHM) / (z + REFERENCE_OHM)
        s11 = s[:, 0, 0] + s[:, 0, 1] * s[:, 1, 0] * behind / (1 - s[:, 1, 1] * behind)
        return np.asarray(REFERENCE_OHM * (1 + s11) / (1 - s11 + _TINY))

    def _factor(self, element: Element, v: Values) -> FloatArray:
        name, value = element.name, element.value
        if name in self._parts:
            return v[name] / value + _TINY
        if element.letter == "S":
            return v[ON] / value + _TINY
        if name.startswith("Coff"):
            return v[OFF_C] / value + _TINY
        if name.startswith("Roff"):
            return 1 / (v[OFF_G] * value + _TINY)
        for unknown, (prefixes, _) in _FACTORS.items():
            if name.startswith(prefixes):
                return v[unknown] + _TINY
        return np.ones_like(v[ON])
