"""Γ of every state of a draft, and its exact derivatives in the immittances.

One pass from the far end gives each part's voltage v and current i, and D = v + Z_A·i at the
antenna. The ladder is reciprocal, so the same pass gives the derivatives (Tellegen's theorem):
∂Γ/∂Z = 2R_A·i²/D² in series, ∂Γ/∂Y = −2R_A·v²/D² in shunt, and 2R_A·(Z₀i² − v²/Z₀)/D² for the
exponent of a line. On a board each slot is a cell with a chain matrix of its own. Scaled to the
determinant 1, a cell that changes v and i on its near side by dv and di changes Γ by
2R_A·(i·dv − v·di)/D².
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from bstag.circuit.board.cells import Cell
from bstag.circuit.designer.layout import Bench, Draft, Slot
from bstag.circuit.ladder import Switch
from bstag.jit import strict_jit
from bstag.typing import ComplexArray, FloatArray, IntArray

_IDEAL = 1e-15  # ohms of a closed switch and siemens of an open one
_NEPERS_PER_DB = np.log(10) / 20
_PLACES = ("series", "shunt", "line")
_SERIES, _SHUNT, _CELL, _NO_SLOT = 0, 1, 3, -1


class Chain(NamedTuple):
    """The arithmetic of one layout, with the parasitics of the bench's parts."""

    antenna_ohm: complex
    open_end: bool
    states: int
    pins: IntArray
    units: ComplexArray
    """For each slot, at a negative and at a positive immittance."""
    present: FloatArray
    other: ComplexArray
    """With its switch, an immittance w becomes w·present/(1 + w·other), for each pin level."""
    steps: IntArray
    """From the far end: a place, and a slot's number."""
    constants: ComplexArray
    """For each step: a line's impedance, or the immittance of a parasitic that has no slot."""
    cells: ComplexArray
    """On a board, for each step and each sign of its immittance: see :class:`Transfers`."""


def chain_of(draft: Draft, bench: Bench) -> Chain:
    if bench.board:
        return _board_chain(draft, bench)
    parts, slots = bench.parts, draft.slots
    switch = parts.switch if parts else Switch()
    on_ohm = switch.on_resistance_ohm + _IDEAL
    off_siemens = 1j * bench.omega * switch.off_capacitance_f + _IDEAL
    off_siemens += 1 / switch.off_resistance_ohm if switch.off_resistance_ohm else 0
    siemens = np.array([off_siemens, off_siemens + 1 / on_ohm])
    others = {"series": siemens, "shunt": 1 / siemens}

    steps: list[tuple[str, int, complex]] = []
    entry = [("shunt", _NO_SLOT, off_siemens), ("series", _NO_SLOT, on_ohm)] if parts else []
    numbered = list(enumerate(slots))[::-1]
    for path, run in groupby(numbered, lambda pair: pair[1].pin if pair[1].two_way else None):
        own = [(slot.place, number, complex(slot.line_ohm)) for number, slot in run]
        steps += own if path is None else [*entry, *own, *entry[::-1]]
    return Chain(
        antenna_ohm=complex(bench.antenna_ohm),
        open_end=draft.end == "open",
        states=2**draft.pins,
        pins=np.array([slot.pin or 0 for slot in slots]),
        units=np.array([[_unit(slot, sign, bench) for sign in (-1, 1)] for slot in slots], complex),
        present=np.array([(not slot.two_way, 1) for slot in slots], float),
        other=np.array(
            [(0, 0) if slot.pin is None or slot.two_way else others[slot.place] for slot in slots],
            complex,
        ),
        steps=np.array([(_PLACES.index(place), number) for place, number, _ in steps]),
        constants=np.array([constant for _, _, constant in steps], complex),
        cells=np.zeros((0, 2, 2, 2, 2, 2), complex),
    )


def _board_chain(draft: Draft, bench: Bench) -> Chain:
    """Each part has the parasitics and the Q of the family that its present value lies in."""
    board, count = bench.board, len(draft.slots)
    assert board is not None
    cells, units = [[board.feed] * 2], []
    for number, (slot, immittance) in enumerate(zip(draft.slots, draft.immittances, strict=True)):
        last, both = number == count - 1 and draft.end == "open", []
        for sign in (-1, 1):
            cell = Cell(slot.place, slot.letter(sign), slot.pin, last)
            matrices, q = board.section(cell, slot.value(sign * abs(immittance), bench.omega))
            both.append(matrices)
            units.append(_lossy_unit(slot, cell.letter, q))
        cells.append(both)
    numbers = [_NO_SLOT, *range(count)]
    if draft.end == "short":
        cells, numbers = [*cells, [board.short] * 2], [*numbers, _NO_SLOT]
    return Chain(
        antenna_ohm=complex(bench.antenna_ohm),
        open_end=True,
        states=2**draft.pins,
        pins=np.array([slot.pin or 0 for slot in draft.slots]),
        units=np.array(units, complex).reshape(count, 2),
        present=np.ones((count, 2)),
        other=np.zeros((count, 2), complex),
        steps=np.array([(_CELL, number) for number in reversed(numbers)]),
        constants=np.zeros(len(numbers), complex),
        cells=np.array(cells[::-1]),
    )


