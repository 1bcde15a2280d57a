"""Antennas: the impedance Z_A that a tag's load sees, at any frequency."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bstag.circuit.touchstone import Reflection
from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.units import Henries, Impedance, Meters, Ohms, format_quantity
from bstag.typing import ComplexArray

_LIGHT_M_PER_S = 299_792_458.0
_VACUUM_OHM = 376.730313
_WIRE_PER_LENGTH = 1 / 150  # 1 mm of wire in a dipole for 915 MHz
_LONGEST_DIPOLE = 0.8  # wavelengths; beyond, the sinusoidal current has no use at the feed

# For each kind, the keys that it needs and those that it may have.
_KEYS = {
    "impedance": ({"impedance_ohm"}, {"q"}),
    "coil": ({"inductance_h"}, {"q", "resistance_ohm"}),
    "dipole": (set(), {"length_m", "diameter_m"}),
    "measured": ({"measured"}, set()),
}


@dataclass(frozen=True)
class Resonator:
    """R with L and C, all in series or all in parallel. None marks an absent part."""

    parallel: bool
    resistance_ohm: float
    inductance_h: float | None
    capacitance_f: float | None


class Antenna(Settings):
    """An impedance, a coil, a thin dipole or a measurement. ``kind`` may be left to the keys.

    Attributes:
        kind: ``impedance``, ``coil``, ``dipole`` or ``measured``.
        impedance_ohm: Z_A at the tag's frequency. Away from it, the antenna is a series RLC
            circuit of the quality factor ``q``, or else R with one L or C.
        inductance_h: A coil's. Its L and R are the same at every frequency.
        resistance_ohm: A coil's, in place of ``q``.
        q: The quality factor at the tag's frequency.
        length_m: A dipole's, from tip to tip; half a wavelength if absent. The model is the
            induced-EMF formula of a thin wire, up to 0.8 wavelengths.
        diameter_m: Of the dipole's wire; 1/150 of the length if absent.
        measured: A Touchstone file's points: linear in S11 between them, and refused outside.

    Examples:
        >>> z = Antenna(kind="dipole").impedance_at(915e6, 915e6)
        >>> print(f"{z:.1f}")
        73.1+42.5j
    """

    kind: Literal["impedance", "coil", "dipole", "measured"] | None = None
    impedance_ohm: Impedance | None = None
    inductance_h: Henries | None = Field(None, ge=1e-15, le=1e3)
    resistance_ohm: Ohms | None = Field(None, ge=1e-6, le=1e9)
    q: float | None = Field(None, ge=1e-3, le=1e6)
    length_m: Meters | None = Field(None, ge=1e-6, le=1e6)
    diameter_m: Meters | None = Field(None, ge=1e-9, le=1e3)
    measured: Reflection | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for name, value in self if value is not None} - {"kind"}
        fits = [kind for kind, (needs, may) in _KEYS.items() if given & (needs or may)]
        kind = self.kind or (fits[0] if fits else None)
        if kind is None:
            raise InputError('give impedance_ohm, inductance_h, a file, or kind = "dipole".')
        needs, may = _KEYS[kind]
        if missing := needs - given:
            key = "file" if kind == "measured" else missing.pop()
            raise InputError(f"an antenna of kind {kind} needs {key}. Add it.")
        if extra := given - needs - may:
            raise InputError(f"an antenna of kind {kind} has no {min(extra)}. Remove it.")
        if kind == "coil" and len(given & may) != 1:
            raise InputError("a coil needs either q or resistance_ohm. Give one of them.")
        z = self.impedance_ohm
        if z is not None and not (z.real >= 1e-6 and abs(z) <= 1e9):
            raise InputError(
                f"{z:g} Ω is no antenna's impedance. Give a resistance above 0, as in 50+12j."
            )
        object.__setattr__(self, "kind", kind)
        return self

    def impedance_at(self, frequency_hz: ArrayLike, design_hz: float) -> ComplexArray:
        """Z_A. A given impedance, a Q and a dipole's default length refer to ``design_hz``."""
        frequency = np.asarray(frequency_hz, float)
        ratio = frequency / design_hz
        if self.measured is not None:
            return self._measured_impedance(self.measured, frequency)
        if self.inductance_h is not None:
            reactance = 2 * np.pi * design_hz * self.inductance_h
            resistance = reactance / self.q if self.q else self.resistance_ohm
            return np.asarray(resistance + 1j * reactance * ratio)
        if (z := self.impedance_ohm) is not None:
            # A series R, L and C with the given Q, or with the least energy that Z allows.
            larger = max((self.q or 0) * z.real, abs(z.imag))
            of_l, of_c = larger + min(z.imag, 0), larger - max(z.imag, 0)
            return np.asarray(z.real + 1j * (of_l * ratio - of_c / ratio))
        return dipole_impedance_ohm(frequency, self._length_m(design_hz), self.diameter_m)

    def slope_ohm_s(self, design_hz: float) -> complex:
        """dZ_A/dω, which says how much energy the antenna stores."""
        if self.measured is not None:
            return self.measured.slope_ohm_s(design_hz)
        step = 1e-5
        low, high = self.impedance_at(design_hz * np.array([1 - step, 1 + step]), design_hz)
        return complex(high - low) / (4 * np.pi * design_hz * step)

    def resonator(self, design_hz: float) -> Resonator:
        """The RLC circuit that has Z_A exactly at this frequency, and dZ_A/dω as nearly as it can.

        In series, X = ωL − 1/ωC and ω·dX/dω = ωL + 1/ωC; the parallel circuit is the dual.
        """
        omega = 2 * np.pi * design_hz
        z = complex(self.impedance_at(design_hz, design_hz))
        slope = omega * self.slope_ohm_s(design_hz)
        rising, falling, series_miss = _split(z, slope)
        rising_s, falling_s, parallel_miss = _split(1 / z, -slope / z**2)
        if series_miss <= parallel_miss * abs(z) ** 2 + 1e-6 * abs(z):
            return Resonator(False, z.real, rising / omega or None, _inverse(falling * omega))
        return Resonator(
            True, 1 / (1 / z).real, _inverse(falling_s * omega), rising_s / omega or None
        )

    def moved(self, design_hz: float, new_hz: float) -> Self:
        """The same antenna, described at another frequency."""
        if new_hz == design_hz or self.measured is not None:
            return self
        z = complex(self.impedance_at(new_hz, design_hz))
        if self.kind == "coil":
            return self.model_copy(update={"q": None, "resistance_ohm": z.real})
        if self.kind == "dipole":
            return self.model_copy(update={"length_m": self._length_m(design_hz)})
        total = 2 * np.pi * design_hz * self.slope_ohm_s(design_hz).imag
        own = complex(self.impedance_at(design_hz, design_hz)).imag
        larger = max((total + own) * new_hz / design_hz, (total - own) * design_hz / new_hz) / 2
        return self.model_copy(update={"impedance_ohm": z, "q": self.q and larger / z.real})

    def _length_m(self, design_hz: float) -> float:
        return self.length_m or _LIGHT_M_PER_S / design_hz / 2

    @staticmethod
    def _measured_impedance(measured: Reflection, frequency_hz: ArrayLike) -> ComplexArray:
        size = np.abs(measured.s11(frequency_hz))
        if np.any(size >= 1):
            where = format_quantity(np.ravel(frequency_hz)[size.argmax()], "Hz", 7)
            raise InputError(
                f"{measured.source} has |S11| = {size.max():.4f} at {where}, so it shows no "
                "resistance there, and Γ is undefined. Choose a frequency at which the antenna "
                "takes power, or calibrate and measure again."
            )
        return measured.impedance_ohm(frequency_hz)


