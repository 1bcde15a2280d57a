"""The entries of the catalogue. Each figure is from the entry's ``source``, or is ``assumed``."""

from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bstag.circuit.ladder import UNITS, VALUE_KEYS
from bstag.circuit.parts.packages import ANALOGUE_SWITCHES, CHIPS, DIODES, Package
from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.units import (
    Farads,
    Henries,
    Hertz,
    Meters,
    Ohms,
    Seconds,
    format_quantity,
    parse_quantity,
)
from bstag.typing import FloatArray

Series = Literal["E3", "E6", "E12", "E24", "E48", "E96", "E192"]
Volts = Annotated[float, BeforeValidator(partial(parse_quantity, unit="V"))]
Amperes = Annotated[float, BeforeValidator(partial(parse_quantity, unit="A"))]

_MAX_VALUES = 1000


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[0] <= ends[1]:
        raise InputError("give the least and then the greatest value, both above 0.")
    return ends


def _as_curve(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [(1.0, value)]


def _checked_curve(curve: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not curve or min(map(min, curve)) <= 0:
        raise InputError("give a value above 0, or pairs of a frequency and such a value.")
    return tuple(sorted(curve))


_Ascending = AfterValidator(_ascending)
_Band = Annotated[tuple[Hertz, Hertz], _Ascending]
_Curve = Annotated[
    tuple[tuple[Hertz, Ohms], ...], BeforeValidator(_as_curve), AfterValidator(_checked_curve)
]


def on_curve(curve: tuple[tuple[float, float], ...], frequency_hz: float) -> float:
    """Straight between the points on logarithmic axes, and flat beyond them."""
    return float(np.exp(np.interp(np.log(frequency_hz), *np.log(curve).T)))


def series_values(series: Series, low: float, high: float) -> FloatArray:
    """Every value of an E series from ``low`` to ``high``, ascending."""
    import eseries

    listed = eseries.erange(eseries.ESeries[series], low * (1 - 1e-9), high * (1 + 1e-9))
    return np.array([float(f"{value:.3g}") for value in listed])


class Entry(Settings):
    """What says where an entry's figures come from."""

    source: str | None = None
    """The document that gives every figure that is not ``assumed``. Without it, all are."""
    assumed: dict[str, str] | None = None
    """For each figure that was not read in the source: on what it rests."""

    @model_validator(mode="after")
    def _assumed_are_keys(self) -> Self:
        if unknown := set(self.assumed or ()) - set(type(self).model_fields):
            raise InputError(f"assumed names {min(unknown)}, which is no key here. Correct it.")
        return self

    def is_assumed(self, key: str) -> bool:
        return self.source is None or key in (self.assumed or ())

    def origin(self, key: str) -> str:
        """The source of one figure, or why it is assumed."""
        if key in (assumed := self.assumed or {}):
            return f"assumed: {assumed[key]}"
        return self.source or "assumed"


class SwitchPart(Entry):
    """An on/off switch that closes while its pin is high."""

    name: str
    kind: Literal["pin-diode", "analogue"]
    maker: str
    number: str
    package: str
    band_hz: _Band
    on_resistance_ohm: Ohms = Field(ge=1e-3, le=1e4)
    off_capacitance_f: Farads = Field(ge=0, le=1e-8)
    off_resistance_ohm: _Curve
    """In parallel with the open switch, at the carrier."""
    ground_capacitance_f: Farads = Field(ge=0, le=1e-8)
    """From each terminal to ground, open or closed."""
    inductance_h: Henries = Field(ge=0, le=1e-6)
    switching_time_s: Seconds = Field(gt=0, le=1)
    """Of a PIN diode, the carrier lifetime; its bias network adds to it."""
    max_switching_rate_hz: Hertz = Field(gt=0)
    tolerance: float = Field(0.2, ge=0, le=0.9)
    """Of the on-resistance and the capacitances."""
    bias_a: Amperes | None = Field(None, ge=1e-5, le=0.02)
    """The forward current at which a PIN diode has its on-resistance."""
    forward_v: Volts | None = Field(None, ge=0.1, le=3)
    supply_v: Volts | None = Field(None, ge=0.5, le=5.5)
    control_v: Annotated[tuple[Volts, Volts], _Ascending] | None = None
    """The least and the greatest level that closes an analogue switch."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        diode, analogue = ("bias_a", "forward_v"), ("supply_v", "control_v")
        needs, refuses = (diode, analogue) if self.is_diode else (analogue, diode)
        for key in needs:
            if getattr(self, key) is None:
                raise InputError(f"a switch of kind {self.kind} needs {key}. Add it.")
        for key in refuses:
            if getattr(self, key) is not None:
                raise InputError(f"a switch of kind {self.kind} has no {key}. Remove it.")
        if self.package not in (known := DIODES if self.is_diode else ANALOGUE_SWITCHES):
            raise InputError(f"there is no such package for this kind. Give {' or '.join(known)}.")
        return self

    @property
    def is_diode(self) -> bool:
        return self.kind == "pin-diode"

    @property
    def footprint(self) -> Package:
        return (DIODES | ANALOGUE_SWITCHES)[self.package]

    def require_band(self, frequency_hz: float) -> None:
        if not self.band_hz[0] <= frequency_hz <= self.band_hz[1]:
            band = " to ".join(format_quantity(end, "Hz") for end in self.band_hz)
            raise InputError(
                f"the figures of {self.name} hold from {band}, and not at "
                f"{format_quantity(frequency_hz, 'Hz')}. Choose another switch or frequency."
            )


class ChipFamily(Entry):
    """Resistors, coils or capacitors of one make, in a range of values."""

    maker: str
    number: str
    """With ``{code}`` where the value stands."""
    package: str
    band_hz: _Band
    resistance_ohm: Annotated[tuple[Ohms, Ohms], _Ascending] | None = None
    inductance_h: Annotated[tuple[Henries, Henries], _Ascending] | None = None
    capacitance_f: Annotated[tuple[Farads, Farads], _Ascending] | None = None
    series: Series = "E24"
    step: float | None = Field(None, gt=0)
    """In the value's own unit, for values that are evenly spaced instead."""
    tolerance: float = Field(ge=0, le=0.5)
    least_tolerance: float = Field(0.0, ge=0)
    """In the value's own unit, where that is wider."""
    q: _Curve | None = None
    esr_ohm: Ohms = Field(0.0, ge=0, le=1e3)
    series_inductance_h: Henries = Field(0.0, ge=0, le=1e-6)
    parallel_capacitance_f: Farads = Field(0.0, ge=0, le=1e-9)
    bias_only: bool = False
    """Whether the value is too unstable to tune with."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, VALUE_KEYS[letter]) is not None for letter in "RLC") != 1:
            raise InputError("give one of resistance_ohm, inductance_h and capacitance_f.")
        if self.package not in CHIPS:
            raise InputError(f"there is no such package for chips. Give {', '.join(CHIPS)}.")
        if (self.q is None) != (self.letter == "R"):
            raise InputError("coils and capacitors need q, and resistors have none.")
        low, high = self.limits
        if not (1e-15 <= low <= high <= 1e9 and self.values().size):
            raise InputError(f"no value of {self.series} lies from {low:g} to {high:g}. Add units.")
        return self

    @property
    def letter(self) -> str:
        return next(letter for letter in "RLC" if getattr(self, VALUE_KEYS[letter]) is not None)

    @property
    def limits(self) -> tuple[float, float]:
        limits: tuple[float, float] = getattr(self, VALUE_KEYS[self.letter])
        return limits

    @property
    def summary(self) -> str:
        return " to ".join(format_quantity(end, UNITS[self.letter]) for end in self.limits)

    def values(self) -> FloatArray:
        low, high = self.limits
        if self.step is None:
            return series_values(self.series, low, high)
        count = min(round((high - low) / self.step), _MAX_VALUES)
        return np.array([float(f"{low + n * self.step:.3g}") for n in range(count + 1)])

    def spread(self, value: float) -> float:
        """The tolerance as a fraction of this value."""
        return min(max(self.tolerance, self.least_tolerance / value), 0.9)

    def part_number(self, value: float) -> str | None:
        """None for a value that the family does not have."""
        if not np.isclose(self.values(), value, rtol=1e-6, atol=0).any():
            return None
        return self.number.replace("{code}", value_code(self.letter, value))


class StackUp(Entry):
    """Two layers: parts and tracks on top, over a ground plane."""

    name: str
    thickness_m: Meters = Field(ge=2e-4, le=3.2e-3)
    """Of the dielectric."""
    copper_m: Meters = Field(ge=9e-6, le=1.05e-4)
    permittivity: float = Field(ge=1.5, le=15)
    loss_tangent: float = Field(ge=1e-5, le=0.1)


def value_code(letter: str, value: float) -> str:
    """A value as part numbers spell it: in the letter code of IEC 60062, or in three digits.

    >>> [value_code("R", ohms) for ohms in (4.7, 680, 1500)]
    ['4R7', '680R', '1K5']
    >>> [value_code("C", farads) for farads in (0.5e-12, 2.4e-12, 47e-12, 1e-7)]
    ['R50', '2R4', '470', '104']
    >>> [value_code("L", henries) for henries in (3.9e-9, 1e-8, 1.2e-7, 2.2e-6, 1e-4)]
    ['3N9', '10N', 'R12', '2R2', '101']
    """
    if letter == "R":
        mark, unit = ("M", 1e6) if value >= 1e6 else ("K", 1e3) if value >= 1e3 else ("R", 1)
        text = f"{value / unit:.3g}"
        return text.replace(".", mark) if "." in text else text + mark
    if letter == "L" and value < 0.99e-7:
        return f"{value * 1e9:.1f}".replace(".", "N")[:3]
    number = float(f"{value * (1e6 if letter == 'L' else 1e12):.3g}")
    if number < 10:
        return f"R{100 * number:02.0f}" if number < 1 else f"{number:.1f}".replace(".", "R")
    digits = f"{number:.0f}"
    return f"{digits[:2]}{len(digits) - 2}"
