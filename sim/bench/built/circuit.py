"""A tag's circuit with the parasitics that building it adds, for many sets of values at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bstag.circuit import Tag
from bstag.circuit.ladder import UNITS, Ladder
from bstag.typing import ComplexArray, FloatArray, IntArray

OPEN_OHM, SHORT_OHM = 1e15, 1e-11
ON, OFF_C, OFF_G = (
    f"switch, {name}" for name in ("on resistance", "off capacitance", "off conductance")
)

# What building usually does to each quantity, as one standard deviation. All are assumed.
_STRAY_F, _TRACK_H = 0.3e-12, 1e-9  # a pad and a via; 3 mm of track
_OWN_SHARE = 0.4  # of those two, by which one place differs from the others
_ON_OHM, _OFF_F, _OFF_S = 2.0, 0.3e-12, 3e-4
_ANTENNA_SHARE = 0.3  # of its resistance. A feed line shows as such a change too.
_TOLERANCE = 0.06  # of a part's value, with its self-resonance

Values = Mapping[str, FloatArray]
"""A column of values for each unknown's name."""


@dataclass(frozen=True)
class Unknown:
    """A quantity that is fitted."""

    name: str
    unit: str
    designed: float
    spread: float
    grows: bool = False
    """Building is likelier to raise it than to lower it."""
    local: bool = False
    """It concerns one part or one place."""


class BuiltCircuit(ABC):
    """A cascade of cells, each behind a further length of track and a stray capacitance."""

    def __init__(self, tag: Tag, cells: list[str], off_conductance_s: float) -> None:
        """``cells`` are their names, from the antenna on."""
        assert tag.circuit is not None
        self._ladder: Ladder = tag.circuit
        self._cells, self._hz = cells, tag.frequency_hz
        self.unknowns = list(self._unknowns(complex(tag.antenna_ohm()), off_conductance_s))
        """The common ones come first."""

    def gamma(self, values: FloatArray) -> ComplexArray:
        """Γ of every state, for each row of ``values``, whose columns are the unknowns."""
        v = {unknown.name: values[:, [n]] for n, unknown in enumerate(self.unknowns)}
        jw, states = 2j * np.pi * self._hz, np.arange(2**self._ladder.pins)
        z = np.full((len(values), states.size), self._end_ohm(), complex)
        for number, cell in reversed(list(enumerate(self._cells))):
            z = self._through(number, z, states, v)
            z = z / (1 + z * jw * (v["stray capacitance"] + v[f"further stray at {cell}"]))
            z = z + jw * (v["track inductance"] + v[f"further track before {cell}"])
        antenna = v["antenna, resistance"] + 1j * v["antenna, reactance"]
        return np.asarray((z - antenna.conj()) / (z + antenna))

    @abstractmethod
    def _end_ohm(self) -> float:
        """What follows the last cell."""

    @abstractmethod
    def _through(self, cell: int, z: ComplexArray, states: IntArray, v: Values) -> ComplexArray:
        """The impedance seen through a cell that has ``z`` behind it."""

    @abstractmethod
    def _own_unknowns(self) -> Iterator[Unknown]:
        """The common ones that only this kind of cell has."""

    def _unknowns(self, antenna_ohm: complex, off_conductance_s: float) -> Iterator[Unknown]:
        switch, antenna_spread = self._ladder.switch, _ANTENNA_SHARE * antenna_ohm.real
        yield Unknown(ON, "Ω", switch.on_resistance_ohm, _ON_OHM, grows=True)
        yield Unknown(OFF_C, "F", switch.off_capacitance_f, _OFF_F, grows=True)
        yield Unknown(OFF_G, "S", off_conductance_s, _OFF_S, grows=True)
        yield Unknown("stray capacitance", "F", 0, _STRAY_F, grows=True)
        yield Unknown("track inductance", "H", 0, _TRACK_H, grows=True)
        yield from self._own_unknowns()
        yield Unknown("antenna, resistance", "Ω", antenna_ohm.real, antenna_spread)
        yield Unknown("antenna, reactance", "Ω", antenna_ohm.imag, antenna_spread)
        for part, label in zip(self._ladder.parts(), self._ladder.labels(), strict=True):
            spread = _TOLERANCE * part.value or _ON_OHM
            yield Unknown(label, UNITS.get(part.letter, "°"), part.value, spread, local=True)
        for cell in self._cells:
            yield Unknown(f"further stray at {cell}", "F", 0, _OWN_SHARE * _STRAY_F, local=True)
            yield Unknown(f"further track before {cell}", "H", 0, _OWN_SHARE * _TRACK_H, local=True)