def dipole_impedance_ohm(
    frequency_hz: ArrayLike, length_m: float, diameter_m: float | None = None
) -> ComplexArray:
    """The feed impedance of a thin, centre-fed, lossless dipole, by the induced-EMF method."""
    from scipy.special import sici

    kl = 2 * np.pi * np.asarray(frequency_hz, float) / _LIGHT_M_PER_S * length_m
    thickness = diameter_m / length_m if diameter_m else _WIRE_PER_LENGTH
    if np.any(kl > 2 * np.pi * _LONGEST_DIPOLE) or np.any(kl < 0.05) or thickness > 0.1:
        raise InputError(
            f"the dipole model holds for thin wires of 0.01 to {_LONGEST_DIPOLE} wavelengths, and "
            f"this is {kl.max() / (2 * np.pi):.3g} long. Check the length, the diameter and the "
            "frequency, or give a measured file."
        )
    (si, ci), (si2, ci2), (_, ci_wire) = sici(kl), sici(2 * kl), sici(kl * thickness**2 / 2)
    resistance = (
        2 * (np.euler_gamma + np.log(kl) - ci)
        + np.sin(kl) * (si2 - 2 * si)
        + np.cos(kl) * (np.euler_gamma + np.log(kl / 2) + ci2 - 2 * ci)
    )
    reactance = 2 * si + np.cos(kl) * (2 * si - si2) - np.sin(kl) * (2 * ci - ci2 - ci_wire)
    return np.asarray(
        _VACUUM_OHM / (4 * np.pi) * (resistance + 1j * reactance) / np.sin(kl / 2) ** 2
    )


def _split(value: complex, slope: complex) -> tuple[float, float, float]:
    """The parts of Im(value) that rise and fall with ω, and how far they miss the slope."""
    least = abs(value.imag)
    total = slope.imag if slope.imag > least + 1e-6 * abs(value) else least
    return (total + value.imag) / 2, (total - value.imag) / 2, abs(slope - 1j * total)


def _inverse(value: float) -> float | None:
    return 1 / value if value else None
