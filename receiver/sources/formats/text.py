"""Samples as text, of any length: the numbers are parsed once, piece by piece, into a spool."""

import itertools
import re
import tempfile
import threading
import warnings
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from bstag.errors import InputError
from bstag.files.tables import is_blank_or_comment
from bstag.files.text import text_pieces
from receiver.sources.base import MAX_CHANNELS
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.matrix import array_contents
from receiver.sources.formats.table import Table, table_contents
from receiver.sources.formats.text_layout import Layout, find_layout, number, split
from receiver.sources.formats.whole_numbers import whole_numbers

MAX_WIDE_BYTES = 256 * 2**20
"""Text whose samples run along its lines, not down them, is held in memory."""

_HEAD_LINES = 3000
_SPOOL_BYTES = 2**24
_MAX_FOOTER_LINES = 100
# Oscilloscopes write SCPI's 9.9e37 for a sample that is out of range.
_OUT_OF_RANGE = 9.9e37


def read_text_samples(path: Path, request: Request) -> Contents:
    pieces = map(_tidy, text_pieces(path, MAX_WIDE_BYTES))
    first = next(pieces, "")
    head = first.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if any(
        len(line) > 500 and len(re.findall(r"\d[\s,;)ij]", line[:9999])) > 2 * MAX_CHANNELS + 2
        for line in head[-3:]
    ):
        return _wide(itertools.chain([first], pieces), request, path)
    layout = find_layout(head, str(path))
    body = itertools.chain([first.split("\n", layout.first_line)[-1]], pieces)
    notes: list[str] = []
    spool = _Spool(len(layout.columns), complex if layout.is_complex else float)
    for rows in _rows(body, layout, str(path), notes):
        spool.append(rows)
    start, stop = spool.filled
    if start >= stop:
        raise InputError(f"{path} holds no samples. Check how it was saved.")
    table = Table(
        lambda first, count: spool.rows(start + first, count),
        stop - start,
        layout.names,
        layout.sample_rate_hz,
    )
    nameless = not any(re.search(r"[^\W\d]", name) for name in layout.names)
    width = len(layout.columns)
    if nameless and layout.is_complex and width > 2 and 16 * width * table.total < MAX_WIDE_BYTES:
        array = table.rows(0, table.total)  # its columns may be buffers, as an array's may
        array = array[:, 1:] if np.array_equal(array[:, 0], np.arange(len(array))) else array
        contents = array_contents(lambda: array, request, str(path))
        if table.stated_rate_hz:
            contents.sample_rate_hz, contents.rate_guess = table.stated_rate_hz, None
    else:
        contents = table_contents(table, request, str(path))
    contents.center_frequency_hz = layout.center_frequency_hz
    contents.warnings += notes
    return contents


class _Spool:
    """Rows of numbers, in memory while they are few and else in a temporary file."""

    def __init__(self, width: int, dtype: type) -> None:
        self._width, self._dtype, self._count = width, np.dtype(dtype), 0
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        self.filled = (0, 0)
        """Without the rows at either end in which an oscilloscope gives a time and no value."""

    def append(self, rows: np.ndarray) -> None:
        rows[np.abs(rows.real) >= _OUT_OF_RANGE] = np.nan
        (filled,) = np.nonzero(np.isfinite(rows[:, min(self._width - 1, 1) :]).any(axis=1))
        if filled.size:
            start = self.filled[0] if self.filled[1] else self._count + int(filled[0])
            self.filled = (start * (self._width > 1), self._count + int(filled[-1]) + 1)
        self._file.write(np.ascontiguousarray(rows, self._dtype).data)
        self._count += len(rows)

    def rows(self, first: int, count: int) -> np.ndarray:
        size = self._width * self._dtype.itemsize
        with self._lock:
            self._file.seek(first * size)
            data = self._file.read(count * size)
        return np.frombuffer(data, self._dtype).reshape(-1, self._width)


def _tidy(text: str) -> str:
    text = text.replace("\u2212", "-").replace("\xa0", " ")
    if "np." in text:  # numpy's repr of a number
        text = re.sub(r"np\.\w+\((.*?)\)", r"\1", text)
    if " + " in text or " - " in text:  # MATLAB prints 0.3 + 0.4i
        text = re.sub(r"(?<=[\dN]) ([+-]) +(?=[\d.N])", r"\1", text)
    if "(" in text and re.search(
        r"\([-+.\deE]+, ?[-+.\d]", text[: 2**16]
    ):  # C++ and Octave print (0.3,0.4)
        text = re.sub(r"\(([-+.\deE]+), ?\+?([-+.\deE]+)\)", r"\1+\2j", text).replace("+-", "-")
    return text


