"""What the designer may solder: values, losses, tolerances and the switch."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bstag.circuit.ladder import Switch
from bstag.circuit.parts.figures import Series, series_values
from bstag.errors import InputError
from bstag.files.settings import Settings, validate
from bstag.files.units import Farads, Henries, Meters, Ohms
from bstag.typing import FloatArray

# Round figures of the usual kind of part in four bands, and not any maker's catalogue:
# leaded or large chips, 0603 chips with analogue switches, 0402 chips with RF switches, on-chip.
_BANDS_HZ = (1e6, 100e6, 6e9)
_TYPICAL = {
    "capacitor_q": (500, 500, 200, 30),
    "inductor_q": (40, 50, 60, 20),
    "capacitance_f": ((1e-11, 1e-6), (1e-12, 1e-8), (2e-13, 1e-10), (5e-15, 2e-12)),
    "inductance_h": ((1e-6, 1e-2), (1e-8, 1e-5), (1e-9, 1e-7), (2e-11, 2e-9)),
    "capacitance_tolerance_f": (1e-13, 1e-13, 5e-14, 0),
    "on_resistance_ohm": (1, 2, 1.5, 4),
    "off_capacitance_f": (2e-11, 3e-12, 1.5e-13, 2e-14),
    "off_resistance_ohm": (1e6, 1e5, 1e5, 1e4),
}


class RealParts(Settings):
    """Lossy parts of an E series, in round figures and without a layout.

    :meth:`typical` fills in figures that suit a frequency. For parts that can be ordered, on a
    board, see ``pcb`` in :func:`design_tag`.

    Attributes:
        series: E3 to E192.
        tolerance: Each value lies evenly within this fraction of its nominal one.
        capacitance_tolerance_f: Small capacitors are sold to this tolerance instead.
        capacitor_q: At the carrier.
        inductor_q: At the carrier.
        capacitance_f: The smallest and the largest capacitor.
        inductance_h: The smallest and the largest coil.
        resistance_ohm: The smallest and the largest resistor.
        on_resistance_ohm: Of a closed switch.
        off_capacitance_f: Of an open switch.
        off_resistance_ohm: In parallel with an open switch.
        line_loss_db_per_wavelength: Of a switched line.
        longest_line_m: Where a quarter wave in air is longer, a phase shifter is made of L and C.

    Examples:
        >>> parts = RealParts.typical(915e6, {"on_resistance_ohm": 3})
        >>> parts.on_resistance_ohm, parts.inductor_q
        (3.0, 60.0)
    """

    series: Series = "E24"
    tolerance: float = Field(0.02, ge=0, le=0.5)
    capacitance_tolerance_f: Farads = Field(ge=0)
    capacitor_q: float = Field(ge=1)
    inductor_q: float = Field(ge=1)
    capacitance_f: tuple[Farads, Farads]
    inductance_h: tuple[Henries, Henries]
    resistance_ohm: tuple[Ohms, Ohms] = (1.0, 1e5)
    on_resistance_ohm: Ohms = Field(ge=0, le=1e4)
    off_capacitance_f: Farads = Field(ge=0, le=1e-6)
    off_resistance_ohm: Ohms = Field(ge=1, le=1e15)
    line_loss_db_per_wavelength: float = Field(0.5, ge=0, le=20)
    longest_line_m: Meters = Field(0.15, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for letter, name in zip(
            "RLC", ("resistance_ohm", "inductance_h", "capacitance_f"), strict=True
        ):
            low, high = self.limits(letter)
            if not (
                1e-18 <= low <= high <= (1e12 if letter == "R" else 1) and self.values(letter).size
            ):
                raise InputError(
                    f"{name} = [{low:g}, {high:g}] holds no value of {self.series}. "
                    'Give the smallest and the largest, with units, as in ["1 pF", "10 nF"].'
                )
        return self

    @classmethod
    def typical(cls, frequency_hz: float, changes: Mapping[str, Any] | None = None) -> Self:
        """Typical parts for a frequency, with any keys changed. They are no maker's catalogue.

        | key | below 1 MHz | to 100 MHz | to 6 GHz | above (on a chip) |
        |---|---|---|---|---|
        | `capacitor_q`, `inductor_q` | 500, 40 | 500, 50 | 200, 60 | 30, 20 |
        | `capacitance_f` | 10 pF to 1 µF | 1 pF to 10 nF | 0.2 to 100 pF | 5 fF to 2 pF |
        | `inductance_h` | 1 µH to 10 mH | 10 nH to 10 µH | 1 to 100 nH | 20 pH to 2 nH |
        | `capacitance_tolerance_f` | 0.1 pF | 0.1 pF | 0.05 pF | 0 |
        | `on_resistance_ohm` | 1 Ω | 2 Ω | 1.5 Ω | 4 Ω |
        | `off_capacitance_f` | 20 pF | 3 pF | 0.15 pF | 20 fF |
        | `off_resistance_ohm` | 1 MΩ | 100 kΩ | 100 kΩ | 10 kΩ |

        Examples:
            >>> RealParts.typical(915e6, {"series": "E12"}).values("C")[:3]
            array([2.2e-13, 2.7e-13, 3.3e-13])
        """
        band = int(np.searchsorted(_BANDS_HZ, frequency_hz, side="right"))
        given = {key.casefold(): value for key, value in (changes or {}).items()}
        return validate(cls, {key: row[band] for key, row in _TYPICAL.items()} | given, "the parts")

    @property
    def switch(self) -> Switch:
        return Switch(**{name: getattr(self, name) for name in Switch.model_fields})

    def limits(self, letter: str) -> tuple[float, float]:
        """The smallest and the largest R, L or C."""
        return {"R": self.resistance_ohm, "L": self.inductance_h, "C": self.capacitance_f}[letter]

    def values(self, letter: str) -> FloatArray:
        """Every R, L or C of the series within the limits, ascending."""
        return series_values(self.series, *self.limits(letter))
