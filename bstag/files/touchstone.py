"""The lines of a Touchstone file as a table of numbers, with its options and keywords."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bstag.errors import InputError
from bstag.files.notes import note
from bstag.files.text import read_text
from bstag.files.units import parse_complex
from bstag.typing import FloatArray

MAX_POINTS = 200_001
"""Twice the longest sweep of a laboratory analyser."""
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

_NOISE_COLUMNS = 5
_MAX_MIXED_PORTS = 4
_MAX_LINES = 4 * MAX_POINTS


@dataclass
class Sweep:
    """What the lines of a file say."""

    ports: int = 0
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    port_impedances: list[complex] = field(default_factory=list)
    """Of port 1, which a field solver gives in a comment after each row."""
    waves: str | None = None
    """``power``, ``pseudo`` or ``traveling``, if a comment says how S is defined."""
    references: list[complex] = field(default_factory=list)
    table: FloatArray = field(default_factory=lambda: np.empty((0, 3)))
    """One row for each frequency."""


def read_sweep(path: Path) -> Sweep:
    suffix = re.fullmatch(r"\.[syz](\d{1,3})p", path.suffix, re.IGNORECASE)
    sweep = Sweep(int(suffix[1]) if suffix else 0)
    rows = _scan(read_text(path), sweep, path)
    sweep.options = {"unit": "ghz", "parameter": "s", "format": "ma", "r": "50"} | sweep.options
    sweep.table = _table(rows, sweep, path)
    if stated := sweep.keywords.get("reference"):
        sweep.references = [*map(complex, _numbers(stated, path, "the reference"))]
    elif sweep.options["r"] or sweep.port_impedances:
        try:
            sweep.references = [
                parse_complex(word, "Ω") for word in sweep.options["r"].split()
            ] or [50]
        except InputError as error:
            raise InputError(f"{path}, the reference on the # line: {error}") from None
    else:
        raise InputError(f"{path} has no number after R on its # line. Write the reference: R 50.")
    if not sweep.references or not all(0 < z.real < 1e12 for z in sweep.references):
        raise InputError(f"{path}: the reference resistance is not above 0. Correct the # line.")
    return sweep


def _scan(text: str, sweep: Sweep, path: Path) -> list[tuple[int, list[float]]]:
    """The number and the values of each line of data. All else goes into ``sweep``."""
    text = text.replace("\xa0", " ")
    rows, keyword, has_options = [], "", False
    for number, whole in enumerate(text.split("\n"), start=1):
        line, _, comment = (part.strip() for part in whole.lower().partition("!"))
        if port := re.match(r"port impedance\s*([\d.,e+-]+\s+[\d.,e+-]+)", comment):
            parts = _numbers(port[1], path, f"line {number}")
            sweep.port_impedances.append(complex(*parts[:2]))
        elif waves := re.search(r"(power|pseudo|travel)(?:l?ing)?[ -](?:waves?\b|def)", comment):
            sweep.waves = waves[1].replace("travel", "traveling")
        if heading := re.match(r"\[(.*?)\](.*)", line):
            keyword = " ".join(heading[1].split())
            sweep.keywords[keyword] = heading[2].strip()
        elif not line or keyword in ("begin information", "noise data", "end"):
            continue
        elif line.startswith("#"):
            options = _options(line, path)
            if has_options and sweep.options != options:
                raise InputError(f"{path} has two different # lines. Keep the one that is right.")
            sweep.options, has_options = options, True
        elif keyword in ("reference", "mixed-mode order") and len(sweep.keywords[keyword]) < 200:
            sweep.keywords[keyword] += f" {line}"
        elif not has_options:
            raise InputError(
                f"{path} is not a Touchstone file: line {number} comes before an option line "
                "such as '# MHz S RI R 50'. Add that line, or begin comments with '!'."
            )
        else:
            rows.append((number, _numbers(line, path, f"line {number}")))
        if len(rows) > _MAX_LINES:
            raise _too_long(path)
    return rows


def _options(line: str, path: Path) -> dict[str, str]:
    """The items of the option line, in any order."""
    options = {}
    value = r"\(?[\d.,]+(?:e[+-]?\d+)?(?:[+-]j?[\d.,]+(?:e[+-]?\d+)?[ij]?)?\)?"
    if reference := re.search(rf"\br(?![a-z])\s*=?((?:\s*{value}){{0,4}}+)\s*(?:ohms?|ω)?", line):
        options["r"] = reference[1].strip()
        line = f"{line[: reference.start()]} {line[reference.end() :]}"
    items = {"unit": tuple(HERTZ), "parameter": ("s", "y", "z"), "format": ("ri", "ma", "db")}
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
        # Microsoft's C library prints −∞ as -1.#INF.
        words = (
            [re.sub(r"1[.,]#inf\d*|∞", "inf", w) for w in words]
            if "#" in line or "∞" in line
            else words
        )
        return [float(word.replace(",", ".")) for word in words]
    except ValueError:
        raise InputError(
            f"{path}, {where} is not a row of numbers: {line!r:.60}. Correct or remove it."
        ) from None


def _table(rows: list[tuple[int, list[float]]], sweep: Sweep, path: Path) -> FloatArray:
    if not rows:
        raise InputError(f"{path} holds no data. Save the sweep again.")
    keywords, first = sweep.keywords, rows[0][1]
    stated = keywords.get("number of ports", "")
    guessed = 1 if len(first) <= 3 else 2
    ports = int(stated) if stated.isdecimal() and len(stated) < 4 else sweep.ports or guessed
    if not 1 <= ports <= (_MAX_MIXED_PORTS if "mixed-mode order" in keywords else 2):
        raise InputError(f"{path} has {ports} ports. Export the port that you need as .s1p.")
    if len(first) in (5, 7, 9) and all(len(row) == len(first) for _, row in rows):
        # Analysers that measure one way only write S11 and S21, or pad a one-port with zeros.
        is_padded = not any(any(row[3:]) for _, row in rows) and sweep.options["parameter"] == "s"
        is_half = len(first) == 5 and len(rows) > 1 and sweep.options["parameter"] == "s"
        if (is_padded and ports == 1) or (is_half and "version" not in keywords):
            if not is_padded:
                note(f"{path} has five columns. The first three were taken for frequency and S11.")
            ports, rows = 1, [(number, row[:3]) for number, row in rows]
    triangle = keywords.get("matrix format") in ("lower", "upper")
    sweep.ports, width = ports, 1 + (ports * (ports + 1) if triangle else 2 * ports**2)

    table: list[list[float]] = []
    pending: list[float] = []
    last_other = max(
        (n for n, (_, row) in enumerate(rows) if len(row) != _NOISE_COLUMNS), default=-1
    )
    for index, (number, row) in enumerate(rows):
        if ports == 2 and table and not pending and index > last_other and row[0] <= table[-1][0]:
            break  # noise data
        pending += row
        # Version 1 wraps a row only between pairs, so that a row which was cut short shows.
        following = rows[index + 1][1] if index + 1 < len(rows) else []
        in_pairs = len(pending) % 2 == 1 and len(following) % 2 == 0
        if len(pending) < width and following and (in_pairs or "version" in keywords):
            continue
        if len(pending) != width:
            raise InputError(
                f"{path}, line {number} has {len(pending)} numbers, but a {ports}-port row has "
                f"{width}. The file is cut short or has the wrong extension; save it again."
            )
        if not all(map(math.isfinite, pending)):
            _zero_magnitudes(pending, sweep, f"{path}, line {number}")
        table.append(pending)
        pending = []
    if len(table) > MAX_POINTS:
        raise _too_long(path)
    if keywords.get("number of frequencies", str(len(table))).lstrip("0") != str(len(table)):
        raise InputError(
            f"{path} promises {keywords['number of frequencies']:.20} frequencies but holds "
            f"{len(table)}. It may be cut short; save it again."
        )
    if not all(0 <= row[0] < 1e15 for row in table):
        raise InputError(f"{path} holds an impossible frequency. Check its first column.")
    return np.array(table)


def _zero_magnitudes(row: list[float], sweep: Sweep, place: str) -> None:
    """−∞ dB is a magnitude of 0, whose angle may be anything. No other value may be infinite."""
    for index in range(1, len(row), 2):
        if sweep.options["format"] == "db" and row[index] == -math.inf:
            row[index : index + 2] = -1e4, 0
    if not all(map(math.isfinite, row)):
        raise InputError(f"{place} holds NaN or infinity. Remove it, or measure again.")


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_POINTS} rows. Export fewer points.")
