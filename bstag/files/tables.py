"""CSV tables as spreadsheets and scripts save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bstag.errors import InputError
from bstag.files.atomic import write_text
from bstag.files.notes import note
from bstag.files.state_columns import (
    WANTED,
    Column,
    cell_value,
    check_unused,
    gamma_of,
    gamma_roles,
    probabilities_of,
)
from bstag.files.text import nearest, read_text
from bstag.files.units import parse_complex
from bstag.typing import ComplexArray, FloatArray

MAX_ROWS = 1_000_000
_MAX_TITLE_LINES, _MAX_COLUMNS = 200, 200
_Rows = list[tuple[int, list[str]]]
_GAMMA, _PAIR = [Column.named("gamma")], [Column.named("gamma_re"), Column.named("gamma_im")]
_DELIMITERS = ("\t", ";", ",", " ")
_UNITS = re.compile(
    r"(?i)[(\[]?(|[-1%°]|db|deg(rees?)?|rad(ians?)?|k?(ohms?|Ω)|m?u|lin\w*|[kmg]?hz)[)\]]?"
)
_REFERENCE = re.compile(
    r"(?im)^\W*(?:z_?(?:0|a|ant|ref)|antenna|reference(?: impedance)?)"
    r"\s*[=:,;\t]\s*(.*\d.*?)[\s,;\"]*$"
)
# A spreadsheet's #DIV/0! or #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"\s*(?:[%!]|```|#(?!N/[AV]\b|[A-Z/0]+[!?]))")


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first_line: int
    columns: list[Column]


def read_gamma_csv(path: str | Path) -> tuple[ComplexArray, FloatArray | None]:
    """Γ in each row of a table of states or of a pattern, and the probabilities if it has them.

    Γ is given as ``gamma_re`` and ``gamma_im``, as one complex number, as a magnitude and a phase,
    or as an impedance. What is assumed or left out is told through `bstag.files.notes`.
    """
    return parse_gamma_csv(read_text(path), str(path))


def parse_gamma_csv(text: str, origin: str) -> tuple[ComplexArray, FloatArray | None]:
    """`read_gamma_csv` for text that is already in memory.

    >>> parse_gamma_csv("My tag\\n\\nGamma_Re;Gamma_Im\\n0,5;-0,25\\n;\\n-1;0\\n", "tag.csv")
    (array([ 0.5-0.25j, -1. +0.j  ]), None)
    """
    lines = text.split("\n")
    if len(lines) > MAX_ROWS and sum(map(bool, lines)) > MAX_ROWS + _MAX_TITLE_LINES:
        raise _too_long(origin)
    layout = _find_header(lines, origin) or _without_header(lines, origin)
    columns, rows = _body(lines, layout, origin)
    roles = [column.role for column in columns]
    shares = next(([role] for role in ("probability", "weight") if role in roles), [])
    parts = {}
    for role in *gamma_roles(roles), *shares:
        if roles.count(role) > 1:
            raise InputError(f"{origin} has two columns for {role}. Remove or rename one.")
        index = roles.index(role)
        parts[role] = columns[index], _values(rows, index, columns[index], origin)
    weights = parts.pop(shares[0]) if shares else None
    with np.errstate(all="ignore"):
        gamma = gamma_of(parts, _reference(lines[: layout.first_line], parts, origin), origin)
        if not np.isfinite(gamma).all():
            raise InputError(f"{origin} gives a Γ that is not finite. Check its values.")
        for index, column in enumerate(columns):
            if column.role not in parts and column.role not in shares:
                _leave_out(rows, index, column, gamma, bool(shares), origin)
        return _unrounded(gamma), weights and probabilities_of(weights[0], weights[1].real, origin)


def _body(lines: list[str], layout: _Layout, origin: str) -> tuple[list[Column], _Rows]:
    """The columns, with the units of any row of units, and the rows of values."""
    columns, rows = layout.columns, list(_rows(lines, layout.first_line, layout.delimiter, origin))
    if rows and all(_UNITS.fullmatch(cell) for cell in rows[0][1]) and set(rows[0][1]) - {"", "1"}:
        units = rows.pop(0)[1] + [""] * len(columns)
        columns = [Column.named(c.name, unit) for c, unit in zip(columns, units, strict=False)]
    if rows and [cell.casefold() for cell in rows[-1][1]] == ["end"]:  # a network analyser's block
        rows.pop()
    if not rows:
        raise InputError(f"{origin} has a header but no rows. Add one row for each value of Γ.")
    if len(rows) > MAX_ROWS:
        raise _too_long(origin)
    for number, cells in rows:
        if len(cells) > len(columns):
            raise InputError(
                f"{origin}, line {number}: {len(cells)} values in a table of {len(columns)} "
                "columns. With decimal commas, separate the columns by semicolons."
            )
    # The cells may carry the unit, as in 90°.
    marks = (re.fullmatch(r"[^∠<@]*?(°|deg|rad|dB|Ω|ohms?)", cell) for cell in rows[0][1])
    for index, mark in enumerate(marks):
        if mark and not columns[index].unit:
            columns[index] = Column.named(columns[index].name, mark[1])
    if not gamma_roles([column.role for column in columns]):
        raise InputError(f"{origin}: the units do not fit the names of the columns. {WANTED}")
    return columns, rows


def _values(rows: _Rows, index: int, column: Column, origin: str) -> ComplexArray:
    if column.role in ("gamma_re", "gamma_im"):
        with suppress(ValueError, IndexError):  # plain numbers, as in a long pattern
            plain = np.array([float(cells[index]) for _, cells in rows], complex)
            if np.isfinite(plain).all():
                return plain
    values = []
    for number, cells in rows:
        try:
            values.append(cell_value(cells[index] if index < len(cells) else "", column))
        except InputError as error:
            raise InputError(f"{origin}, line {number}, {column.name}: {error}") from None
    return np.array(values, complex)


def _leave_out(
    rows: _Rows, index: int, column: Column, gamma: ComplexArray, weighted: bool, origin: str
) -> None:
    if not column.role and not weighted and nearest(column.name, ["probability"]):
        raise InputError(f"{origin}: unknown column {column.name!r}. Did you mean probability?")
    if column.role in ("gamma_re", "gamma_im") and not gamma.imag.any():
        raise InputError(f"{origin}: cannot tell how {column.name!r} belongs to Γ. {WANTED}")
    try:
        values = _values(rows, index, Column(column.name, "probability", ""), origin).real
    except InputError:
        if not column.role and any(re.match(r"[-+.]*\d", "".join(c[index:][:1])) for _, c in rows):
            note(column.left_out(origin))
        return
    check_unused(column, values, gamma, weighted, origin)


def _reference(above: list[str], parts: Mapping[str, Any], origin: str) -> complex | None:
    """The impedance that a line above the header gives for the antenna."""
    stated = _REFERENCE.search("\n".join(line[:200] for line in above))
    if not stated or not {"resistance", "impedance"} & set(parts):
        return None
    try:
        if (ohms := parse_complex(stated[1], "Ω")).real > 0:
            return ohms
    except InputError as error:
        raise InputError(f"{origin}, the reference impedance: {error}") from None
    raise InputError(f"{origin}: the reference impedance has no resistance. Correct it.")


def write_csv(path: str | Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns of equal length. No text in them becomes a formula in a spreadsheet."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    write_text(path, buffer.getvalue())


def is_blank_or_comment(line: str) -> bool:
    return not line.strip().strip(' \t,;"') or _COMMENT.match(line) is not None


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return f"{value.real}{value.imag:+}j"
    if value is None or isinstance(value, int | float):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
    text = " ".join(str(value).splitlines())
    return re.sub(r"(^|[;\t])(?=[\s\"]*[=+\-@])", r"\1'", text)


def _rows(
    lines: list[str], start: int, delimiter: str, origin: str
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither empty nor a comment."""
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = _trimmed(row)
            if cells and not _COMMENT.match(cells[0]):
                yield start + reader.line_num, cells
    except csv.Error as error:
        line = start + reader.line_num
        raise InputError(f"{origin}, line {line}: {error}. Save the table as CSV.") from None


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_header(lines: list[str], origin: str) -> _Layout | None:
    """The last line above the numbers that names the columns: a title may mention them too."""
    found = None
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if found and re.match(r'[\s",;(]*[+-]?[.,]?\d', line):
            break
        if found and _COMMENT.match(line):
            continue
        for delimiter in _DELIMITERS:
            # numpy.savetxt writes the header as a comment.
            bare = line.lstrip("#%! ").replace("(1,1)", "11")
            if delimiter == " ":
                if re.search("[,;\t]", bare):
                    continue
                bare = re.sub(r"(?<! ) ++(?=[(\[])", "", bare)
            cells = next(_rows([bare], 0, delimiter, origin), (0, []))[1]
            columns = _columns(cells[:_MAX_COLUMNS])
            roles = [column.role for column in columns]
            form = gamma_roles(roles)
            if len(cells) > 1 and delimiter == " " and len(form) < 2 and not all(roles):
                continue
            if len(cells) == 1 and (_REFERENCE.match(line) or re.search("[,;\t]", bare)):
                continue
            if form and not _REFERENCE.match(line):
                found = _Layout(";" if len(cells) == 1 else delimiter, index + 1, columns)
                break
    return found


