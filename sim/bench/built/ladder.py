"""A ladder of lumped parts, as built.

A fit needs thousands of evaluations, for which scikit-rf's networks are too slow. Without
parasitics this gives ``Tag.gamma_at``.
"""

from collections.abc import Iterator

import numpy as np

from bstag.circuit import Tag
from bstag.circuit.ladder import Section
from bstag.typing import ComplexArray, IntArray
from sim.bench.built.circuit import (
    OFF_C,
    OFF_G,
    ON,
    OPEN_OHM,
    SHORT_OHM,
    BuiltCircuit,
    Unknown,
    Values,
)

_NEPERS_PER_DB = np.log(10) / 20
_LOSS_TANGENT = 0.01  # assumed, as one standard deviation
_LOSSES = {"L": "inductors, further 1/Q", "C": "capacitors, further 1/Q"}


class BuiltLadder(BuiltCircuit):
    """Each section is a cell."""

    def __init__(self, tag: Tag) -> None:
        ladder = tag.circuit
        assert ladder is not None
        labels = iter(ladder.labels())
        self._labels = [[next(labels) for _ in s.parts or (s,)] for s in ladder.sections]
        conductance_s = 1 / (ladder.switch.off_resistance_ohm or np.inf)
        super().__init__(tag, [first for first, *_ in self._labels], conductance_s)

    def _end_ohm(self) -> float:
        return OPEN_OHM if self._ladder.end == "open" else SHORT_OHM

    def _own_unknowns(self) -> Iterator[Unknown]:
        return (Unknown(name, "", 0, _LOSS_TANGENT, grows=True) for name in _LOSSES.values())

    def _through(self, cell: int, z: ComplexArray, states: IntArray, v: Values) -> ComplexArray:
        section, labels = self._ladder.sections[cell], self._labels[cell]
        if section.switch is None:
            return self._path(section, labels, z, v)
        closed, on = states >> section.switch & 1 == 1, SHORT_OHM + v[ON]
        off = 1 / (1 / OPEN_OHM + v[OFF_G] + 2j * np.pi * self._hz * v[OFF_C])
        if section.two_way:
            z = _parallel(z, off) + on
            return _parallel(np.where(closed, self._path(section, labels, z, v), z) + on, off)
        part = self._impedance(section, labels[0], v)
        switch = np.where(closed, _parallel(on, off), off)
        part = _parallel(part, switch) if section.across else part + switch
        return z + part if section.place == "series" else _parallel(z, part)

    def _path(
        self, section: Section, labels: list[str], z: ComplexArray, v: Values
    ) -> ComplexArray:
        """The impedance seen through a section's fixed parts."""
        for part, label in zip((section.parts or (section,))[::-1], labels[::-1], strict=True):
            if part.place == "line":
                z0, nepers = part.impedance_ohm or 0, (part.loss_db or 0) * _NEPERS_PER_DB
                back = np.exp(-2 * (nepers + 1j * np.radians(v[label]))) * (z - z0)
                z = z0 * (z + z0 + back) / (z + z0 - back + SHORT_OHM)
            elif part.place == "series":
                z = z + self._impedance(part, label, v)
            else:
                z = _parallel(z, self._impedance(part, label, v))
        return z

    def _impedance(self, part: Section, label: str, v: Values) -> ComplexArray:
        if part.letter == "R":
            return np.asarray(v[label] + SHORT_OHM + 0j)
        product = 2 * np.pi * self._hz * v[label]
        reactance = product if part.letter == "L" else -1 / product
        loss = part.loss_ohm(self._hz) + v[_LOSSES[part.letter]] * np.abs(reactance) + SHORT_OHM
        return np.asarray(loss + 1j * reactance)


def _parallel(a: np.ndarray, b: np.ndarray) -> ComplexArray:
    return np.asarray(a * b / (a + b))
