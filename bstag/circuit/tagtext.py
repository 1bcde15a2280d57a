"""A tag's keys as TOML for people to read: short arrays, and units on the values."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from bstag.files.settings import dump_toml
from bstag.files.units import format_quantity, parse_quantity

_UNITS = {"hz": "Hz", "ohm": "Ω", "h": "H", "f": "F", "m": "m", "s": "s", "v": "V", "a": "A"}
_LINE_WIDTH = 100


def tag_text(data: Mapping[str, Any]) -> str:
    """The text of a tag file."""
    return "\n".join(_table(data, "")) + "\n"


def _table(data: Mapping[str, Any], name: str) -> list[str]:
    """TOML for people: tomli-w would give each number of an array a line of its own."""
    values, tables = [], []
    for key, value in data.items():
        dotted = f"{name}.{key}".lstrip(".")
        if isinstance(value, dict):
            tables += ["", f"[{dotted}]", *_table(value, dotted)]
        elif isinstance(value, list) and isinstance(next(iter(value), None), dict):
            for item in value:
                tables += ["", f"[[{dotted}]]", *_table(item, dotted)]
        elif isinstance(value, list) and len(line := f"{key} = {value}") <= _LINE_WIDTH:
            values.append(line)
        elif isinstance(value, list):
            items = " ".join(f"{item},".replace(" ", "") for item in value)
            rows = textwrap.wrap(items, _LINE_WIDTH - 4, break_on_hyphens=False)
            values += [f"{key} = [", *(f"    {row}" for row in rows), "]"]
        else:
            values.append(dump_toml({key: _with_unit(key, value)}).rstrip("\n"))
    return values + tables


def _with_unit(key: str, value: Any) -> Any:
    """The value as text with its unit, in the fewest digits that read back as the same number."""
    unit = _UNITS.get(key.rpartition("_")[2])
    if unit and isinstance(value, float) and key != "reference_ohm":
        for digits in (6, 12):
            text = format_quantity(value, unit, digits)
            if math.isclose(parse_quantity(text, unit), value, rel_tol=0):
                return text
    return value
