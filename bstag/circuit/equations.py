"""The state equations of a switched circuit, in the form that :mod:`.modes` describes."""

from dataclasses import replace

import numpy as np

from bstag.circuit.netlist import GROUND, Element, last_node
from bstag.typing import FloatArray, IntArray

_CELL_RAD = np.radians(15)  # lines become LC cells this long, whose delay is right to 1 %
_STATES_AT_ONCE = 128
_TINY_OHM, _TINY_SIEMENS = 1e-9, 1e-14  # keep loops of shorts and floating nodes solvable
# Complex frequencies, over ω, at which a projection is exact, by importance. One that follows
# itself makes the slope exact too.
_EXACT_AT = (1j, 1j, 0.3 + 1j, 0.1)
_INDEPENDENT = 1e-7  # what a unit vector must add to a basis


class Equations:
    """G + ωE. The unknowns are the node voltages, the source's current, and the currents of the
    coils, the switches and the resistors too small for a conductance."""

    def __init__(self, elements: list[Element], omega: float) -> None:
        source, *elements = _without_lines(elements, omega)
        nodes = 1 + last_node(elements)
        has_current = [e.letter in "LS" or (e.letter == "R" and e.value < 1e-3) for e in elements]
        size = nodes + 1 + sum(has_current)
        unit, fixed = np.eye(size), np.zeros((size, size))
        fixed[:nodes, :nodes] = _TINY_SIEMENS * np.eye(nodes)
        fixed[source.nodes, nodes], fixed[nodes, source.nodes] = (1, -1), (-1, 1)
        stores = []
        self.switches: list[tuple[Element, int]] = []
        row = nodes
        for element, own_current in zip(elements, has_current, strict=True):
            voltage = unit[element.nodes[0]] - unit[element.nodes[1]]
            if own_current:
                row += 1
                fixed[:, row] += voltage
                fixed[row] -= voltage
                fixed[row, row] = _TINY_OHM + (0 if element.letter == "L" else element.value)
            elif element.letter == "R":
                ends = np.flatnonzero(voltage)
                fixed[np.ix_(ends, ends)] += np.outer(voltage[ends], voltage[ends]) / element.value
            if element.letter == "S":
                self.switches.append((element, row - 1))
            elif element.letter in "LC":
                stores.append(
                    np.sqrt(omega * element.value) * (unit[row] if own_current else voltage)
                )
        # Ground is no unknown. A circuit of resistors gets one empty store, to keep the shapes.
        self.stores = np.array(stores or [np.zeros(size)])[:, 1:]
        self.matrix = fixed[1:, 1:] + self.stores.T @ self.stores
        self.source = unit[nodes, 1:]

    def whole(self, states: int) -> FloatArray:
        """For each state, the response of z and of the source's current to z and to the source."""
        batches = np.array_split(np.arange(states), -(-states // _STATES_AT_ONCE))
        return np.concatenate([self._solved(batch) for batch in batches])

    def projected(self, states: int, most: int) -> FloatArray:
        """The same for at most so many mixtures of the stores: a rational Krylov projection.

        An open switch is a closed one in series with the voltage that stops its current. So the
        stores of every state lie in the span of the closed circuit's responses to the source and
        to those voltages. A projection on that span is exact at the carrier, and stays passive.
        """
        count = len(self.stores)
        ports = np.eye(len(self.matrix))[[row for _, row in self.switches]]
        inputs = np.vstack([self.stores, -self.source, ports]).T
        closed = np.vstack([self.stores, self.source, ports]) @ np.linalg.solve(self.matrix, inputs)
        basis = _krylov_basis(closed[:count, :count], closed[:count, count:])[:, :most]
        closed = np.vstack([basis.T @ closed[:count], closed[count:]])
        closed = np.hstack([closed[:, :count] @ basis, closed[:, count:]])

        kept, numbers = basis.shape[1] + 1, np.arange(states)
        is_open = np.array([(numbers >> s.pin & 1) != s.closed_at for s, _ in self.switches]).T
        pairs = is_open[:, :, None] & is_open[:, None]
        among = np.where(pairs, closed[kept:, kept:], np.eye(len(ports)))
        voltages = np.linalg.solve(among, is_open[:, :, None] * closed[kept:, :kept])
        return np.asarray(closed[:kept, :kept] - closed[:kept, kept:] @ voltages)

    def _solved(self, states: IntArray) -> FloatArray:
        matrices = np.repeat(self.matrix[None], len(states), axis=0)
        for switch, row in self.switches:
            is_open = (states >> switch.pin & 1) != switch.closed_at
            matrices[is_open, row] = 0
            matrices[is_open, row, row] = 1
        response = np.linalg.solve(matrices, np.vstack([self.stores, -self.source]).T)
        return np.asarray(np.vstack([self.stores, self.source]) @ response)


def _krylov_basis(matrix: FloatArray, inputs: FloatArray) -> FloatArray:
    """Real, orthonormal columns that span (1 + (s − 1)·M)⁻¹·inputs at each s of ``_EXACT_AT``."""
    basis, block, before = np.zeros((len(matrix), 0)), inputs, None
    for s in _EXACT_AT:
        shifted = np.eye(len(matrix)) + (s - 1) * matrix
        block = np.linalg.qr(np.linalg.solve(shifted, block if s == before else inputs))[0]
        new, before = np.hstack([block.real, block.imag]), s
        for _ in range(2):  # once leaves rounding errors that the next step would magnify
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        basis = np.hstack([basis, directions[:, sizes > _INDEPENDENT]])
    return basis


def _without_lines(elements: list[Element], omega: float) -> list[Element]:
    """Each line as π cells that equal it at the carrier: ωL = Z₀·sin θ, ωC = tan(θ/2)/Z₀."""
    last = last_node(elements)
    lumped = [element for element in elements if element.letter != "T"]
    for line in (element for element in elements if element.letter == "T"):
        cells = int(np.ceil(omega * line.delay_s / _CELL_RAD))
        angle = omega * line.delay_s / cells
        nodes = [line.nodes[0], *range(last + 1, last + cells), line.nodes[1]]
        last += cells - 1
        henries, farads = line.value * np.sin(angle) / omega, np.tan(angle / 2) / line.value / omega
        for index, node in enumerate(nodes):
            shares = 1 if index in (0, cells) else 2
            lumped.append(replace(line, letter="C", nodes=(node, GROUND), value=shares * farads))
            if index:
                lumped.append(
                    replace(line, letter="L", nodes=(nodes[index - 1], node), value=henries)
                )
    return lumped
