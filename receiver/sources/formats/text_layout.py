"""Where the samples are in a text file, what their columns are called, and its settings.

Instruments put settings above or beside the samples, and each has its own words. So the samples are
found by their shape: the columns that hold numbers row after row.
"""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bstag.errors import InputError
from bstag.files.tables import is_blank_or_comment
from bstag.files.units import parse_complex
from receiver.sources.formats.names import role_of, seconds_of, split_unit
from receiver.sources.formats.text_settings import read_settings

_VALUE = r"[+-]?(?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?[ij]?|nan[ij]?|inf[ij]?)"
_NUMBERS = re.compile(rf'(?>[\s,;"()]*(?>{_VALUE}))+[\s,;"()]*', re.IGNORECASE)
_UNITS = re.compile(r"(?i)[(\[]?(|[mµμu]?[va]|volts?|value|sequence|dbm?|deg|rad|°|counts?)[)\]]?")
_MODEL_ROWS, _HEADER_REACH, _ROWS_BESIDE = 100, 30, 40


@dataclass
class Layout:
    first_line: int
    delimiter: str | None
    """None for white space. Any other comma is a decimal one."""
    width: int
    columns: list[int]
    """Those that hold numbers."""
    names: list[str]
    is_complex: bool
    sample_rate_hz: float | None
    center_frequency_hz: float | None