def _columns(cells: list[str]) -> list[Column]:
    """I and Q are parts of Γ only together: i alone counts the rows, and Q is a quality factor."""
    columns = [Column.named(cell) for cell in cells]
    letters = [cell.casefold() for cell in cells]
    if {"i", "q"} <= set(letters) and not gamma_roles([column.role for column in columns]):
        for letter, role in ("i", "gamma_re"), ("q", "gamma_im"):
            columns[letters.index(letter)] = Column(letter.upper(), role, "")
    return columns


def _without_header(lines: list[str], origin: str) -> _Layout:
    """Bare numbers are taken only where they can mean one thing: Γ, or its two parts."""
    content = [line for line in lines if not is_blank_or_comment(line)]
    if not content:
        raise InputError(f"{origin} is empty. {WANTED}")
    # pandas numbers the columns that have no name, and its rows too.
    if content[0].strip() == ",0":
        return _Layout(",", lines.index(content[0]) + 1, [Column.named(""), *_GAMMA])
    if content[0].strip() == "0" and content[1:] and content[1].startswith("("):
        return _Layout(";", lines.index(content[0]) + 1, [*_GAMMA])
    if (
        content[0].strip() == "0,1"
        and content[1:]
        and all(line.count(".") == 2 for line in content[1:])
    ):
        raise InputError(f"{origin}: its first row, 0,1, could be Γ = j or a header. {WANTED}")
    body = "\n".join(content)
    is_complex = re.search("[ijIJ]", body) is not None
    delimiter = next((d for d in _DELIMITERS[:2] if d in body), ";" if is_complex else ",")
    if delimiter == "," and "," not in body:
        delimiter = " "
    cells = next(_rows(content[:1], 0, delimiter, origin), (0, []))[1]
    try:
        for cell in cells:
            cell_value(cell, _GAMMA[0])
    except InputError:
        words = (word for line in content[:_MAX_TITLE_LINES] for word in re.findall(r"\w+", line))
        slips = ((word, nearest(word, ["gamma_re", "gamma_im"])) for word in words)
        hint = next((f" Is {w!r} meant to be {g}?" for w, g in slips if g and g != w.lower()), "")
        raise InputError(
            f"{origin} has no columns gamma_re and gamma_im; it begins with {content[0]!r:.60}."
            f"{hint} {WANTED}"
        ) from None
    # "0,5" alone on a line is one decimal number or two whole ones.
    unclear = delimiter == "," and "." not in body and re.search(r",\s*(?:[2-9]|\d\d)", body)
    if len(cells) == 1:
        return _Layout(delimiter, 0, [*_GAMMA])
    if len(cells) == 2 and not is_complex and not unclear:
        return _Layout(delimiter, 0, [*_PAIR])
    raise InputError(f"{origin} has no header, so its columns are ambiguous. {WANTED}")


def _unrounded(gamma: ComplexArray) -> ComplexArray:
    """Values that only rounding for print took beyond |Γ| = 1, put back on the circle."""
    with np.errstate(all="ignore"):
        decimals = next((n for n in range(2, 7) if np.array_equal(gamma.round(n), gamma)), None)
        if decimals is None:
            return gamma
        size = np.abs(gamma)
        rounded_up = (size > 1) & (size <= 1 + 10.0**-decimals / math.sqrt(2))
        return np.where(rounded_up, gamma / size, gamma)


def _too_long(origin: str) -> InputError:
    return InputError(f"{origin} has more than the limit of {MAX_ROWS:,} rows. Shorten it.")
