"""A tag's load: a ladder of parts, fixed or switched, from the antenna to the far end."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.units import Decibels, Farads, Henries, Ohms, format_quantity

MAX_SWITCHES = 12
MAX_SECTIONS = 100

VALUE_LIMITS = {"R": (0, 1e12), "L": (1e-18, 1e3), "C": (1e-21, 1.0)}

UNITS = {"R": "Ω", "L": "H", "C": "F"}
_EXAMPLES = {"R": "1.5 kΩ", "L": "10 nH", "C": "2.2 pF"}
VALUE_KEYS = {"R": "resistance_ohm", "L": "inductance_h", "C": "capacitance_f", "T": "length_deg"}


class Switch(Settings):
    """What all of a tag's switches are like. The defaults are ideal."""

    on_resistance_ohm: Ohms = Field(0.0, ge=0, le=1e9)
    off_capacitance_f: Farads = Field(0.0, ge=0, le=1e-3)
    off_resistance_ohm: Ohms | None = Field(None, ge=1e-3, le=1e15)
    """Leakage or a bias resistor. It drains the charge that an open switch traps."""


class Section(Settings):
    """One part of a ladder: R, L or C in series or in shunt, a line, or a group of these.

    A pin at 1 closes the part's on/off switch. That switch lies ``across`` a series part, which
    it bypasses, and ``inline`` with a shunt part, which it connects, unless ``wiring`` says
    otherwise. A switched line or group lies between two two-way switches, and a pin at 1 inserts
    it in place of a direct connection.
    """

    place: Literal["series", "shunt", "line", "group"]
    switch: int | None = Field(None, ge=0, lt=MAX_SWITCHES)
    wiring: Literal["across", "inline"] | None = None
    resistance_ohm: Ohms | None = None
    inductance_h: Henries | None = None
    capacitance_f: Farads | None = None
    q: float | None = Field(None, ge=1e-3)
    esr_ohm: Ohms | None = Field(None, ge=0, le=1e9)
    impedance_ohm: Ohms | None = Field(None, ge=1e-3, le=1e6)
    length_deg: float | None = Field(None, gt=0, le=720)
    """A line's electrical length at the tag's frequency."""
    loss_db: Decibels | None = Field(None, ge=0, le=100)
    parts: tuple["Section", ...] | None = Field(None, max_length=MAX_SECTIONS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for name, value in self if value is not None} - {"place", "switch"}
        if self.place == "line":
            needs, may = {"impedance_ohm", "length_deg"}, {"loss_db"}
        elif self.place == "group":
            needs, may = {"parts"}, set()
        else:
            needs = given & {"resistance_ohm", "inductance_h", "capacitance_f"}
            may = {"wiring"} if "resistance_ohm" in needs else {"wiring", "q", "esr_ohm"}
            if len(needs) != 1:
                raise InputError(
                    f"a {self.place} section is one part. "
                    "Give one of resistance_ohm, inductance_h and capacitance_f."
                )
        if self.parts == ():
            given.remove("parts")
        if missing := needs - given:
            raise InputError(f"a {self.place} needs {min(missing)}. Add it.")
        if extra := given - needs - may:
            raise InputError(f"{min(extra)} has no meaning in this section. Remove it.")
        if self.place in ("series", "shunt"):
            letter, unit = self.letter, UNITS[self.letter]
            if not VALUE_LIMITS[letter][0] <= self.value <= VALUE_LIMITS[letter][1]:
                raise InputError(
                    f"{VALUE_KEYS[letter]} is {self.value:g} {unit}, which no part has. "
                    f'Give the value with its unit, as in "{_EXAMPLES[letter]}".'
                )
        if {"q", "esr_ohm"} <= given:
            raise InputError("q and esr_ohm state the same loss. Give one of them.")
        if self.wiring and self.switch is None:
            raise InputError("wiring is given, but no switch. Add the switch's pin number.")
        if any(part.switch is not None or part.parts for part in self.parts or ()):
            raise InputError("a group holds only fixed parts. Move switches and groups out of it.")
        return self

    @property
    def letter(self) -> str:
        """R, L, C, or T for a line."""
        return next(letter for letter, key in VALUE_KEYS.items() if getattr(self, key) is not None)

    @property
    def value(self) -> float:
        """Ohms, henries, farads or degrees."""
        return float(getattr(self, VALUE_KEYS[self.letter]))

    @property
    def two_way(self) -> bool:
        """Whether a pair of two-way switches inserts this section."""
        return self.switch is not None and self.place in ("line", "group")

    @property
    def across(self) -> bool:
        """Whether the on/off switch is in parallel with the part."""
        return self.wiring == "across" if self.wiring else self.place == "series"

    def loss_ohm(self, design_hz: float) -> float:
        """The series resistance of an L or C. That of a Q is |X|/Q at the tag's frequency."""
        if self.q is None:
            return self.esr_ohm or 0.0
        product = 2 * np.pi * design_hz * self.value
        return (product if self.letter == "L" else 1 / product) / self.q

    def moved(self, design_hz: float, new_hz: float) -> Self:
        """The same part, described at another frequency."""
        if new_hz == design_hz:
            return self
        changes = {
            "q": None,
            "esr_ohm": self.loss_ohm(design_hz) or None,
            "length_deg": self.length_deg and self.length_deg * new_hz / design_hz,
            "parts": self.parts and tuple(part.moved(design_hz, new_hz) for part in self.parts),
        }
        return self.model_copy(update=changes)

    @property
    def value_text(self) -> str:
        """The value with its unit."""
        if self.letter == "T":
            return f"{self.value:.4g}°, {self.impedance_ohm:.4g} Ω"
        return value_text(self.letter, self.value)


