"""Samples as text: a magnitude, I and Q, or a complex number on each line."""

import csv
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from bstag.errors import InputError
from bstag.files.tables import is_blank_or_comment
from bstag.files.text import read_text
from bstag.files.units import parse_complex, parse_quantity
from receiver.sources.formats.arrays import array_contents, is_axis
from receiver.sources.formats.contents import Contents
from receiver.sources.formats.names import role_of

MAX_TEXT_RECORDING_BYTES = 256 * 2**20

_VALUE = r"[+-]?(?:[.,]?\d[\d.,]*(?:e[+-]?\d+)?[ij]?|nan[ij]?|inf[ij]?)"
_NUMBERS = re.compile(rf'(?>[\s,;"()]*(?>{_VALUE}))+[\s,;"()]*', re.IGNORECASE)
_LINES_SNIFFED = 1000
_USED_ROLES = ("i", "q", "time")


def read_text_samples(path: Path, column: str | None) -> Contents:
    text = read_text(path, MAX_TEXT_RECORDING_BYTES).replace("\u2212", "-")
    # MATLAB prints 0.3 + 0.4i.
    text = re.sub(r"(?<=[\dN]) ([+-]) +(?=[\d.N])", r"\1", text)
    lines = text.split("\n")
    header, first = _start(lines, path)
    numbers = [n for n in range(first, len(lines)) if not is_blank_or_comment(lines[n])]
    if not numbers:
        raise InputError(f"{path} holds no samples. Check how it was saved.")
    rows = [lines[n] for n in numbers]
    names, delimiter = _iq_header(header) or ([], None)
    if not names:
        delimiter = _delimiter(rows[:_LINES_SNIFFED], header, path)
        names = _split(header, delimiter)
        if len(names) != len(_split(rows[0], delimiter)):
            names = []
    # Beside I and Q there may be columns of text.
    named_iq = column is None and _iq_header(header) is not None
    unused = {n for n, name in enumerate(names) if named_iq and role_of(name) not in _USED_ROLES}
    table = _table(rows, numbers, delimiter, len(names), unused, path)
    if not names and column is not None:
        raise InputError(f"{path} has no header that names its columns. Leave out --variable.")
    samples = table[:, _sample_columns(names, table, column, path)] if names else table
    contents = array_contents(samples, str(path))
    if names:
        _take_rate_from_time(contents, names, table)
    if len(table) < len(rows):
        contents.warnings.append(f"The last line of {path} is cut short, and was left out.")
    return contents


def _start(lines: list[str], path: Path) -> tuple[str, int]:
    """What may be the header, and the index of the first line of samples."""
    header = ""
    for index, line in enumerate(lines):
        if _NUMBERS.fullmatch(line) or (_iq_header(header) and re.search(r"\d", line)):
            return header, index
        if line.strip(" \t,;"):
            header = line.lstrip("#%! ")
    raise InputError(
        f"{path} has no line of numbers. Give one sample a line: a magnitude, or I and Q."
    )


def _iq_header(line: str) -> tuple[list[str], str | None] | None:
    """The names and the delimiter, if the line names a column for I and one for Q."""
    delimiter = next((mark for mark in ";\t," if mark in line), None)
    names = _split(line, delimiter)
    roles = [role_of(name) for name in names]
    # Without a delimiter, "I and Q samples" is a title.
    is_header = roles.count("i") == roles.count("q") == 1 and (delimiter or all(roles))
    return (names, delimiter) if is_header else None


