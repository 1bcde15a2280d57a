"""CSV tables as spreadsheets and scripts save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bstag.errors import InputError
from bstag.files.atomic import write_text
from bstag.files.text import nearest, read_text
from bstag.files.units import parse_complex
from bstag.typing import ComplexArray, FloatArray

MAX_ROWS = 1_000_000
_MAX_TITLE_LINES = 200
_DELIMITERS = ("\t", ";", ",", " ")
# Probabilities that were rounded for print still sum to 1 within this.
_SUM_TOLERANCE = 0.02
_COLUMNS = {
    "gamma_re": ("gammare", "gammareal", "regamma", "realgamma", "re", "real"),
    "gamma_im": ("gammaim", "gammaimag", "imgamma", "imaggamma", "im", "imag", "imaginary"),
    "gamma": ("gamma",),
    "probability": ("probability", "probabilities", "prob", "p"),
}
_COLUMN_OF = {spelling: name for name, spellings in _COLUMNS.items() for spelling in spellings}
# A spreadsheet's #DIV/0! or #N/A is a missing value, not a comment.
_COMMENT = re.compile(r"\s*(?:[%!]|#(?!N/[AV]\b|[A-Z/0]+[!?]))")
_WANTED = "Name the columns gamma_re,gamma_im and, if you have one, probability."


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first_line: int
    width: int
    columns: dict[str, int]


def read_gamma_csv(path: str | Path) -> tuple[ComplexArray, FloatArray | None]:
    """Γ in each row of a table of states or of a pattern, and the probabilities if it has them.

    The columns are ``gamma_re`` and ``gamma_im``, or one complex ``gamma``, and optionally
    ``probability``. Other columns are ignored.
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
    values: dict[str, list[complex]] = {name: [] for name in layout.columns}
    for number, cells in _rows(lines, layout.first_line, layout.delimiter, origin):
        if len(cells) > layout.width:
            raise InputError(
                f"{origin}, line {number}: {len(cells)} values in a table of {layout.width} "
                "columns. With decimal commas, separate the columns by semicolons."
            )
        for name, column in layout.columns.items():
            try:
                values[name].append(_number(cells[column] if column < len(cells) else "", name))
            except InputError as error:
                raise InputError(f"{origin}, line {number}, {name}: {error}") from None
    table = {name: np.array(column, dtype=complex) for name, column in values.items()}
    gamma = table["gamma_re"] + 1j * table["gamma_im"] if "gamma_im" in table else table["gamma"]
    if gamma.size == 0:
        raise InputError(f"{origin} has a header but no rows. Add one row for each value of Γ.")
    if gamma.size > MAX_ROWS:
        raise _too_long(origin)
    gamma = _unrounded(gamma)
    if "probability" not in table:
        return gamma, None
    return gamma, _probabilities(table["probability"].real, origin)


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
            cells = next(_rows([line.lstrip("#%! ")], 0, delimiter, origin), (0, []))[1]
            if delimiter == " " and re.search("[,;\t]", line):
                continue
            names = [_COLUMN_OF.get(_letters(cell), "") for cell in cells]
            if len(cells) == 1 and names == ["gamma"]:
                found = _Layout(";", index + 1, 1, {"gamma": 0})
                break
            paired = "gamma_re" in names and "gamma_im" in names
            if paired or ("gamma" in names and (delimiter != " " or all(names))):
                found = _Layout(delimiter, index + 1, len(cells), _columns(cells, names, origin))
                break
    return found


def _columns(cells: list[str], names: list[str], origin: str) -> dict[str, int]:
    paired = "gamma_re" in names and "gamma_im" in names
    used = ("gamma_re", "gamma_im", "probability") if paired else ("gamma", "probability")
    for name in used:
        if names.count(name) > 1:
            raise InputError(f"{origin} has two columns for {name}. Remove or rename one.")
    for cell, name in zip(cells, names, strict=True):
        if not name and "probability" not in names and nearest(cell, ["probability"]):
            raise InputError(f"{origin}: unknown column {cell!r}. Did you mean probability?")
        if not paired and re.search("gamma.|phase|angle|deg|^im", _letters(cell)):
            raise InputError(f"{origin}: cannot tell how {cell!r} belongs to Γ. {_WANTED}")
    return {name: names.index(name) for name in used if name in names}


