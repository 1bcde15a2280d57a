"""A ladder whose values are still open, and the circuit that a set of values makes of it.

Each slot has one real *immittance*: ohms in series, siemens in shunt, radians for a line. That of
a reactive slot has a sign, so that a search can turn a capacitor into a coil by way of nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np

from bstag.circuit.board.settings import sold_values
from bstag.circuit.board.transfer import Transfers
from bstag.circuit.designer.parts import RealParts
from bstag.circuit.ladder import VALUE_KEYS, VALUE_LIMITS, Section
from bstag.circuit.parts.figures import Series, series_values
from bstag.errors import InputError
from bstag.files.units import format_quantity
from bstag.typing import FloatArray

_DIGITS, _EXACT_DIGITS = 6, 12  # of a value in the tag file
_SLIGHT = 1e-2  # of a slot's scale


@dataclass(frozen=True)
class Bench:
    """What a design is for. Without ``parts``, they are ideal.

    On a ``board``, ``parts`` only guides the starts: the values and the losses are the board's.
    """

    antenna_ohm: complex
    frequency_hz: float
    parts: RealParts | None = None
    board: Transfers | None = None
    series: Series | None = None
    """If given, only a board's values of this series are used."""

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.frequency_hz

    @property
    def rail_ohm(self) -> complex:
        """The antenna's impedance as the ladder's first part sees it."""
        return self.board.seen_ohm(self.antenna_ohm) if self.board else self.antenna_ohm

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """Each R, L and C that can be bought, ascending."""
        assert self.parts is not None
        if self.board is None:
            return {letter: self.parts.values(letter) for letter in "RLC"}
        sold = {letter: sold_values(self.board.board.chips, letter) for letter in "RLC"}
        for letter, values in sold.items() if self.series else ():
            assert self.series is not None
            sold[letter] = np.intersect1d(values, series_values(self.series, *values[[0, -1]]))
            if not sold[letter].size:
                raise InputError(f"no {letter} of the catalogue is in {self.series}. Use another.")
        return sold

    def limits(self, letter: str) -> FloatArray:
        """The smallest and the largest real R, L or C."""
        assert self.parts is not None
        return self.values[letter][[0, -1]] if self.board else np.array(self.parts.limits(letter))


@dataclass(frozen=True)
class Slot:
    """A place for one part. The search moves u, and the immittance is offset + scale·sinh(u)."""

    place: Literal["series", "shunt", "line"]
    kind: Literal["R", "C", "L", "X", "T"]
    """X is a coil or a capacitor, whichever is better."""
    scale: float
    offset: float = 0.0
    pin: int | None = None
    two_way: bool = False
    """Whether the pin inserts this slot and its like neighbours through two-way switches."""
    held: bool = False
    """Whether the value stays as it starts."""
    line_ohm: float = 0.0

    def letter(self, immittance: float) -> str:
        """R, L, C or T."""
        if self.kind != "X":
            return self.kind
        return "L" if (immittance > 0) == (self.place == "series") else "C"

    def sign(self, letter: str) -> int:
        """That of the immittance of such a part in this place."""
        return -1 if (letter, self.place) in (("C", "series"), ("L", "shunt")) else 1

    def value(self, immittance: float, omega: float) -> float:
        """Ohms, henries, farads or degrees."""
        letter, size = self.letter(immittance), max(abs(immittance), 1e-9 * self.scale)
        if letter in "RT":
            return {"series": size, "shunt": 1 / size, "line": float(np.degrees(size))}[self.place]
        return size / omega if self.sign(letter) > 0 else 1 / (size * omega)

    def immittance(self, letter: str, value: FloatArray, omega: float) -> FloatArray:
        """The inverse of :meth:`value`, for R, L and C."""
        if letter == "R":
            return value if self.place == "series" else 1 / value
        return omega * value if self.sign(letter) > 0 else -1 / (omega * value)


@dataclass(frozen=True)
class Draft:
    """Slots from the antenna to the far end, with an immittance for each."""

    slots: tuple[Slot, ...]
    immittances: FloatArray
    end: Literal["open", "short"]

    @property
    def pins(self) -> int:
        return 1 + max(slot.pin or 0 for slot in self.slots)

    def sections(self, bench: Bench) -> list[Section]:
        """The ladder of a tag file."""
        sections = []
        filled = zip(self.slots, self.immittances, strict=True)
        for path, run in groupby(filled, lambda pair: pair[0].pin if pair[0].two_way else None):
            parts = [(slot, _part(slot, float(immittance), bench)) for slot, immittance in run]
            if path is None or parts[0][0].place == "line":
                sections += [Section(**part, switch=slot.pin) for slot, part in parts]
            else:
                members = tuple(Section(**part) for _, part in parts)
                sections.append(Section(place="group", switch=path, parts=members))
        return sections


def _part(slot: Slot, immittance: float, bench: Bench) -> dict[str, Any]:
    letter, parts = slot.letter(immittance), bench.parts
    value = slot.value(immittance, bench.omega)
    if letter != "T" and (nearest := float(np.clip(value, *VALUE_LIMITS[letter]))) != value:
        moved = slot.immittance(letter, np.array(nearest), bench.omega) - immittance
        if abs(moved) > _SLIGHT * slot.scale:
            raise InputError(
                f"on {bench.antenna_ohm:.3g} Ω at {format_quantity(bench.frequency_hz, 'Hz')}, "
                f"this topology needs {VALUE_KEYS[letter]} = {value:.3g}, which no part has. "
                "Check the antenna and the frequency, or add --real."
            )
        value = nearest
    # A held part is an exact match or a series value. The tuning of a high Q needs digits too.
    q = abs(bench.antenna_ohm) / bench.antenna_ohm.real
    digits = _EXACT_DIGITS if slot.held else _DIGITS + max(0, int(np.log10(q)) - 1)
    part = {"place": slot.place, VALUE_KEYS[letter]: _round(value, digits)}
    if letter == "T":
        part["impedance_ohm"] = slot.line_ohm
    if parts and letter == "T":
        part["loss_db"] = _round(parts.line_loss_db_per_wavelength * value / 360)
    elif parts and letter != "R" and not bench.board:
        part["q"] = parts.inductor_q if letter == "L" else parts.capacitor_q
    return part


def _round(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")
