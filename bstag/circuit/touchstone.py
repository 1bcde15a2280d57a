"""Touchstone files as instruments and people write them.

scikit-rf would try to unpickle a file that it is given by name, and misreads several layouts
without a sign. So the text is checked here, and scikit-rf converts only the checked numbers.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bstag.errors import InputError
from bstag.files.settings import Settings
from bstag.files.text import read_text
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray, FloatArray

MAX_POINTS = 200_001
"""Twice the longest sweep of a laboratory analyser."""
MAX_REFLECTION = 1.2
"""A passive load measures a percent or two above 1. Far more is a wrong format or calibration."""

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_NOISE_COLUMNS = 5
_REPEAT_TOLERANCE = 0.02  # segmented sweeps measure their joints twice; the two are averaged
_RANGE_ROUNDING = 1e-9  # instruments write 110 GHz as 109.999999992
_SLOPE_SPAN, _SLOPE_POINTS = 0.002, 5  # a slope is fitted over ±0.2 %, and at least five points


class Reflection(Settings):
    """A measured one-port: S11 against a real reference, at ascending frequencies."""

    source: str = "the measurement"
    reference_ohm: float = Field(50.0, gt=0)
    frequency_hz: tuple[float, ...] = Field(min_length=1, max_length=MAX_POINTS, repr=False)
    s11_re: tuple[float, ...] = Field(repr=False)
    s11_im: tuple[float, ...] = Field(repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.frequency_hz) == len(self.s11_re) == len(self.s11_im):
            raise InputError("frequency_hz, s11_re and s11_im differ in length. Make them equal.")
        if np.any(np.diff(self.frequency_hz) <= 0):
            raise InputError("frequency_hz does not ascend. Sort the points.")
        return self

    @property
    def span(self) -> str:
        """The frequency range, for messages."""
        ends = (format_quantity(self.frequency_hz[end], "Hz", 7) for end in (0, -1))
        return " to ".join(dict.fromkeys(ends))

    def s11(self, frequency_hz: ArrayLike) -> ComplexArray:
        """S11, linear between the points. A frequency outside them is refused."""
        wanted = np.asarray(frequency_hz, float)
        low, high = self.frequency_hz[0], self.frequency_hz[-1]
        outside = (wanted < low * (1 - _RANGE_ROUNDING)) | (wanted > high * (1 + _RANGE_ROUNDING))
        if np.any(outside):
            raise InputError(
                f"{format_quantity(wanted[outside][0], 'Hz', 7)} is outside the range of "
                f"{self.source}, {self.span}. Choose a frequency inside it, or measure more widely."
            )
        points = np.array(self.s11_re) + 1j * np.array(self.s11_im)
        s11 = np.asarray(np.interp(wanted, self.frequency_hz, points))
        if (largest := np.abs(s11).max()) > MAX_REFLECTION:
            raise InputError(
                f"{self.source} has |S11| = {largest:.3g}, which no passive load has. "
                "Check the calibration, and the format (RI, MA or DB) on the file's # line."
            )
        return s11

    def impedance_ohm(self, frequency_hz: ArrayLike) -> ComplexArray:
        """Z = R·(1 + S11) / (1 − S11); very large, not infinite, for an open circuit."""
        s11 = self.s11(frequency_hz)
        return np.asarray(self.reference_ohm * (1 + s11) / np.where(s11 == 1, 1e-15, 1 - s11))

    def slope_ohm_s(self, frequency_hz: float) -> complex:
        """dZ/dω, from a fit that averages the noise of neighbouring points; 0 for one point."""
        offset = np.array(self.frequency_hz) / frequency_hz - 1
        s11 = complex(self.s11(frequency_hz))
        if offset.size == 1 or s11 == 1:
            return 0j
        count = max(_SLOPE_POINTS, np.count_nonzero(np.abs(offset) < _SLOPE_SPAN))
        near = np.argsort(np.abs(offset))[:count]
        points = (np.array(self.s11_re) + 1j * np.array(self.s11_im))[near]
        reach = np.abs(offset[near]).max()
        powers = np.vander(offset[near] / reach, min(4, near.size), increasing=True)
        per_omega = np.linalg.lstsq(powers, points)[0][1] / (reach * 2 * np.pi * frequency_hz)
        return complex(2 * self.reference_ohm * per_omega / (1 - s11) ** 2)


@dataclass
class _Contents:
    """What the lines of a file say."""

    ports: int | None
    options: dict[str, str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)
    port_impedances: list[complex] = field(default_factory=list)


def read_touchstone(path: str | Path) -> Reflection:
    """Read a one-port, or port 1 of a two-port, from a Touchstone file of version 1 or 2."""
    from skrf.network import y2s, z2s

    path = Path(path)
    contents = _scan(read_text(path), path)
    table = _table(contents, path)
    assert contents.options is not None
    options = {"unit": "ghz", "parameter": "s", "format": "ma", "r": "50"} | contents.options
    references = _numbers(contents.keywords.get("reference") or options["r"], path, "the reference")
    if not references or min(references) <= 0:
        raise InputError(f"{path}: the reference resistance is not above 0. Correct the # line.")

    first, second = table[:, 1::2], table[:, 2::2]
    with np.errstate(over="ignore", invalid="ignore"):
        size = 10 ** (first / 20) if options["format"] == "db" else first
        polar = size * np.exp(1j * np.radians(second))
    values = first + 1j * second if options["format"] == "ri" else polar
    if not np.all(np.abs(values) < 1e100):
        raise InputError(f"{path} holds absurdly large values. Check the format on its # line.")
    # A triangle of a symmetric matrix has three entries. Port 1 is the same in either order.
    entries = {1: [0], 3: [0, 1, 1, 2], 4: [0, 1, 2, 3]}[values.shape[1]]
    ports = 1 if len(entries) == 1 else 2
    matrices = values[:, entries].reshape(-1, ports, ports)

    if options["parameter"] != "s":
        # Version 1 stores Z/R and Y·R; version 2 stores ohms and siemens.
        z0 = np.resize(references, ports) if "version" in contents.keywords else np.ones(ports)
        try:
            matrices = (z2s if options["parameter"] == "z" else y2s)(matrices, z0)
        except np.linalg.LinAlgError:
            raise InputError(f"{path} is not a passive network. Check the file.") from None
    s11 = matrices[:, 0, 0]
    if options["parameter"] == "s" and len(contents.port_impedances) == len(s11):
        # Field solvers give each row's own reference in a comment.
        z = np.array(contents.port_impedances) * (1 + s11)
        s11 = (z - references[0] * (1 - s11)) / (z + references[0] * (1 - s11))

    frequency_hz, order, place = np.unique(table[:, 0], return_index=True, return_inverse=True)
    clash = np.abs(s11 - s11[order][place]) > _REPEAT_TOLERANCE
    if clash.any():
        raise InputError(
            f"{path} has different values for the frequency {table[clash][0, 0]:g}. "
            "Keep one sweep in a file, and write enough digits of each frequency."
        )
    s11 = (np.bincount(place, s11.real) + 1j * np.bincount(place, s11.imag)) / np.bincount(place)
    return Reflection(
        source=path.name,
        reference_ohm=references[0],
        frequency_hz=(frequency_hz * _HERTZ[options["unit"]]).tolist(),
        s11_re=s11.real.tolist(),
        s11_im=s11.imag.tolist(),
    )


def _scan(text: str, path: Path) -> _Contents:
    suffix = re.fullmatch(r"\.[syz](\d+)p", path.suffix, re.IGNORECASE)
    contents = _Contents(ports=int(suffix[1]) if suffix else None)
    keyword = ""
    for number, whole in enumerate(text.split("\n"), start=1):
        line, _, comment = (part.strip() for part in whole.lower().partition("!"))
        if port := re.match(r"port impedance\s*([\d.,e+-]+\s+[\d.,e+-]+)", comment):
            contents.port_impedances.append(complex(*_numbers(port[1], path, f"line {number}")))
        if heading := re.match(r"\[(.*?)\](.*)", line):
            keyword = " ".join(heading[1].split())
            contents.keywords[keyword] = heading[2].strip()
        elif not line or keyword in ("begin information", "noise data", "end"):
            continue
        elif line.startswith("#"):
            options = _options(line, path)
            if contents.options not in (None, options):
                raise InputError(f"{path} has two different # lines. Keep the one that is right.")
            contents.options = options
        elif keyword == "reference":
            contents.keywords[keyword] += f" {line}"
        elif contents.options is None:
            raise InputError(
                f"{path} is not a Touchstone file: line {number} comes before an option line "
                "such as '# MHz S RI R 50'. Add that line, or begin comments with '!'."
            )
        else:
            contents.rows.append((number, _numbers(line, path, f"line {number}")))
        if len(contents.rows) > MAX_POINTS:
            raise InputError(f"{path} has more than {MAX_POINTS} rows. Export fewer points.")
    return contents


def _options(line: str, path: Path) -> dict[str, str]:
    """The items of the option line, in any order."""
    options = {}
    if reference := re.search(r"\br\s*=?\s*([\d.,]+(?:e[+-]?\d+)?)\s*(?:ohms?|ω)?", line):
        options["r"] = reference[1]
        line = line.replace(reference[0], " ", 1)
    items = {"unit": tuple(_HERTZ), "parameter": ("s", "y", "z"), "format": ("ri", "ma", "db")}
    for word in line[1:].split():
        item = next((item for item, words in items.items() if word in words), None)
        if item is None or item in options:
            raise InputError(
                f"{path}: cannot use {word!r:.20} on the # line. Write one unit, one of S, Y or Z, "
                "one of RI, MA or DB, and the reference, as in '# MHz S RI R 50'."
            )
        options[item] = word
    return options


def _numbers(line: str, path: Path, where: str) -> list[float]:
    """Numbers between blanks or semicolons, with decimal points or decimal commas."""
    words = line.replace(";", " ").replace("\u2212", "-").split()
    if "." in line or any(word.endswith(",") for word in words):
        if len(words) > 1 and any(re.search(r"\d,\d", word) for word in words):
            raise InputError(f"{path}, {where} mixes decimal points and commas. Use one of them.")
        words = " ".join(words).replace(",", " ").split()
    try:
        numbers = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        raise InputError(
            f"{path}, {where} is not a row of numbers: {line!r:.60}. Correct or remove it."
        ) from None
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{path}, {where} holds NaN or infinity. Remove it, or measure again.")
    return numbers


def _table(contents: _Contents, path: Path) -> FloatArray:
    """One row for each frequency."""
    if not contents.rows:
        raise InputError(f"{path} holds no data. Save the sweep again.")
    keywords = contents.keywords
    stated = keywords.get("number of ports", "")
    guessed = 1 if len(contents.rows[0][1]) <= 3 else 2
    ports = int(stated) if stated.isdecimal() else contents.ports or guessed
    if ports not in (1, 2):
        raise InputError(f"{path} has {ports} ports. Export the port that you need as .s1p.")
    triangle = keywords.get("matrix format") in ("lower", "upper")
    width = 3 if ports == 1 else 7 if triangle else 9

    table: list[list[float]] = []
    pending: list[float] = []
    for index, (number, row) in enumerate(contents.rows):
        is_noise = ports == 2 and table and not pending and row and row[0] <= table[-1][0]
        if is_noise and all(len(rest) == _NOISE_COLUMNS for _, rest in contents.rows[index:]):
            break
        pending += row
        # Only version 2 may wrap a row.
        if len(pending) < width and "version" in keywords and index + 1 < len(contents.rows):
            continue
        if len(pending) != width:
            raise InputError(
                f"{path}, line {number} has {len(pending)} numbers, but a {ports}-port row has "
                f"{width}. The file is cut short or has the wrong extension; save it again."
            )
        table.append(pending)
        pending = []
    if keywords.get("number of frequencies", str(len(table))) != str(len(table)):
        raise InputError(
            f"{path} promises {keywords['number of frequencies']:.20} frequencies but holds "
            f"{len(table)}. It may be cut short; save it again."
        )
    if not all(0 <= row[0] < 1e15 for row in table):
        raise InputError(f"{path} holds an impossible frequency. Check its first column.")
    return np.array(table)