@strict_jit
def gamma_and_slopes(chain: Chain, immittances: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """Γ for each state, and ∂Γ/∂immittance with a row for each slot."""
    count = chain.states
    v, i = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for state in range(count):
        v[state], i[state] = chain.open_end, not chain.open_end
    slopes = np.empty((immittances.size + 1, count), np.complex128)  # the last is _NO_SLOT's
    for step in range(chain.steps.shape[0]):
        place, number = chain.steps[step, 0], chain.steps[step, 1]
        z = w0 = w1 = chain.constants[step]
        d0 = d1 = 0j
        side = 0
        if number != _NO_SLOT:
            side = 1 if immittances[number] > 0 else 0
            unit = chain.units[number, side]
            alone = unit * immittances[number]
            share0 = chain.present[number, 0] / (1 + alone * chain.other[number, 0])
            share1 = chain.present[number, 1] / (1 + alone * chain.other[number, 1])
            w0, w1 = alone * share0, alone * share1
            d0, d1 = unit * share0 * share0, unit * share1 * share1
        bit, row = 1 << chain.pins[number], slopes[number]
        if place in (_SERIES, _SHUNT):
            # A shunt part is the dual of one in series.
            through, changed, sign = (i, v, 1.0) if place == _SERIES else (v, i, -1.0)
            d0, d1 = sign * d0, sign * d1
            for state in range(count):
                on, x = state & bit != 0, through[state]
                row[state] = (d1 if on else d0) * x * x
                changed[state] += (w1 if on else w0) * x
        elif place == _CELL:
            for level in range(2):
                m, n = chain.cells[step, side, level, 0], chain.cells[step, side, level, 1]
                a, b = m[0, 0] + w0 * n[0, 0], m[0, 1] + w0 * n[0, 1]
                c, d = m[1, 0] + w0 * n[1, 0], m[1, 1] + w0 * n[1, 1]
                scale = 1 / np.sqrt(a * d - b * c)
                a, b, c, d, scale = a * scale, b * scale, c * scale, d * scale, d0 * scale
                # i·dv − v·di, in the v and i of the far side
                vv, ii = scale * (c * n[0, 0] - a * n[1, 0]), scale * (d * n[0, 1] - b * n[1, 1])
                vi = scale * (c * n[0, 1] + d * n[0, 0] - a * n[1, 1] - b * n[1, 0])
                for state in range(count):
                    if (state & bit != 0) == level:
                        x, y = v[state], i[state]
                        row[state] = (vv * x + vi * y) * x + ii * y * y
                        v[state], i[state] = a * x + b * y, c * x + d * y
        else:
            y, up0, up1, down0, down1 = 1 / z, np.exp(w0), np.exp(w1), np.exp(-w0), np.exp(-w1)
            for state in range(count):
                on, near, far = state & bit != 0, v[state] + z * i[state], v[state] - z * i[state]
                row[state] = -(d1 if on else d0) * near * far * y
                near, far = near * (up1 if on else up0), far * (down1 if on else down0)
                v[state], i[state] = 0.5 * (near + far), 0.5 * (near - far) * y
    for state in range(count):
        inverse = 1 / (v[state] + chain.antenna_ohm * i[state])
        gain = 2 * chain.antenna_ohm.real * inverse
        v[state], i[state] = 1 - gain * i[state], gain * inverse
    for number in range(immittances.size):
        row = slopes[number]
        for state in range(count):
            row[state] *= i[state]
    return v, slopes[:-1]


def _unit(slot: Slot, sign: int, bench: Bench) -> complex:
    """The complex impedance, admittance or exponent for each unit of an immittance of this sign."""
    letter, parts = slot.letter(sign), bench.parts
    if letter == "R" or parts is None:
        return 1 if letter == "R" else 1j
    if letter == "T":
        return complex(parts.line_loss_db_per_wavelength * _NEPERS_PER_DB / (2 * np.pi), 1)
    return _lossy_unit(slot, letter, parts.inductor_q if letter == "L" else parts.capacitor_q)


def _lossy_unit(slot: Slot, letter: str, q: float) -> complex:
    if letter == "R":
        return 1
    loss = slot.sign(letter) / q
    return 1j + loss if slot.place == "series" else 1j / (1 + 1j * loss)
