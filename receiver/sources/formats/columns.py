"""Which columns of a table are the signal: by their names, and else by what they hold.

Two real columns need not be I and Q. An oscilloscope saves every channel that is switched on, and
one of them is often idle, or shows the logic signal that drives the tag.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bstag.errors import InputError
from bstag.typing import FloatArray
from receiver.sources.formats.contents import Request
from receiver.sources.formats.looks import Look, in_quadrature
from receiver.sources.formats.names import role_of, split_unit

AXIS_ROWS = 4096
_MIN_ROWS = 128
# I and Q leave one receiver, so their noise is alike. These are ratios of its amplitude.
_SAME_NOISE, _OTHER_NOISE = 1.3, 4.0
# A drive of several levels swings this much more than the envelope, and follows it this closely.
_DRIVE_SWING, _DRIVE_CORRELATION = 2.0, 0.3


@dataclass
class Choice:
    """Columns, and how they make up samples."""

    columns: list[int]
    kind: Literal["each", "pairs", "polar"] = "each"
    """A channel from each column, from each I and Q, or from a magnitude and an angle."""
    decibels: bool = False
    radians: float = 1.0
    """Of one unit of the angle."""
    warnings: list[str] = field(default_factory=list)


def is_axis(column: np.ndarray) -> bool:
    """Whether a column counts time or rows: it rises in even steps, but for rounding and gaps."""
    values = np.real(column[:AXIS_ROWS]).astype(float)
    if values.size < 8 or not np.isfinite(values).all() or np.imag(column[:AXIS_ROWS]).any():
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        error = np.abs(values - np.linspace(values[0], values[-1], values.size)).max()
        even = error < 0.01 * (values[-1] - values[0]) and (steps >= 0).all()
        return bool(even or (values.size >= _MIN_ROWS and np.mean(steps > 0) > 0.99))


def axes_of(head: np.ndarray, names: Sequence[str]) -> list[int]:
    """The columns that count time or rows. A table of one column has none."""
    roles = [role_of(name) for name in names]
    return [
        n
        for n, role in enumerate(roles)
        if len(roles) > 1 and role not in ("i", "q") and (role == "time" or is_axis(head[:, n]))
    ]


def choose_columns(
    rows: np.ndarray, names: Sequence[str], axes: Sequence[int], request: Request, origin: str
) -> Choice:
    """``rows`` are excerpts of the table, and a column without a name has ``""``."""
    signals = [n for n in range(len(names)) if n not in axes]
    if sweep := [names[n] for n in axes if role_of(names[n]) == "frequency"]:
        raise InputError(
            f"{origin} is a spectrum or a sweep: it runs over {sweep[0]!r}. Export the samples "
            "over time."
        )
    if not signals or [role_of(name) for name in names] == ["time"]:
        raise InputError(f"{origin} holds only times or row numbers. Export the samples too.")
    labels = _labels(names, signals)
    real = [n for n in signals if not np.nan_to_num(np.imag(rows[:, n])).any()]
    roles = {n: role_of(names[n]) for n in signals}

    def having(role: str) -> list[int]:
        return [n for n in real if roles[n] == role]

    if request.variable is not None:
        chosen = [_column(word, labels, origin) for word in request.variable.split(",")]
        if len(chosen) == 2 and roles[chosen[1]] == "angle":
            return _polar(rows, names, chosen, origin)
        paired = set(chosen) <= set(real) and request.channels != len(chosen) > 1
        return _plain(chosen, paired, names, origin)
    if len(real) < len(signals):
        return Choice([n for n in signals if n not in real])
    if 0 < len(having("i")) == len(having("q")):
        pairs = zip(having("i"), having("q"), strict=True)
        choice = Choice([n for pair in pairs for n in pair], "pairs")
        _doubt_pair(choice, np.real(rows), labels, origin)
        return choice
    if having("angle") and len(signals) - len(having("angle")) == 1 == len(having("angle")):
        return _polar(rows, names, sorted(signals, key=lambda n: roles[n] == "angle"), origin)
    if request.channels and len(signals) in (request.channels, 2 * request.channels):
        return _plain(signals, len(signals) > request.channels, names, origin)
    left = having("magnitude") or [n for n in signals if roles[n] not in ("drive", "angle", "rate")]
    if len(left) == 1 or len(signals) == 1:
        choice = _plain(left or signals, False, names, origin)
        if len(signals) - len(having("rate")) > 1:
            choice.warnings.append(_only(origin, labels, left[0], "by its name"))
        elif roles[choice.columns[0]] in ("i", "q") and rows[:, choice.columns].real.min() < 0:
            choice.warnings.append(
                f"{origin} has only one of I and Q, which was read as an envelope. Export both."
            )
        return choice
    named = any(re.search(r"[^\W\d]", names[n]) for n in (*signals, *axes))
    return _by_content(np.real(rows), left or signals, labels, named, names, origin)


def _labels(names: Sequence[str], signals: list[int]) -> dict[int, str]:
    """What `--variable` calls each column: its name or, if that is blank or repeated, a number."""
    stems = [split_unit(names[n])[0] for n in signals]
    if len({stem.casefold() for stem in stems} - {""}) < len(stems):
        unique = [bool(stem) and not stem.isdecimal() and stems.count(stem) == 1 for stem in stems]
        stems = [stem if unique[n] else str(n + 1) for n, stem in enumerate(stems)]
    return dict(zip(signals, stems, strict=True))


def _column(word: str, labels: dict[int, str], origin: str) -> int:
    def plain(name: str) -> str:
        return re.sub(r"[\s_]", "", split_unit(name)[0].casefold())

    def channel(name: str) -> str:
        return re.sub(r"^(?:channel|chan|ch|c)(\d+|[a-h])v?$", r"\1", plain(name))

    for key in plain, channel:
        if found := [n for n, label in labels.items() if key(label) == key(word)]:
            return found[0]
    if not any(re.search(r"\d", label) for label in labels.values()):
        numbered = {str(number): n for number, n in enumerate(labels, 1)}
        if channel(word) in numbered:
            return numbered[channel(word)]
    raise InputError(
        f"{origin} has no column {word.strip()!r:.40}; it has {_listed(labels)}. Choose among "
        "these with --variable."
    )


def _listed(labels: dict[int, str]) -> str:
    return ", ".join(f"{label:.40}" for label in labels.values())


def _in_decibels(name: str) -> bool:
    return re.search(r"(?i)db(m|v|fs)?\W*$", name) is not None


def _plain(columns: list[int], paired: bool, names: Sequence[str], origin: str) -> Choice:
    decibels = [_in_decibels(names[n]) for n in columns]
    if paired and (len(columns) % 2 or any(decibels)):
        raise InputError(
            f"{origin}: these columns are not pairs of I and Q. Choose one with --variable NAME, "
            "or I and Q with --variable NAME,NAME."
        )
    return Choice(columns, "pairs" if paired else "each", all(decibels))


def _polar(rows: np.ndarray, names: Sequence[str], columns: list[int], origin: str) -> Choice:
    name, angles = names[columns[1]], np.nan_to_num(np.real(rows[:, columns[1]]))
    stated = re.search(r"(?i)(deg|°)|rad", name)
    if stated:
        in_degrees = bool(stated[1])
    elif 1.9 * np.pi < np.ptp(angles) < 2.01 * np.pi or 340 < np.ptp(angles) < 360.1:
        in_degrees = bool(np.ptp(angles) > 340)  # it wraps after a whole turn
    else:
        raise InputError(
            f"{origin}: the angle {name!r} has no unit. Call it '{name} (deg)' or '{name} (rad)', "
            "or choose the magnitude alone with --variable."
        )
    return Choice(
        columns, "polar", _in_decibels(names[columns[0]]), np.pi / 180 if in_degrees else 1
    )


def _only(origin: str, labels: dict[int, str], column: int, reason: str) -> str:
    return (
        f"Of the columns {_listed(labels)} of {origin}, only {labels[column]} was read, as an "
        f"envelope: {reason}. Choose another with --variable NAME, or I and Q with --variable "
        "NAME,NAME."
    )


def _by_content(
    rows: FloatArray,
    columns: list[int],
    labels: dict[int, str],
    named: bool,
    names: Sequence[str],
    origin: str,
) -> Choice:
    """Two nameless columns are I and Q unless they show otherwise. Named ones must show it."""
    rows = rows[np.isfinite(rows[:, columns]).all(axis=1)].astype(float)
    pair = Choice(columns, "pairs") if len(columns) == 2 else None

    def only(column: int, reason: str) -> Choice:
        choice = _plain([column], False, names, origin)
        choice.warnings.append(_only(origin, labels, column, reason))
        return choice

    if len(rows) >= _MIN_ROWS:
        with np.errstate(all="ignore"):
            looks = {n: Look.of(rows[:, n]) for n in columns}
            moving = [n for n in columns if np.ptp(rows[:, n]) > 0]
            copies = [n for n in moving[1:] if np.array_equal(rows[:, n], rows[:, moving[0]])]
            moving = [n for n in moving if n not in copies]
            turning = [
                (a, b) for a in moving for b in moving if a < b and in_quadrature(rows, a, b)
            ]
        quiet, loud = (
            min(look.noise for look in looks.values()),
            max(look.noise for look in looks.values()),
        )
        if len(turning) == 1:
            choice = Choice(list(turning[0]), "pairs")
            if named or not pair:
                first, second = (labels[n] for n in choice.columns)
                choice.warnings.append(
                    f"The columns {first} and {second} of {origin} turn like I and Q, and were "
                    "read so. Choose one alone with --variable NAME."
                )
            return choice
        if len(moving) == 1:
            return only(moving[0], "the rest is constant, or the same") if named else Choice(moving)
        drives = [n for n in moving if looks[n].is_logic]
        rest = [n for n in moving if n not in drives]
        largest = max((looks[n].rms for n in rest), default=0)
        busy = [n for n in rest if not looks[n].is_idle_beside(largest)]
        # A weak tag's envelope is a level with white noise on it, as an idle input's offset is.
        if not any(looks[n].is_offset for n in busy):
            busy += [n for n in rest if looks[n].is_offset and n not in busy]
        distinct = named or not pair or loud > (_SAME_NOISE if drives else _OTHER_NOISE) * quiet
        if len(busy) == 1 and distinct:
            reasons = [
                f"{labels[n]} looks like a logic signal, such as the tag's drive" for n in drives
            ]
            reasons += [f"{labels[n]} looks idle" for n in columns if n not in drives + busy]
            return only(busy[0], ", and ".join(reasons))
        echoed = any(looks[n].is_offset and not looks[n].is_white for n in busy)
        if loud > _OTHER_NOISE * quiet > 0 or (drives and echoed):
            pair = None
    if pair and not named:
        _doubt_pair(pair, rows, labels, origin, nameless=True)
        return pair
    raise InputError(
        f"{origin} has the real columns {_listed(labels)}, so its meaning is ambiguous. Choose a "
        "magnitude with --variable NAME, or I and Q with --variable NAME,NAME."
    )


def _doubt_pair(
    pair: Choice, rows: FloatArray, labels: dict[int, str], origin: str, nameless: bool = False
) -> None:
    """Warn where one of I and Q is an envelope, and the other its drive or bare noise."""
    rows = rows[np.isfinite(rows[:, pair.columns]).all(axis=1)]
    if len(pair.columns) > 2 or len(rows) < _MIN_ROWS:
        return
    looks = {n: Look.of(rows[:, n].astype(float)) for n in pair.columns}
    for envelope, other in pair.columns, pair.columns[::-1]:
        if not looks[envelope].is_offset:
            continue
        if looks[other].is_white and 0 < looks[other].rms < 3 * looks[other].noise:
            kind = "holds only noise"
        elif looks[other].is_logic:
            kind = "looks like a logic signal"
        elif nameless and _drives(rows[:, other], rows[:, envelope]):
            kind = "could be the tag's drive"
        else:
            continue
        pair.warnings.append(
            f"The columns of {origin} were read as I and Q, but {labels[other]} {kind}. If "
            f"{labels[envelope]} is an envelope, add --variable {labels[envelope]}."
        )


def _drives(drive: FloatArray, envelope: FloatArray) -> bool:
    if drive.std() <= _DRIVE_SWING * envelope.std():
        return False
    return bool(abs(np.corrcoef(drive, envelope)[0, 1]) > _DRIVE_CORRELATION)
