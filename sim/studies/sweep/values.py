"""The values of a swept setting, from text such as ``0:20:5`` or ``10 kHz, 1 MHz``."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from bstag.errors import InputError
from bstag.files.units import parse_quantity
from sim.scenario import parse_settings

MAX_POINTS = 100_000

_UNITS = {"hz": "Hz", "db": "dB", "dbi": "dB", "dbm": "dB", "m": "m", "s": "s"}
_UNITS |= {"deg": "deg", "ppm": "ppm"}
_RANGE = re.compile(r"[-+−]?\.?\d[^:]*:.*")
_EXAMPLE = "as in channel.snr_db=0:20:5 or tag.symbol_rate_hz=10kHz,100kHz"
_FINE_FACTOR = 0.01  # as a logarithm; four digits are too few for finer steps
_END_TOLERANCE = 1e-9  # of a step: a third, written in decimals, still reaches the end


def parse_over(assignments: Iterable[str]) -> dict[str, str]:
    """The keys of ``KEY=VALUES`` texts, each with the text of its values."""
    over: dict[str, str] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text):
            raise InputError(f"{assignment!r} is not KEY=VALUES, {_EXAMPLE}")
        if key in over:
            raise InputError(f"{key} is swept twice; join its values with commas")
        over[key] = text
    return over


def parse_values(key: str, values: str | Iterable[Any]) -> list[Any]:
    """A setting's values, in the unit that its key ends in.

    Text is a list with commas, whose items may be ranges: ``start:end:step`` includes the end,
    the step is 1 if left out, and a step ``x2`` doubles. Text in brackets is a TOML array.

    >>> parse_values("channel.snr_db", "0:0.3:0.1, 10 dB")
    [0, 0.1, 0.2, 0.3, 10]
    >>> parse_values("tag.symbol_rate_hz", "25kHz:0.1MHz:x2")
    [25000, 50000, 100000]
    >>> parse_values("tag.alphabet", "psk16,apsk64@15")
    ['psk16', 'apsk64@15']
    """
    if isinstance(values, str) and values.lstrip().startswith("["):
        text, values = values, parse_settings([f"value={values}"])["value"]
        if not isinstance(values, list):
            raise InputError(f"{key}={text} is not a TOML array; leave out the brackets")
    parsed: list[Any] = []
    if isinstance(values, str):
        items = [item.strip() for item in values.split(",")]
        if not all(items):
            raise InputError(f"{key}={values} has an empty value; remove the extra comma")
        _refuse_shared_prefix(key, items, values)
        for item in items:
            parsed += _range(key, item) if _RANGE.fullmatch(item) else [_value(key, item)]
            check_size(len(parsed))
    else:
        for value in values:
            parsed.append(_value(key, value))
            check_size(len(parsed))
    if not parsed:
        raise InputError(f"{key} has no values; give some, {_EXAMPLE}")
    # A repeated value would only repeat its result.
    return list({repr(value): value for value in parsed}.values())


def check_size(points: float) -> None:
    """Refuse a sweep that is past the limit."""
    if points > MAX_POINTS:
        raise InputError(
            f"this sweep has more points than the limit of {MAX_POINTS:,}; "
            "take larger steps, or split it into several sweeps"
        )


def _unit(key: str) -> str:
    return _UNITS.get(key.rpartition("_")[2], "")


def _value(key: str, value: Any) -> Any:
    """A number where the value is one. Anything else is for the scenario to judge."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    elif hasattr(value, "__fspath__"):
        return value.__fspath__()
    if isinstance(value, str):
        text, value = value, parse_settings([f"value={value}"])["value"]
        if not isinstance(value, int | float | list | dict | str | None):
            value = text  # TOML took it for a date
    if isinstance(value, str):
        try:
            value = parse_quantity(value, _unit(key))
        except InputError:
            return value
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key} cannot be {value}; give finite values")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _refuse_shared_prefix(key: str, parts: list[str], text: str) -> None:
    """In ``10,20,50 kHz`` the k is probably meant for all three, and would apply to one."""
    bare = r"[-+]?[\d.]+"
    *first, last = parts
    if not first or not all(re.fullmatch(bare, part) for part in first):
        return
    digits, value = re.match(bare, last), _value(key, last)
    if digits and re.fullmatch(rf"{bare}\D+", last) and isinstance(value, int | float):
        scaled = value != _value(key, digits[0])
        if scaled and any(part.strip("+-0.") for part in first):
            raise InputError(f"{key}={text} is ambiguous; write the unit after every number")


def _range(key: str, text: str) -> list[Any]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) > 3:
        raise InputError(f"{key}={text} is not START:END:STEP, {_EXAMPLE}")
    geometric = len(parts) == 3 and parts[2].startswith(("x", "X", "*", "×"))
    _refuse_shared_prefix(key, parts[:2] if geometric else parts, text)
    try:
        start, end = (parse_quantity(part, _unit(key)) for part in parts[:2])
        if geometric:
            step = parse_quantity(parts[2][1:], "")
        else:
            step = parse_quantity(parts[2], _unit(key)) if len(parts) == 3 else 1.0
    except InputError as error:
        raise InputError(f"{key}={text}: {error}") from None

    if geometric and (min(start, end, step) <= 0 or step == 1):
        raise InputError(f"{key}={text} needs positive ends and a positive factor other than 1")
    if step == 0:
        raise InputError(f"{key}={text} has a step of 0; give START:END:STEP")
    span = math.log(end) - math.log(start) if geometric else end - start
    stride = abs(math.log(step) if geometric else step)
    steps = abs(span) / stride + _END_TOLERANCE
    check_size(steps)
    if span and steps < 1:
        raise InputError(f"{key}={text} steps past its end at once; the order is START:END:STEP")
    numbers = range(int(steps) + 1)
    if geometric:
        values = [start * math.exp(math.copysign(stride, span) * n) for n in numbers]
        # A factor such as 1.5 is meant as a spacing, and would give values with endless digits.
        digits = 12 if step.is_integer() or (1 / step).is_integer() or stride < _FINE_FACTOR else 4
        return [_value(key, float(f"{value:.{digits}g}")) for value in values]
    # Decimal arithmetic gives 0.3, where floats give 0.30000000000000004.
    first, signed = Decimal(repr(start)), Decimal(repr(math.copysign(stride, span)))
    return [_value(key, float(first + signed * n)) for n in numbers]
