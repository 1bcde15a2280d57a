"""A tag's ladder with the parasitics that building it adds, for many sets of values at once.

A fit needs thousands of evaluations, for which scikit-rf's networks are too slow. Without
parasitics this gives ``Tag.gamma_at``.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bstag.circuit import Tag
from bstag.circuit.ladder import Section
from bstag.typing import ComplexArray, FloatArray

_OPEN_OHM, _SHORT_OHM = 1e15, 1e-11
_NEPERS_PER_DB = np.log(10) / 20
_UNITS = {"R": "Ω", "L": "H", "C": "F", "T": "°"}

# What building usually does to each quantity, as one standard deviation. All are assumed.
_STRAY_F, _TRACK_H = 0.3e-12, 1e-9  # a pad and a via; 3 mm of track
_OWN_SHARE = 0.4  # of those two, by which one place differs from the others
_ON_OHM, _OFF_F, _OFF_S = 2.0, 0.3e-12, 3e-4
_LOSS_TANGENT = 0.01
_ANTENNA_SHARE = 0.3  # of its resistance. A feed line shows as such a change too.
_TOLERANCE = 0.06  # of a part's value, with its self-resonance

_Values = Mapping[str, FloatArray]


@dataclass(frozen=True)
class Unknown:
    """A quantity that is fitted. A ``local`` one concerns one part or one place."""

    name: str
    unit: str
    designed: float
    spread: float
    local: bool = False


class BuiltCircuit:
    """Each section is followed by a length of track, and each node has a stray capacitance."""

    def __init__(self, tag: Tag) -> None:
        ladder = tag.circuit
        assert ladder is not None
        self._ladder, self._hz, self._omega = ladder, tag.frequency_hz, 2 * np.pi * tag.frequency_hz
        labels = iter(ladder.labels())
        self._labels = [[next(labels) for _ in s.parts or (s,)] for s in ladder.sections]
        self.unknowns = list(self._unknowns(complex(tag.antenna_ohm())))

    def gamma(self, values: FloatArray) -> ComplexArray:
        """Γ of every state, for each row of ``values``, whose columns are the unknowns."""
        v = {unknown.name: values[:, [n]] for n, unknown in enumerate(self.unknowns)}
        ladder, jw = self._ladder, 1j * self._omega
        states = np.arange(2**ladder.pins)
        off = 1 / (1 / _OPEN_OHM + v["switch, off conductance"] + jw * v["switch, off capacitance"])
        on = _SHORT_OHM + v["switch, on resistance"]
        z = np.full((len(values), states.size), _OPEN_OHM if ladder.end == "open" else 0, complex)
        for section, labels in zip(ladder.sections[::-1], self._labels[::-1], strict=True):
            closed = states >> (section.switch or 0) & 1 == 1
            if section.two_way:
                z = _parallel(z, off) + on
                z = _parallel(np.where(closed, self._path(section, labels, z, v), z) + on, off)
            elif section.switch is None:
                z = self._path(section, labels, z, v)
            else:
                part = self._impedance(section, labels[0], v)
                switch = np.where(closed, _parallel(on, off), off)
                part = _parallel(part, switch) if section.across else part + switch
                z = z + part if section.place == "series" else _parallel(z, part)
            z = z / (1 + z * jw * (v["stray capacitance"] + v[f"further stray at {labels[0]}"]))
            z = z + jw * (v["track inductance"] + v[f"further track before {labels[0]}"])
        antenna = v["antenna, resistance"] + 1j * v["antenna, reactance"]
        return np.asarray((z - antenna.conj()) / (z + antenna))

    def _unknowns(self, antenna_ohm: complex) -> Iterator[Unknown]:
        switch, antenna_spread = self._ladder.switch, _ANTENNA_SHARE * antenna_ohm.real
        yield Unknown("switch, on resistance", "Ω", switch.on_resistance_ohm, _ON_OHM)
        yield Unknown("switch, off capacitance", "F", switch.off_capacitance_f, _OFF_F)
        yield Unknown(
            "switch, off conductance", "S", 1 / (switch.off_resistance_ohm or np.inf), _OFF_S
        )
        yield Unknown("stray capacitance", "F", 0, _STRAY_F)
        yield Unknown("track inductance", "H", 0, _TRACK_H)
        yield Unknown("inductors, further 1/Q", "", 0, _LOSS_TANGENT)
        yield Unknown("capacitors, further 1/Q", "", 0, _LOSS_TANGENT)
        yield Unknown("antenna, resistance", "Ω", antenna_ohm.real, antenna_spread)
        yield Unknown("antenna, reactance", "Ω", antenna_ohm.imag, antenna_spread)
        for part, label in zip(self._ladder.parts(), self._ladder.labels(), strict=True):
            spread = _TOLERANCE * part.value or _ON_OHM
            yield Unknown(label, _UNITS[part.letter], part.value, spread, local=True)
        for label, *_ in self._labels:
            yield Unknown(f"further stray at {label}", "F", 0, _OWN_SHARE * _STRAY_F, local=True)
            yield Unknown(f"further track before {label}", "H", 0, _OWN_SHARE * _TRACK_H, True)

    def _path(
        self, section: Section, labels: list[str], z: ComplexArray, v: _Values
    ) -> ComplexArray:
        """The impedance seen through a section's fixed parts, with ``z`` behind them."""
        for part, label in zip((section.parts or (section,))[::-1], labels[::-1], strict=True):
            if part.place == "line":
                z0 = part.impedance_ohm or 0
                turn = np.exp(
                    -2 * ((part.loss_db or 0) * _NEPERS_PER_DB + 1j * np.radians(v[label]))
                )
                back = turn * (z - z0)
                z = z0 * (z + z0 + back) / (z + z0 - back + _SHORT_OHM)
            elif part.place == "series":
                z = z + self._impedance(part, label, v)
            else:
                z = _parallel(z, self._impedance(part, label, v))
        return z

    def _impedance(self, part: Section, label: str, v: _Values) -> ComplexArray:
        if part.letter == "R":
            return np.asarray(v[label] + _SHORT_OHM + 0j)
        if part.letter == "L":
            reactance, tangent = self._omega * v[label], v["inductors, further 1/Q"]
        else:
            reactance, tangent = -1 / (self._omega * v[label]), v["capacitors, further 1/Q"]
        loss = part.loss_ohm(self._hz) + tangent * np.abs(reactance) + _SHORT_OHM
        return np.asarray(loss + 1j * reactance)


def _parallel(a: np.ndarray, b: np.ndarray) -> ComplexArray:
    return np.asarray(a * b / (a + b))
