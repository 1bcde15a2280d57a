"""What a board is built of, beside the ladder's own values: the ``[board]`` of a tag file."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bstag.circuit.ladder import Ladder, Section, Switch
from bstag.circuit.parts.figures import ChipFamily, StackUp, SwitchPart, Volts
from bstag.circuit.parts.packages import CHIPS, Package
from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.units import Farads, Henries, Ohms, format_quantity
from bstag.typing import FloatArray

# Assumed figures of the parts that are not in the catalogue.
PIN_OHM = 30.0
"""The output resistance of a microcontroller's pin."""
ISOLATOR_SUPPLY_V = (2.25, 5.5)
_ISOLATOR_SKEW_S = 10e-9  # between channels, with the distortion of a pulse's width
_SAG = 0.8  # of a diode's forward voltage is left while its charge runs out

_PIN_MAX_A = 0.02

_Coil = Annotated[Henries, Field(ge=1e-12, le=1)]
_Capacitor = Annotated[Farads, Field(ge=1e-15, le=1)]


class Board(Settings):
    """A board's switch, chips, stack-up, feed and bias. It needs no catalogue once it is saved."""

    feed: Literal["sma", "balun", "isolated"]
    """How the antenna is joined: unbalanced, through a lattice balun, or to a floating board."""
    pin_v: Volts = Field(5.0, ge=1, le=5.5)
    block_f: _Capacitor
    """Each DC block, bypass and decoupling capacitor."""
    bias_ohm: Ohms = Field(ge=1, le=1e9)
    """It sets a diode's current, or holds an analogue switch at half its supply."""
    choke_h: _Coil | None = None
    balun_h: tuple[_Coil, _Coil] | None = None
    """In series and in shunt, as are the capacitors."""
    balun_f: tuple[_Capacitor, _Capacitor] | None = None
    switch: SwitchPart
    stack_up: StackUp
    chips: tuple[ChipFamily, ...] = Field(max_length=100)

    @model_validator(mode="after")
    def _check(self) -> Self:
        switch = self.switch
        if switch.is_diode != (self.choke_h is not None):
            raise InputError("PIN diodes need choke_h, and analogue switches have none.")
        if {self.balun_h is not None, self.balun_f is not None} != {self.feed == "balun"}:
            raise InputError('balun_h and balun_f go with feed = "balun". Give all or none.')
        require_kinds(self.chips)
        if switch.is_diode and self.feed == "isolated":
            raise InputError('the isolator cannot drive PIN diodes. Use feed = "balun".')
        if switch.bias_a and self.diode_a < switch.bias_a:
            raise InputError(
                f"{self.pin_v:g} V drives {max(self.diode_a, 0) * 1e3:.2g} mA through "
                f"{self.bias_ohm:g} Ω, and {switch.name} needs {switch.bias_a * 1e3:g} mA for its "
                "on-resistance. Use a higher level or a smaller bias_ohm."
            )
        if self.has_isolator and min(self.pin_v, switch.supply_v or 0) < ISOLATOR_SUPPLY_V[0]:
            raise InputError(
                f"{switch.name} on pins of {self.pin_v:g} V needs the isolator, which works from "
                f"{ISOLATOR_SUPPLY_V[0]} V on either side. Choose other pins or another switch."
            )
        return self

    @property
    def chip(self) -> Package:
        return CHIPS[self.chips[0].package]

    @property
    def has_isolator(self) -> bool:
        """It floats the board, and it shifts a pin's level to the one that the switch takes."""
        levels = self.switch.control_v
        shifts = levels is not None and not levels[0] <= self.pin_v <= levels[1]
        return shifts or self.feed == "isolated"

    @property
    def diode_a(self) -> float:
        """The current of one closed PIN diode."""
        forward_v = self.switch.forward_v
        return (self.pin_v - forward_v) / (self.bias_ohm + PIN_OHM) if forward_v else 0.0

    @property
    def switching_time_s(self) -> float:
        """How long a switch stays closed after its pin has fallen.

        A PIN diode holds the charge I_F·τ, which the reverse current I_R removes in
        τ·ln(1 + I_F/I_R). The capacitors beside it then discharge through the bias resistor.
        """
        switch, path_ohm = self.switch, self.bias_ohm + PIN_OHM
        if switch.forward_v is None:
            return switch.switching_time_s + _ISOLATOR_SKEW_S * self.has_isolator
        reverse_a = _SAG * switch.forward_v / path_ohm
        storage_s = switch.switching_time_s * math.log1p(self.diode_a / reverse_a)
        return storage_s + path_ohm * 2 * self.block_f

    @property
    def max_symbol_rate_hz(self) -> float:
        """The part's own limit, or the rate at which switching takes half of each symbol."""
        return min(self.switch.max_switching_rate_hz, 1 / (2 * self.switching_time_s))

    def require_symbol_rate(self, rate_hz: float) -> None:
        if rate_hz <= self.max_symbol_rate_hz * (1 + 1e-9):
            return
        limit, time = self.switch.max_switching_rate_hz, self.switching_time_s
        if 2 * time * limit > 1:
            reason = f"takes {format_quantity(time, 's', 3)} to open, over half of each symbol"
        else:
            reason = f"switches at {format_quantity(limit, 'Hz', 3)} at most"
            reason += " (an assumed figure)" * self.switch.is_assumed("max_switching_rate_hz")
        digit = 10.0 ** (math.floor(math.log10(self.max_symbol_rate_hz)) - 1)
        most = digit * math.floor(self.max_symbol_rate_hz / digit + 1e-10)
        raise InputError(
            f"the tag cannot follow {format_quantity(rate_hz, 'Bd', 4)}: its switch, "
            f"{self.switch.name}, {reason}. Use {format_quantity(most, 'Bd')} or less."
        )

    def ladder(self, sections: tuple[Section, ...], end: Literal["open", "short"]) -> Ladder:
        """The ladder, with the main figures and the letter of this board's switch."""
        switch = Switch(
            on_resistance_ohm=self.switch.on_resistance_ohm,
            off_capacitance_f=self.switch.off_capacitance_f,
        )
        return Ladder(sections, end, switch, "D" if self.switch.is_diode else "U")

    def require_ladder(self, ladder: Ladder) -> None:
        """Refuse what the board has no cell for."""
        for section in ladder.sections:
            if section.place in ("line", "group") or section.across != (section.place == "series"):
                raise InputError(
                    "a board takes series parts with a switch across them, and shunt parts with a "
                    "switch in line. Remove lines, groups and wiring, or remove [board]."
                )
            if section.q is not None or section.esr_ohm is not None or not section.value:
                raise InputError(
                    "on a board, each part has the losses of its family in [[board.chips]]. "
                    "Remove q, esr_ohm and resistors of 0 Ω from the ladder."
                )
        pins = [section.switch for section in ladder.sections if section.switch is not None]
        if (pin_a := self.diode_a * max(map(pins.count, pins))) > _PIN_MAX_A:
            raise InputError(
                f"the diodes on one pin draw {pin_a * 1e3:.0f} mA, and a pin gives "
                f"{_PIN_MAX_A * 1e3:.0f} mA. Put fewer on a pin, or choose another switch."
            )

    def family(self, letter: str, value: float) -> ChipFamily:
        """The first family whose range holds the value, or else the nearest."""

        def distance(chip: ChipFamily) -> float:
            return max(chip.limits[0] / value, value / chip.limits[1], 1 + 1e-6)

        return min((chip for chip in self.chips if chip.letter == letter), key=distance)


def require_kinds(chips: tuple[ChipFamily, ...]) -> None:
    """A board has one size of chip, and needs every kind in it."""
    if len({chip.package for chip in chips}) != 1:
        raise InputError("a board's chips are all of one package. Remove the others.")
    for letter, name in zip("RLC", ("resistors", "coils", "capacitors"), strict=True):
        if not any(chip.letter == letter and not chip.bias_only for chip in chips):
            raise InputError(
                f"there are no {name} in the package {chips[0].package} for this frequency. "
                "Add a family of them."
            )


def sold_values(chips: tuple[ChipFamily, ...], letter: str, for_bias: bool = False) -> FloatArray:
    """Every value that can be had, ascending. Where ranges overlap, the first family's hold."""
    values = np.empty(0)
    for chip in reversed(chips):
        if chip.letter == letter:
            values = values[(values < chip.limits[0]) | (values > chip.limits[1])]
            values = np.append(values, chip.values() if for_bias or not chip.bias_only else [])
    return np.unique(values)
