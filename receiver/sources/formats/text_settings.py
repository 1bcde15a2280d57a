"""The sample rate and the tuning among the settings that an instrument saves with its samples."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from bstag.errors import InputError
from bstag.files.units import parse_quantity
from receiver.sources.formats.names import role_of, seconds_of, split_unit

_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3}){2,}|(?:\.\d{3}){2,}|(?:[ ']\d{3})+)(?!\d)"
_SETTING = re.compile(
    r"(?<![^\W\d])([^\W\d][\w ]{0,40}?(?:[(\[][^)\]]{1,9}[)\]])?)[\s\"]*[\s,;:=][\s,;:=\"]*"
    rf"(?:(?:CH\d|Analog):\s*)?({_GROUPED}|\+?\.?\d[\d.]*(?:,\d+)?(?:e[+-]?\d+)?)"
    r"[ ,;\t\"]{0,3}([^\W\d]{1,7}(?:/s)?(?![\w:=]))?",
    re.IGNORECASE,
)
_TIME_UNIT = re.compile(r"(?im)^\W*(?:x|h|horizontal|time) ?units?[\s,;:=\"]+([^\W\d]+)")
_OTHER_CLOCK = re.compile(r"(?i)trig|symbol|bit|tag|holdoff|frame|segment|cursor|ref|gen|master")
_MAX_LINE = 2000


@dataclass(frozen=True)
class Stated:
    sample_rate_hz: float | None
    center_frequency_hz: float | None
    time_unit: str


def read_settings(rows: Sequence[Sequence[str]]) -> Stated:
    """From the cells of each line. A value stands to the right of its name, or under it."""
    lines = ["\t".join(cells)[:_MAX_LINE] for cells in rows]
    units = (unit for unit in _TIME_UNIT.findall("\n".join(lines)) if seconds_of(unit))
    time_unit = next(units, "")
    found: dict[str, float] = {}
    for key, value, unit in _pairs(rows, lines):
        stem, own_unit = split_unit(key)
        tails = (" ".join(stem.split()[-count:]) for count in (3, 2, 1))
        role = next((r for r in map(role_of, tails) if r in ("rate", "interval", "center")), "")
        if not role or _OTHER_CLOCK.search(stem):
            continue
        unit = own_unit or unit
        if role == "rate" and seconds_of(unit) and re.search("(?i)clock", stem):
            role = "interval"
        with suppress(ValueError):
            size = _number(value) * _scale(unit, role, time_unit)
            if 1e-15 < size < 1e15:
                found.setdefault(role, size)
    rate_hz = 1 / found["interval"] if "interval" in found else found.get("rate")
    return Stated(rate_hz and float(f"{rate_hz:.12g}"), found.get("center"), time_unit)


def _pairs(rows: Sequence[Sequence[str]], lines: list[str]) -> Iterator[tuple[str, str, str]]:
    for index, line in enumerate(lines):
        yield from _SETTING.findall(line)
        if len(rows[index]) > 1 and index + 1 < len(rows):
            for key, value in zip(rows[index], rows[index + 1], strict=False):
                yield key[:_MAX_LINE], value, ""


def _number(value: str) -> float:
    if re.fullmatch(_GROUPED, value):
        return float(re.sub(r"\D", "", value))
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", value):
        raise ValueError("decimals or thousands")
    return float(value.replace(",", "."))


def _scale(unit: str, role: str, time_unit: str) -> float:
    """What follows a number need not be its unit: it may be the name of the next setting."""
    if role == "interval":
        if re.fullmatch(r"(?i)[kmg]?hz", unit):
            raise ValueError("the step of a spectrum")
        return seconds_of(unit) or seconds_of(time_unit) or 1
    try:
        return parse_quantity("1 " + re.sub(r"(?i)^([kmg])sa?$", r"\1S/s", unit), "Hz")
    except InputError:
        return 1