def _rows(
    pieces: Iterator[str], layout: Layout, origin: str, notes: list[str]
) -> Iterator[np.ndarray]:
    """Unreadable lines are an error, unless no samples follow them."""
    line_number, unread = layout.first_line + 1, []
    for text in pieces:
        rows = _quickly(text, layout)
        if rows is None:
            values = []
            for index, line in enumerate(text.split("\n"), line_number):
                if is_blank_or_comment(line):
                    continue
                try:
                    row = _slowly(line, layout)
                except InputError as error:
                    unread.append(f"{origin}, line {index}: {error}")
                    if len(unread) <= _MAX_FOOTER_LINES:
                        continue
                if unread:
                    raise InputError(unread[0])
                values.append(row)
            rows = np.array(values, complex).reshape(-1, len(layout.columns))
            rows = rows if layout.is_complex else rows.real
        elif unread and rows.size:
            raise InputError(unread[0])
        line_number += text.count("\n")
        if rows.size:
            yield rows
    if len(unread) == 1:
        notes.append(
            f"The last line of {origin} is cut short or holds no sample, and was left out."
        )
    elif unread:
        notes.append(
            f"The last {len(unread)} lines of {origin} hold no samples, and were left out."
        )


def _quickly(text: str, layout: Layout) -> np.ndarray | None:
    """The rows by numpy's parser, or None if a line needs a closer look."""
    if layout.width == 1 and not layout.is_complex and (rows := whole_numbers(text)) is not None:
        return rows
    if layout.delimiter != ",":
        text = text.replace(",", ".")
    if layout.is_complex:
        text = text.replace("i", "j").replace("+-", "-")
    every = layout.delimiter is None and len(layout.columns) == layout.width
    lines = text.split("\n")
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        rows = np.loadtxt(
            lines,
            complex if layout.is_complex else float,
            comments=None,
            delimiter=layout.delimiter,
            usecols=None if every else layout.columns,
            ndmin=2,
            quotechar='"',
        )
        # With usecols, numpy does not notice a line that holds too many values.
        if layout.delimiter:
            marks = next(filter(None, lines), "").count(layout.delimiter)
            if text.count(layout.delimiter) != marks * len(rows):
                return None
        if rows.shape[1] == len(layout.columns):
            return rows
    return None


def _slowly(line: str, layout: Layout) -> list[complex]:
    cells = split(line, layout.delimiter)
    count = line.count(layout.delimiter) + 1 if layout.delimiter else len(cells)
    surplus = [cell for cell in cells[layout.width :] if re.match(r"[-+.]*\d", cell)]
    if count <= layout.columns[-1] or (surplus and layout.columns[0] == 0):
        raise InputError(f"{len(cells)} values in {layout.width} columns. Correct or remove it.")
    row = [number(cells[n] if n < len(cells) else "") for n in layout.columns]
    if not layout.is_complex and any(value.imag for value in row):
        raise InputError("a complex number among real ones. Write all of them as complex numbers.")
    return row


def _wide(pieces: Iterator[str], request: Request, path: Path) -> Contents:
    """A vector on one line, I and Q on two, or one buffer on each."""
    if path.stat().st_size > MAX_WIDE_BYTES:
        raise InputError(
            f"{path} has its samples along its lines, and is larger than the limit of "
            f"{MAX_WIDE_BYTES // 2**20} MiB for that. Save one sample a line."
        )
    rows = []
    for line in (line for text in pieces for line in text.split("\n")):
        if is_blank_or_comment(line):
            continue
        if "." not in line and re.search(r"\d,\d+(?:[eE][+-]?\d+)?[;\t ]", line):
            line = line.replace(",", ".")
        cells = re.sub(r'[,;"\[\]]', " ", line.replace("i", "j").replace("+-", "-"))
        try:
            with warnings.catch_warnings(action="ignore"):
                rows.append(np.loadtxt([cells], complex if "j" in cells else float, ndmin=1))
            if line.lstrip().startswith("[["):  # a list of lists
                rows[-1:] = rows[-1].reshape(line.count("[") - 1, -1)
        except ValueError:
            if rows or len(line) > 500:
                raise InputError(
                    f"{path}: {line!r:.40} is not a row of numbers. Correct it."
                ) from None
    # pandas puts the numbers of the columns above, and those of the rows in front.
    if len(rows) > 1 and np.array_equal(rows[0], np.arange(rows[0].size)):
        rows = [row[row.size - rows[0].size :] for row in rows[1:]]
    if len({row.size for row in rows}) != 1:
        raise InputError(f"{path} has lines of different lengths. Give one sample a line.")
    array = np.array(rows)
    return array_contents(lambda: array, request, str(path))
