"""What the columns of a table of states mean, and the Γ and probabilities that they give."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.errors import InputError
from bstag.files.notes import note
from bstag.files.units import parse_complex, parse_quantity
from bstag.typing import ComplexArray, FloatArray

WANTED = "Name the columns gamma_re,gamma_im and, if you have one, probability."

_GAMMA = r"(?:(?:trc\d+)?s11|gamma|rho|refl(?:ection)?(?:coeff(?:icient)?)?)"
_IMPEDANCE = r"(?:z(?:in|l|load|11)?|impedance)"
_REAL, _IMAGINARY = "(?:re|real|realpart)", "(?:im|imag|imaginary|imaginarypart)"


def _of(part: str, whole: str) -> str:
    return f"{part}(?:of)?{whole}|{whole}{part}"


_SIZE = "(?:mag|magnitude|abs|amp|amplitude|mod|modulus|lin|linmag|logmag|db|magdb|radius)"
_ANGLE = "(?:phase|angle|ang|arg|theta|phi|deg|degrees|rad|radians)"
_ROLES = {
    "gamma_re": _of(_REAL, f"{_GAMMA}?") + f"|{_GAMMA}r",
    "gamma_im": _of(_IMAGINARY, f"{_GAMMA}?") + f"|{_GAMMA}i",
    "gamma": _GAMMA,
    "magnitude": _of(_SIZE, f"{_GAMMA}?"),
    "return loss": "rl|returnloss",
    "vswr": "v?swr",
    "angle": _of(_ANGLE, f"(?:{_GAMMA}|{_IMPEDANCE})?"),
    "resistance": _of(_REAL, _IMPEDANCE) + "|r|rs|rl?oad|resistance",
    "reactance": _of(_IMAGINARY, _IMPEDANCE) + "|j?x|xs|xl|xload|reactance",
    "impedance": _of(f"{_SIZE}?", _IMPEDANCE),
    "probability": r"(?:probability|probabilities|prob|proba|pr|p|pmf|prior|pi)"
    r"(?:[ijkmnx]|gamma|state|opt)?|percent(?:age)?",
    "weight": "w|weights?|counts?|share|occurrences",
    "frequency": "f|freq|frequency|stimulus",
    "label": r"|state|symbol|index|idx|id|[ikmn]|no|nr|bits?\d*|code|label|name|pins?\d*"
    r"|sw(?:itch(?:es)?)?\d*|unnamed\d+|notes?|comments?|t|times?",
}
_UNIT = r"db|deg(?:rees?)?|°|rad(?:ians?)?|%|percent|pct|k?(?:ohms?|ω)|m?u|lin|[kmg]?hz|dbm|m?w"
_GREEK = {"γ": "gamma", "θ": "theta", "φ": "phi", "ϕ": "phi", "ρ": "rho", "π": "pi", "∠": "angle"}
# Probabilities that were rounded for print still sum to 1 within this.
_SUM_TOLERANCE = 0.02
# Normalised impedances of a tag's states are seldom all beyond this, and ohms seldom all within it.
_SURELY_OHMS = 20.0
_MAX_MAGNITUDE = 1.2


@dataclass(frozen=True)
class Column:
    name: str
    role: str
    """A key of ``_ROLES``, or ``""``."""
    unit: str

    @classmethod
    def named(cls, name: str, unit: str = "") -> Self:
        """From a heading, and the cell of a row of units.

        >>> Column.named("S11 Phase (°)").role, Column.named("Re(Γ)").role
        ('angle', 'gamma_re')
        """
        text = re.sub("[γθφϕρπ∠]", lambda m: _GREEK[m[0]], name.casefold().replace("º", "°"))
        text = re.sub(r"\|(.*)\|", r"abs \1", text[:100]).replace("s(1,1)", "s11")
        stated = re.search(rf"(?:[(\[/]\s*|\sin\s|[\s_]|(?=[°%]))({_UNIT})\s*[)\]]?\s*$", text)
        letters = re.sub(r"[\W_]", "", text[: stated.start()] if stated else text)
        glued = re.search("db|deg|rad(?!ius)|percent", letters)
        unit = (
            stated[1] if stated else unit.casefold().strip("()[] ") or (glued[0] if glued else "")
        )
        letters = re.sub(r"(?<=.{3})(deg|rad)$", "", letters)
        role = next((role for role, names in _ROLES.items() if re.fullmatch(names, letters)), "")
        if role == "label" and not letters and unit:
            role = {"db": "magnitude", "%": "probability", "°": "angle"}.get(unit, "")
        if unit.endswith(("ohm", "ohms", "ω")):
            in_ohms = {
                "gamma_re": "resistance",
                "gamma_im": "reactance",
                "return loss": "resistance",
            }
            role = "impedance" if role in ("gamma", "magnitude") else in_ohms.get(role, role)
        if role == "gamma" and unit.startswith(("deg", "°", "rad")):
            role = "angle"
        if role == "probability" and unit in ("db", "dbm", "w", "mw"):
            role = ""
        return cls(name, role, unit)

    def left_out(self, origin: str) -> str:
        return f"{origin}: the column {self.name!r} is not one that bstag knows, and was left out."


def gamma_roles(roles: list[str]) -> tuple[str, ...]:
    """The roles that give Γ, in the first form that is complete; empty if none is."""
    sizes = ("magnitude", "gamma", "return loss", "vswr", "impedance")
    forms = [
        ("gamma_re", "gamma_im"),
        *((size, "angle") for size in sizes),
        ("resistance", "reactance"),
        ("resistance", "angle"),  # r is a radius here
        ("gamma",),
        ("impedance",),
    ]
    return next((form for form in forms if set(form) <= set(roles)), ())


def cell_value(cell: str, column: Column) -> complex:
    if not cell:
        raise InputError("the value is missing. Fill it in, or remove the row.")
    in_ohms = column.role in ("resistance", "reactance", "impedance")
    if in_ohms and not re.fullmatch(r"(?i)[+-]?inf(inity)?|∞", cell):
        return parse_complex(cell, "Ω") if column.role == "impedance" else parse_quantity(cell, "Ω")
    # No other value in these tables reaches a thousand, so a comma is always a decimal one.
    text = cell.replace(",", ".").replace("\u2212", "-").replace("∞", "inf")
    if column.unit and (mark := re.search(r"(?i)\s*(°|deg|rad|db)$", text)):
        same = mark[1].casefold().replace("°", "deg") == column.unit.replace("°", "deg")[:3]
        text = text[: mark.start()] if same else text
    percent = column.role == "probability" and text.endswith("%")
    try:
        value = float(text.removesuffix("%")) / 100 if percent else float(text)
    except ValueError:
        if polar := re.fullmatch(r"(.+)[∠<@](.+)°", text) if column.role == "gamma" else None:
            size, angle = (parse_quantity(part, "") for part in polar.groups())
            return cmath.rect(size, math.radians(angle))
        if column.role == "gamma":
            return parse_complex(text)
        value = math.nan
    # An open circuit has infinite ohms, and a matched load reflects −∞ dB.
    unbounded = in_ohms or column.unit == "db" or column.role in ("return loss", "vswr")
    if math.isnan(value) or (math.isinf(value) and not unbounded):
        raise InputError(f"{cell!r:.40} is not a finite real number. Write it like 0.25.")
    return value


def gamma_of(
    parts: Mapping[str, tuple[Column, ComplexArray]], reference_ohm: complex | None, origin: str
) -> ComplexArray:
    """From the columns of `gamma_roles`."""
    (column, values), *others = parts.values()
    if column.role == "gamma_re":
        return values + 1j * others[0][1]
    if column.role == "gamma" and (values.imag.any() or not others) and column.unit != "db":
        return values
    if "angle" in parts and not values.imag.any():
        if column.role == "resistance" and column.unit:
            raise InputError(f"{origin}: cannot tell how {column.name!r} belongs to Γ. {WANTED}")
        turn = np.exp(1j * _radians(others[0][0], others[0][1].real, origin))
        if column.role != "impedance":
            return np.asarray(_magnitude(column, values.real, origin) * turn)
        values = values * turn
    elif column.role == "resistance":
        values = values * _kilo(column) / _kilo(others[0][0]) + 1j * others[0][1]
        column = others[0][0]
    elif column.role != "impedance":
        raise InputError(f"{origin}: {column.name!r} gives no phase. Add a column 'phase (deg)'.")
    return _reflection(values * _kilo(column), column, reference_ohm, origin)


def probabilities_of(column: Column, values: FloatArray, origin: str) -> FloatArray:
    total = values.sum()
    whole = (
        100 if column.unit.startswith(("%", "p")) or abs(total / 100 - 1) <= _SUM_TOLERANCE else 1
    )
    if whole == 100 and abs(total - 1) <= _SUM_TOLERANCE:
        whole = 1  # the cells had their own % signs
    if column.role == "weight" and values.min() >= 0 and 0 < total < math.inf:
        note(f"{origin}: the column {column.name!r} was taken for the probabilities of the states.")
        whole = total
    if values.min() < 0 or values.max() > whole * (1 + _SUM_TOLERANCE):
        raise InputError(
            f"{origin}: a probability in {column.name!r} is outside 0 to 1. Give fractions of 1, "
            "or rename a column that holds something else."
        )
    if abs(total / whole - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"{origin}: the probabilities sum to {total:.4g}, not {whole}. Correct them, or remove "
            f"the column {column.name!r} for equal probabilities."
        )
    return values if abs(total - 1) < 1e-12 else values / total


def check_unused(
    column: Column, values: FloatArray, gamma: ComplexArray, weighted: bool, origin: str
) -> None:
    """A column of numbers is left out only where it cannot change the states, or with a warning."""
    counts = np.array_equal(values - values[0], np.arange(values.size)) and values[0] in (0, 1)
    is_fraction = values.min() >= 0 and abs(values.sum() - 1) <= _SUM_TOLERANCE
    if (
        not weighted
        and is_fraction
        and (values % 1).any()
        and column.role in ("", "frequency", "label")
    ):
        raise InputError(
            f"{origin}: the column {column.name!r} sums to 1. Call it probability if it is one, "
            "or else remove it."
        )
    if column.role == "frequency" and np.ptp(values) > 0 and not counts:
        note(
            f"{origin}: the column {column.name!r} varies, but every row was taken as a state of "
            "one tag at one frequency. Keep only the rows of the frequency that you use."
        )
    if column.role or counts:
        return
    if not gamma.imag.any() and gamma.real.min() >= 0 and np.ptp(values) > 0:
        raise InputError(
            f"{origin}: cannot tell how {column.name!r} belongs to Γ. If it is the angle, call it "
            "'phase (deg)' or 'phase (rad)'; or else remove it."
        )
    note(column.left_out(origin))


def _kilo(column: Column) -> float:
    return 1e3 if column.unit.startswith("k") else 1.0


def _radians(column: Column, angles: FloatArray, origin: str) -> FloatArray:
    if column.unit.startswith("rad") or not angles.any():
        return angles
    if not column.unit.startswith(("deg", "°")):
        if column.unit or np.abs(angles).max() <= 2.01 * np.pi:
            raise InputError(
                f"{origin}: is the angle {column.name!r} in degrees or in radians? Call it "
                f"'{column.name} (deg)' or '{column.name} (rad)'."
            )
        note(f"{origin}: the angle {column.name!r} goes beyond 2π, and was taken in degrees.")
    return np.radians(angles)


def _magnitude(column: Column, values: FloatArray, origin: str) -> FloatArray:
    if column.role == "return loss":
        return np.asarray(10 ** (-np.abs(values) / 20))  # people write it with either sign
    if column.role == "vswr":
        size: np.ndarray = 1 - 2 / (values + 1)
    elif column.unit == "db" or "log" in column.name.casefold():
        size = 10 ** (values / 20)
    else:
        size = values * {"%": 1e-2, "mu": 1e-3}.get(column.unit, 1)
    if not 0 <= size.min() <= size.max() <= _MAX_MAGNITUDE:
        raise InputError(
            f"{origin}: {column.name!r} gives |Γ| outside 0 to 1. If it is in decibels, call it "
            "'magnitude (dB)', or 'return loss' for positive ones."
        )
    return np.asarray(size)


def _reflection(
    impedance: ComplexArray, column: Column, reference_ohm: complex | None, origin: str
) -> ComplexArray:
    """Γ = (Z − Z_A*) / (Z + Z_A), the reflection of power waves."""
    if reference_ohm is None:
        if not column.unit and np.median(np.abs(impedance)) < _SURELY_OHMS:
            raise InputError(
                f"{origin}: are the impedances in ohms, or normalised? Add the line '# Z0 = 50' or "
                "'# Z0 = 1' above them, or the antenna's impedance, as in '# Z0 = 22+195j'."
            )
        reference_ohm = 50
        note(
            f"{origin} holds impedances, and Γ was taken against 50 Ω. For another antenna, add a "
            "line such as '# Z0 = 22+195j' above them."
        )
    gamma = (impedance - np.conj(reference_ohm)) / (impedance + reference_ohm)
    return np.where(np.isfinite(impedance), gamma, 1)