def _without_header(lines: list[str], origin: str) -> _Layout:
    """Bare numbers are taken only where they can mean one thing: Γ, or its two parts."""
    content = [line for line in lines if not is_blank_or_comment(line)]
    if not content:
        raise InputError(f"{origin} is empty. {_WANTED}")
    body = "\n".join(content)
    is_complex = re.search("[ijIJ]", body) is not None
    delimiter = next((d for d in _DELIMITERS[:2] if d in body), ";" if is_complex else ",")
    if delimiter == "," and "," not in body:
        delimiter = " "
    cells = next(_rows(content[:1], 0, delimiter, origin), (0, []))[1]
    try:
        for cell in cells:
            _number(cell, "gamma")
    except InputError:
        words = (word for line in content[:_MAX_TITLE_LINES] for word in re.findall(r"\w+", line))
        slips = ((word, nearest(word, ["gamma_re", "gamma_im"])) for word in words)
        hint = next((f" Is {w!r} meant to be {g}?" for w, g in slips if g and g != w.lower()), "")
        raise InputError(
            f"{origin} has no columns gamma_re and gamma_im; it begins with {content[0]!r:.60}."
            f"{hint} {_WANTED}"
        ) from None
    # "0,5" alone on a line is one decimal number or two whole ones.
    unclear = delimiter == "," and "." not in body and re.search(r",\s*(?:[2-9]|\d\d)", body)
    if len(cells) == 1:
        return _Layout(delimiter, 0, 1, {"gamma": 0})
    if len(cells) == 2 and not is_complex and not unclear:
        return _Layout(delimiter, 0, 2, {"gamma_re": 0, "gamma_im": 1})
    raise InputError(f"{origin} has no header, so its columns are ambiguous. {_WANTED}")


def _letters(cell: str) -> str:
    return re.sub(r"[\s_()\[\]{}.'-]", "", cell.casefold().replace("γ", "gamma"))


def _number(cell: str, column: str) -> complex:
    if not cell:
        raise InputError("the value is missing. Fill it in, or remove the row.")
    # No value in these tables reaches a thousand, so a comma is always a decimal one.
    text = cell.replace(",", ".").replace("\u2212", "-")
    percent = column == "probability" and text.endswith("%")
    try:
        value = float(text.removesuffix("%")) / 100 if percent else float(text)
    except ValueError:
        if column == "gamma":
            return parse_complex(text)
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{cell!r:.40} is not a finite real number. Write it like 0.25.")
    return value


def _unrounded(gamma: ComplexArray) -> ComplexArray:
    """Values that only rounding for print took beyond |Γ| = 1, put back on the circle."""
    with np.errstate(all="ignore"):
        decimals = next((n for n in range(2, 7) if np.array_equal(gamma.round(n), gamma)), None)
        if decimals is None:
            return gamma
        size = np.abs(gamma)
        rounded_up = (size > 1) & (size <= 1 + 10.0**-decimals / math.sqrt(2))
        return np.where(rounded_up, gamma / size, gamma)


def _probabilities(values: FloatArray, origin: str) -> FloatArray:
    if values.min() < 0 or values.max() > 1 + _SUM_TOLERANCE:
        raise InputError(f"{origin}: a probability is outside 0 to 1. Give fractions of 1.")
    total = values.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(
            f"{origin}: the probabilities sum to {total:.4g}, not 1. Correct them, or remove "
            "the column for equal probabilities."
        )
    return values if abs(total - 1) < 1e-12 else values / total


def _too_long(origin: str) -> InputError:
    return InputError(f"{origin} has more than the limit of {MAX_ROWS:,} rows. Shorten it.")
