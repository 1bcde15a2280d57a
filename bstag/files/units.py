"""Numbers as people write them: "915 MHz", "2,2 pF", "4k7", "50 - j12 Ω"."""

import cmath
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from bstag.errors import InputError

_RATE = ("Hz", "Bd", "baud", "S/s", "Sa/s", "sps", "samples/s", "sym/s", "symbols/s")
_SPELLINGS = {
    **dict.fromkeys(("Hz", "Bd", "S/s"), _RATE),
    **dict.fromkeys(("Ω", "ohm", "Ohm"), ("ohms", "ohm", "Ω", "R")),
    "s": ("seconds", "second", "sec", "s"),
    "m": ("meters", "metres", "meter", "metre", "m"),
    "F": ("farads", "farad", "F"),
    "H": ("henries", "henry", "H"),
    "dB": ("dB", "dBm", "dBi", "dBc", "dBc/Hz", "dBFS"),
}
# Powers of ten. Only m and M differ by their case.
_PREFIXES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "k": 3, "meg": 6, "g": 9}
# Nothing here comes in megafarads, megahenries, megaseconds or megametres.
_NEVER_MEGA = ("F", "H", "s", "m")

_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_NUMBER = rf"{_DIGITS}(?:[eE][+-]?\d{{1,4}})?"
_QUANTITY = re.compile(rf"([+-]?{_DIGITS})(?:[eE]([+-]?\d{{1,4}}))? ?(\D*)")
_LETTER_AS_POINT = re.compile(r"([+-]?\d+)([pnuμmkKMGR])(\d+) ?(\D*)")
_IMAGINARY = rf"(?:{_NUMBER}\*?[ij]|[ij]\*?{_NUMBER}|[ij])"
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>[+-]?{_NUMBER})(?P<imag>(?:\+-|[+-]){_IMAGINARY})"
    rf"|(?P<first>[+-]?{_IMAGINARY})(?P<last>[+-]{_NUMBER})?)\)?(?P<unit>[^\d+-]*)",
    re.IGNORECASE,
)
_MAX_CHARACTERS = 200


def parse_quantity(value: object, unit: str) -> float:
    """A finite number in ``unit``, from a number or from text with an SI prefix and the unit.

    >>> parse_quantity("915 MHz", "Hz"), parse_quantity("2,2 pF", "F"), parse_quantity("4k7", "Ω")
    (915000000.0, 2.2e-12, 4700.0)
    """
    if isinstance(value, str):
        text = _plain(value)
        if coded := _LETTER_AS_POINT.fullmatch(text):
            text = "{0}.{2}{1}{3}".format(*coded.groups())
        if not (match := _QUANTITY.fullmatch(text)):
            raise _not_a_number(value, unit)
        digits, exponent, suffix = match.groups()
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
            raise InputError(
                f"the comma in {value!r} could mark decimals or thousands. "
                f"Write {digits.replace(',', '.')} or {digits.replace(',', '')}."
            )
        power = int(exponent or 0) + _power_of_ten(suffix, unit, value)
        number = float(f"{digits.replace(',', '.')}e{power}")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise _not_a_number(value, unit)
    if not math.isfinite(number):
        raise InputError(f"{value!r:.40} is not a finite number. Give a finite value.")
    return number


def parse_complex(value: object, unit: str = "") -> complex:
    """A finite complex number, from a number, a pair ``[re, im]`` or text with ``j`` or ``i``.

    >>> parse_complex("0.3+0.4i"), parse_complex("50 - j12 Ω", "Ω"), parse_complex([1, 2])
    ((0.3+0.4j), (50-12j), (1+2j))
    """
    if isinstance(value, Mapping) and set(value) == {"re", "im"}:
        value = [value["re"], value["im"]]
    if isinstance(value, list | tuple) and len(value) == 2:
        return complex(parse_quantity(value[0], unit), parse_quantity(value[1], unit))
    if isinstance(value, str):
        number = _complex_from_text(value, unit)
    elif isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        number = complex(value)
    else:
        number = complex(parse_quantity(value, unit))
    if not cmath.isfinite(number):
        raise InputError(f"{value!r:.40} is not a finite number. Give a finite value.")
    return number


def format_quantity(value: float, unit: str, digits: int = 5) -> str:
    """Text with an SI prefix and at most ``digits`` digits, which `parse_quantity` reads back.

    >>> format_quantity(915e6, "Hz"), format_quantity(2.2e-6, "H"), format_quantity(0.5, "dB")
    ('915 MHz', '2.2 µH', '0.5 dB')
    """
    from quantiphy import Quantity

    if not unit or unit.startswith("dB") or not 1e-15 <= abs(value) < 1e12:
        return f"{value:.{digits}g} {unit}".rstrip()
    text = str(Quantity(float(value), unit).render(form="si", prec=digits - 1))
    return text.replace(f" u{unit}", f" µ{unit}")