def value_text(letter: str, value: float) -> str:
    """The value of an R, L or C with its unit."""
    if letter == "C" and 1e-13 <= value < 1e-12:
        return f"{value * 1e12:.4g} pF"  # as catalogues list them
    return format_quantity(value, UNITS[letter], 4)


@dataclass(frozen=True)
class Ladder:
    """Sections, what ends them, and the kind of switch."""

    sections: tuple[Section, ...]
    end: Literal["open", "short"] = "open"
    switch: Switch = field(default_factory=Switch)
    switch_letter: str = "S"

    def __post_init__(self) -> None:
        if sum(1 for _ in self.parts()) > MAX_SECTIONS:
            raise InputError(f"a ladder may have {MAX_SECTIONS} parts at most. Use fewer.")
        pins = {section.switch for section in self.sections} - {None}
        if not pins:
            raise InputError("the ladder has no switch. Add switch = 0 to a section.")
        if unused := set(range(self.pins)) - pins:
            raise InputError(
                f"no section has switch = {min(unused)}. Number the switches from 0, without gaps."
            )

    @property
    def pins(self) -> int:
        """The number of control pins. There are 2^pins states."""
        return 1 + max(section.switch or 0 for section in self.sections)

    @property
    def switch_count(self) -> dict[str, int]:
        """The control pins, and the switches of each kind that they drive."""
        switched = [section for section in self.sections if section.switch is not None]
        pairs = sum(section.two_way for section in switched)
        return {"pins": self.pins, "on_off": len(switched) - pairs, "two_way": 2 * pairs}

    def parts(self) -> Iterator[Section]:
        """Every part in order, with groups opened."""
        for section in self.sections:
            yield from section.parts or (section,)

    def labels(self) -> list[str]:
        """The parts' designators in order: C1, L1, C2, …"""
        letters = [part.letter for part in self.parts()]
        return [f"{letter}{letters[: n + 1].count(letter)}" for n, letter in enumerate(letters)]

    def switch_labels(self) -> list[str]:
        """The switches' designators in order. A switched line or group has two."""
        count = self.switch_count["on_off"] + self.switch_count["two_way"]
        return [f"{self.switch_letter}{number + 1}" for number in range(count)]