def find_layout(lines: Sequence[str], origin: str) -> Layout:
    """From the first lines of a file."""
    content = [n for n, line in enumerate(lines) if not is_blank_or_comment(line)]
    with_digits = [lines[n] for n in content if re.search(r"\d", lines[n])]
    bare = [line for line in with_digits if _NUMBERS.fullmatch(line)]
    model = bare if len(bare) >= min(_MODEL_ROWS, len(with_digits) / 4) else with_digits
    words = [line for line in lines if re.search(r"[^\W\d]", line) and not _NUMBERS.fullmatch(line)]
    delimiter = _delimiter(model[len(model) // 2 :], model, words[-1] if words else "", origin)
    rows = [split(line, delimiter) for line in model[len(model) // 2 :][-_MODEL_ROWS:]]
    width = sorted(map(len, rows))[len(rows) // 2] if rows else 0
    columns = [n for n in range(width) if 2 * sum(_is_meant(row, n) for row in rows) > len(rows)]
    if not columns:
        raise InputError(
            f"{origin} has no line of numbers. Give one sample a line: a magnitude, or I and Q."
        )
    first = _first_row(lines, content, delimiter, columns)
    above = [line.lstrip("#%!;/ ") if _is_remark(line) else line for line in lines[:first]]
    above = [line for line in above if line.strip(" \t,;")]
    body = [split(lines[n], delimiter) for n in content if n >= first]
    names = _names(above, delimiter, columns, width)
    beside = [
        ["" if n in columns else cell for n, cell in enumerate(row)] for row in body[:_ROWS_BESIDE]
    ]
    # A comma in a remark such as "rate: 1,000,000" separates nothing.
    settings = [
        split(line, delimiter)
        if delimiter and not re.search(r"[:=] ?\d+,\d{3}\b", line)
        else [line]
        for line in above
    ]
    stated = read_settings([*settings, [], *beside])
    if stated.time_unit:
        bare_times = [role_of(name) == "time" and not split_unit(name)[1] for name in names]
        names = [
            f"{n} ({stated.time_unit})" if t else n for n, t in zip(names, bare_times, strict=True)
        ]
    _check_values(above, body, columns, names, delimiter, origin)
    cells = "".join(row[n] for row in body for n in columns if _holds(row, n))
    is_complex = re.search(r"[\d.][ij]|\(", cells, re.IGNORECASE) is not None
    rate_hz = stated.sample_rate_hz or _clock_rate_hz(body, columns)
    return Layout(
        first, delimiter, width, columns, names, is_complex, rate_hz, stated.center_frequency_hz
    )


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without empty ones at its end."""
    if delimiter is None:
        return line.replace('"', "").split()
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str) -> complex:
    """The value of a cell; NaN if it is empty, or an instrument's mark for out of range."""
    # Python would read the accountant's (1.5) as +1.5.
    if not cell.startswith("(") or re.search("[ij]", cell):
        with suppress(ValueError):
            return complex(cell.replace(",", ".").replace("+-", "-").replace("i", "j") or "nan")
    if re.fullmatch(
        r"(?i)[(+-]*(nan|inf(inity)?|∞|n/?a|#n/a)(\W.*|[ij])?|.*[+-](nan|inf)[ij]\)?", cell
    ):
        return complex("nan")
    try:
        return parse_complex(cell)
    except InputError:
        raise InputError(f"{cell!r:.40} is not a plain number. Write it like -0.25.") from None


def _holds(row: Sequence[str], column: int) -> bool:
    if column >= len(row) or not row[column]:
        return False
    try:
        value = number(row[column])
    except InputError:
        return False
    return value != value or re.search(r"\d|inf", row[column], re.IGNORECASE) is not None


def _is_meant(row: Sequence[str], column: int) -> bool:
    """Whether a cell is meant as a number, so that it must be read or refused. A date is not."""
    cell = "".join(row[column : column + 1])
    return (
        _holds(row, column) or re.fullmatch(r"[(+-]*\.?\d[\d.,' ]*[^\d:/]{0,4}", cell) is not None
    )


def _is_remark(line: str) -> bool:
    return re.match(r"\s*([#%!]|//|; )", line) is not None


def _delimiter(late: list[str], rows: list[str], header: str, origin: str) -> str | None:
    body = "\n".join(row.strip() for row in late)
    if ";" in body:
        return ";"
    if '","' in body:
        return ","
    if "\t" in body and ("\t" in header or re.search(r"(?m)\t\t|[^\W\d]{2}", body)):
        return "\t"
    if "," not in body or re.search(r"[\dij)][ \t]+[(+\-\d]", re.sub(r" \d\d:", "", body)):
        return None
    several = any(row.count(",") > 1 + bool(re.search("[ij]", row)) for row in late)
    body = "\n".join(row.strip() for row in rows)
    if several or "." in body or "," in header or re.search(r'(?m)",|,"|,[ +-]|,$|^,', body):
        return ","
    if '"' in body or re.search(r",0\d|-0,|,\d+[eEij+-]", body):
        return None
    if len(rows) > _MODEL_ROWS and all(row.startswith(f"{n},") for n, row in enumerate(rows)):
        return ","
    raise InputError(
        f"{origin}: {rows[0].strip()!r:.40} could be I and Q, or one number with a decimal comma. "
        "Add the header line I,Q, or write decimals with a point."
    )


def _first_row(
    lines: Sequence[str], content: list[int], delimiter: str | None, columns: list[int]
) -> int:
    """The first line of samples. Numbers among the settings have a header after them."""
    first, rows = None, []
    for place, index in enumerate(content):
        if first is not None and place > first + _HEADER_REACH:
            break
        rows.append(row := split(lines[index], delimiter))
        numeric = [n for n in columns if _holds(row, n)]
        filled = [n for n in columns if n < len(row) and row[n]]
        # A first value that is missing or garbled shows only by the header above it.
        headed = place and numeric == columns[1:] and _is_header_of(rows[-2], row, numeric)
        if first is None and (_is_meant(row, columns[0]) or headed):
            first = place
        elif (
            filled
            and not any(_is_meant(row, n) for n in columns)
            and len(content) - place > _HEADER_REACH
        ):
            first = None
    if first is None:
        return content[0]
    # pandas numbers the columns that have no name.
    cells = [rows[first][n] for n in columns if n < len(rows[first])]
    below = [row[columns[0]] for row in rows[first + 1 : first + 3] if columns[0] < len(row)]
    numbered = (
        cells == [str(n) for n in range(len(columns))] and len(below) == 2 and below[0] != "1"
    )
    whole = len(columns) == 1 and all(re.fullmatch(r"-?\d+", cell) for cell in below)
    return content[first + (numbered and not whole)]


def _is_header_of(above: list[str], row: list[str], numeric: list[int]) -> bool:
    if not numeric or len(above) < 2 or len(row[numeric[0]]) == 1 or _holds(above, numeric[0]):
        return False
    return bool({"time", "i", "q"} & set(map(role_of, above[: numeric[-1] + 1])))


def _names(above: list[str], delimiter: str | None, columns: list[int], width: int) -> list[str]:
    """The name of each column of numbers, with its unit in brackets."""
    rows = [_cells(line, delimiter, columns, width) for line in reversed(above[-_HEADER_REACH:])]
    blank = [""] * len(columns)
    units = blank
    is_units = rows and rows[0] and all(_UNITS.fullmatch(c) or seconds_of(c) for c in rows[0])
    # One letter may as well be a name, such as V beside a time.
    if is_units and (max(map(len, rows[0] or [""])) > 1 or (rows[1:] and rows[1])):
        units = rows.pop(0) or blank
    # Siglent names its channels among the settings, and a remark may follow a header.
    sources = (row for row in rows if row and row[0].casefold() == "source" and units != blank)
    pairs = (row for row in rows[:3] if row and {"i", "q"} <= set(map(role_of, row)))
    names = next(sources, None) or next(pairs, None) or (rows[0] if rows else None) or blank
    units = [unit.strip("()[]") for unit in units]
    return [f"{n} ({unit})".strip() if unit else n for n, unit in zip(names, units, strict=True)]


def _cells(line: str, delimiter: str | None, columns: list[int], width: int) -> list[str] | None:
    """The cells above the numbers, if the line can be their header."""
    if delimiter is None:
        glued = re.sub(r"(?<! ) ++(?=[(\[][^\d+-])", "\0", line.strip())
        ways = [
            re.split(mark, glued.replace('"', "")) for mark in (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+")
        ]
        cells = next((way for way in ways if len(way) == width), [])
        cells = [cell.replace("\0", " ") for cell in cells]
    else:
        cells = split(line, delimiter)
        cells += [""] * (line.count(delimiter) + 1 - len(cells))
    if len(cells) <= columns[-1]:
        return None
    cells = [cells[n] for n in columns]
    is_setting = any(
        (_holds([cell], 0) and not re.fullmatch(r"\d", cell))
        or re.search(r":$|(?<!Unnamed):\s*\d|=", cell)
        for cell in cells
    )
    return None if is_setting or (width == 1 and cells[0].count(" ") > 3) else cells


def _check_values(
    above: list[str],
    body: list[list[str]],
    columns: list[int],
    names: list[str],
    delimiter: str | None,
    origin: str,
) -> None:
    """Refuse a table whose numbers would parse, but to other values than were meant."""
    header = split(above[-1], delimiter) if above and delimiter else []
    if {"i", "q"} <= set(map(role_of, header)):
        whole = all(re.fullmatch(r"-?\d+(e[+-]?\d+)?", cell) for row in body[:9] for cell in row)
        if delimiter == "," and whole and len(columns) > len(header) + 1:
            raise InputError(
                f"{origin} has more values in a row than columns, as if commas marked decimals "
                "too. Save it with decimal points, or with semicolons between the columns."
            )
        if len({"i", "q"} & set(map(role_of, names))) == 1:
            raise InputError(f"{origin} names I and Q, but one of them is empty. Export both.")
    for column in columns:
        cells = [row[column].lstrip("+-") for row in body if column < len(row)]
        grouped = [cell for cell in cells if re.fullmatch(r"[1-9]\d?([.,]\d{3})+", cell)]
        small = [cell for cell in cells if re.fullmatch(r"\d{1,3}", cell)]
        hundreds = sum(len(cell) == 3 for cell in small)
        if grouped and hundreds > 2 and len(grouped) + len(small) == len(cells):
            raise InputError(
                f"{origin}: {grouped[0]!r} seems to mark thousands. Save the numbers without that."
            )


def _clock_rate_hz(body: list[list[str]], columns: list[int]) -> float | None:
    """The rate that a first column of dates and times gives, if they are evenly spaced."""
    if columns[0] == 0 or len(body) < _MODEL_ROWS:
        return None
    stamps = [re.search(r"(\d\d):(\d\d):(\d\d(?:\.\d+)?)", "".join(row[:1])) for row in body]
    if not all(stamps):
        return None
    seconds = np.array([stamp.groups() for stamp in stamps if stamp], float) @ [3600, 60, 1]
    span = seconds[-1] - seconds[0]
    error = np.abs(seconds - np.linspace(seconds[0], seconds[-1], seconds.size)).max()
    return float(f"{(seconds.size - 1) / span:.7g}") if error < 1e-3 * span else None