def _plain(text: str) -> str:
    """One spelling of µ, Ω, the minus sign and the space."""
    if len(text) > _MAX_CHARACTERS:
        raise _not_a_number(text, "")
    # Superscripts would otherwise become digits, and 10³ would read as 103.
    text = re.sub("[²³¹\u2070-\u209f]", "?", text)
    text = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", text))
    return " ".join(re.sub(r"(?<=\d)_(?=\d)", "", text).split())


def _complex_from_text(value: str, unit: str) -> complex:
    text = _plain(value)
    match = _COMPLEX.fullmatch(text.replace(" ", ""))
    if match and not re.search(r"[\d.,] [\d.,]", text):
        imaginary = re.sub(r"[ijIJ*]|\+(?=-)", "", match["imag"] or match["first"])
        imaginary += "" if imaginary.strip("+-") else "1"
        real = match["real"] or match["last"] or "0"
        scale = 10.0 ** _power_of_ten(match["unit"], unit, value)
        return scale * complex(float(real.replace(",", ".")), float(imaginary.replace(",", ".")))
    if _QUANTITY.fullmatch(text) or _LETTER_AS_POINT.fullmatch(text):
        return complex(parse_quantity(value, unit))
    example = f"50+12j {unit}" if unit else "0.3+0.4j"
    raise InputError(f"{value!r:.40} is not a complex number. Write it like {example}.")


def _power_of_ten(suffix: str, unit: str, value: object) -> int:
    """The prefix in ``suffix``, whose unit, if it has one, must be ``unit``."""
    suffix = suffix.replace(" ", "")
    for spelling in (*_SPELLINGS.get(unit, (unit,)), ""):
        if not suffix.casefold().endswith(spelling.casefold()):
            continue
        prefix = suffix[: len(suffix) - len(spelling)]
        if prefix and unit.startswith("dB"):
            continue
        if prefix == "M":
            return -3 if unit in _NEVER_MEGA else 6
        if prefix == "m" and _SPELLINGS.get(unit) is _RATE:
            if suffix.islower() and spelling:
                return 6
            raise InputError(
                f"the m in {value!r} means a thousandth. Write M for a million, or a plain number."
            )
        if prefix == "m":
            return -3
        if prefix.casefold() == "c" and unit == "m":
            return -2
        # A capital F alone is a farad in the wrong place, not femto.
        if prefix.casefold() in _PREFIXES and (prefix, spelling) != ("F", ""):
            return _PREFIXES[prefix.casefold()]
    if not unit:
        raise _not_a_number(value, unit)
    raise InputError(f"{value!r:.40} is not in {unit}. Give the value in {unit}.")


def _not_a_number(value: object, unit: str) -> InputError:
    example = f'2.5 or "2.5 {unit}"' if unit else "2.5"
    return InputError(f"{value!r:.40} is not a number. Write it like {example}.")


def _parse_dbm(value: object) -> float:
    if isinstance(value, str) and re.fullmatch(r"[^d]*w\s*", value, re.IGNORECASE):
        watts = parse_quantity(re.sub("MW", "mW", value, flags=re.IGNORECASE), "W")
        if watts <= 0:
            raise InputError(f"{value!r} is not a power. Give more than 0 W.")
        return 10 * math.log10(watts) + 30
    return parse_quantity(value, "dBm")


Hertz = Annotated[float, BeforeValidator(partial(parse_quantity, unit="Hz"))]
"""Also Bd and S/s."""
Seconds = Annotated[float, BeforeValidator(partial(parse_quantity, unit="s"))]
Meters = Annotated[float, BeforeValidator(partial(parse_quantity, unit="m"))]
Ohms = Annotated[float, BeforeValidator(partial(parse_quantity, unit="Ω"))]
Farads = Annotated[float, BeforeValidator(partial(parse_quantity, unit="F"))]
Henries = Annotated[float, BeforeValidator(partial(parse_quantity, unit="H"))]
Decibels = Annotated[float, BeforeValidator(partial(parse_quantity, unit="dB"))]
"""dB, dBm, dBi, dBc or dBFS, taken as written."""
Dbm = Annotated[float, BeforeValidator(_parse_dbm)]
"""A power in dBm, which may be written in watts."""
Impedance = Annotated[
    complex,
    PlainValidator(lambda value: parse_complex(value, "Ω")),
    PlainSerializer(lambda z: [z.real, z.imag], return_type=list[float]),
]
"""Complex ohms, stored as ``[re, im]``."""