def _delimiter(rows: list[str], header: str, path: Path) -> str | None:
    """What separates the columns; None for white space. Any other comma is a decimal one."""
    body = "\n".join(row.strip() for row in rows)
    if ";" in body:
        return ";"
    if '","' in body:
        return ","
    if "," not in body or re.search(r"[\dij)][ \t]+[(+\-\d]", body):
        return "\t" if "\t" in body and "\t" in header else None
    several = any(row.count(",") > 1 + bool(re.search("[ij]", row)) for row in rows)
    if several or "." in body or '"' in body or "," in header or re.search(r",[ +-]", body):
        return ","
    if re.search(r",0\d|-0,|,\d+[eEij+-]", body):
        return None
    raise InputError(
        f"{path}: {rows[0].strip()!r:.40} could be I and Q, or one number with a decimal comma. "
        "Add the header line I,Q, or write decimals with a point."
    )


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return re.sub(r" +(?=[(\[][^\d+-])", "", line).replace('"', "").split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else None
    except csv.Error:
        cells = None
    cells = [cell.strip() for cell in cells or line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table(
    rows: list[str],
    numbers: list[int],
    delimiter: str | None,
    named_columns: int,
    unused: set[int],
    path: Path,
) -> np.ndarray:
    width = named_columns or len(_split(rows[0], delimiter))
    # Complex numbers, decimal commas and faults need the slow way, value by value.
    with suppress(ValueError):
        table = np.loadtxt(rows, delimiter=delimiter, ndmin=2, comments=None)
        if table.shape[1] == width:
            return table
    if width * len(rows) > MAX_TEXT_RECORDING_BYTES:
        raise InputError(f"{path} has lines of different lengths. Give one sample a line.")
    table = np.zeros((len(rows), width), complex)
    used = [n for n in range(width) if n not in unused]
    for index, row in enumerate(rows):
        cells = _split(row, delimiter)
        try:
            if not used or not used[-1] < len(cells) <= width:
                raise InputError(f"{len(cells)} values in {width} columns. Correct or remove it.")
            table[index, used] = [_number(cells[n]) for n in used]
        except InputError as error:
            if not 0 < index == len(rows) - 1:
                raise InputError(f"{path}, line {numbers[index] + 1}: {error}") from None
            table = table[:index]
    return table if np.nan_to_num(table.imag).any() else table.real


def _number(cell: str) -> complex:
    # Python would read the accountant's (1.5) as +1.5.
    if not cell.startswith("(") or re.search("[ij]", cell):
        with suppress(ValueError):
            return complex(cell.replace(",", ".").replace("+-", "-").replace("i", "j") or "nan")
    return complex("nan") if re.search(r"(?i)\b(nan|inf)", cell) else parse_complex(cell)


def _sample_columns(
    names: list[str], table: np.ndarray, chosen: str | None, path: Path
) -> list[int]:
    if chosen is not None:
        known = [name.casefold() for name in names]
        wanted = [part.strip().casefold() for part in chosen.split(",")]
        if not set(wanted) <= set(known):
            raise InputError(f"{path} has the columns {', '.join(names)}. Choose among these.")
        return [known.index(name) for name in wanted]
    roles = [role_of(name) for name in names]
    if roles.count("i") == roles.count("q") == 1:
        return [roles.index("i"), roles.index("q")]
    if "polar" in roles:
        raise InputError(
            f"{path}: the column {names[roles.index('polar')]!r} holds an angle or decibels. "
            "Save I and Q, or choose a linear magnitude with --variable."
        )
    signals = [n for n, role in enumerate(roles) if role != "time" and not is_axis(table[:, n])]
    if len(signals) == 1 or (signals and np.iscomplexobj(table)):
        return signals
    if len(names) == 1:
        return [0]
    raise InputError(
        f"{path} has the columns {', '.join(names)}, so its meaning is ambiguous. Choose a "
        "magnitude with --variable NAME, or I and Q with --variable NAME,NAME."
    )


def _take_rate_from_time(contents: Contents, names: list[str], table: np.ndarray) -> None:
    for name, times in zip(names, table.real.T, strict=True):
        if role_of(name) != "time" or not is_axis(times):
            continue
        unit = re.search(r"[(\[_ /]([nuµμm]?s)\b", name.lower())
        (known,) = np.nonzero(np.isfinite(times))
        if unit is None and (times[known] % 1 == 0).all():
            return  # whole numbers without a unit may be anything
        interval = (times[known[-1]] - times[known[0]]) / (known[-1] - known[0])
        if interval > 0:
            rate_hz = 1 / (interval * parse_quantity(f"1 {unit[1] if unit else 's'}", "s"))
            contents.sample_rate_hz = float(f"{rate_hz:.9g}")
