"""States and patterns as people write them."""

import re
from pathlib import Path

import numpy as np

from bstag.errors import InputError
from bstag.files.text import read_text
from bstag.typing import ComplexArray

_SEPARATORS = re.compile(r"[\s,;]+")
_SAME_GAMMA = 0.02  # a table's rounding; beyond it the pattern belongs to another tag


def parse_state(text: str) -> int:
    """A state in decimal, hexadecimal or binary.

    >>> [parse_state(text) for text in ("12", "0x0C", "0b1100", "1.2e+01")]
    [12, 12, 12, 12]
    """
    word = text.strip().strip('"').lower()
    if re.fullmatch(r"0[01]{3,}", word):
        raise InputError(f"the state {text!r} could be decimal or binary: write 0b{word} for bits")
    try:
        # Through float, because numpy.savetxt and spreadsheets write whole numbers so.
        value = float(int(word, 0)) if word.startswith(("0x", "0b")) else float(word)
    except (ValueError, OverflowError):
        value = -1.0
    if value < 0 or not value.is_integer():
        raise InputError(
            f"{text!r:.40} is not a state: write a whole number such as 5, 0x05 or 0b101, "
            "with switch 0 as bit 0"
        )
    return int(value)


def read_pattern(source: str | Path) -> list[int]:
    """The states in a list such as ``0,1,2,3``, or in a file of one column or one row.

    The column may be headed ``state``, and ``#`` starts a comment.

    >>> read_pattern("0, 1, 0xff")
    [0, 1, 255]
    """
    if isinstance(source, str) and re.fullmatch(r"[\s,;\d+\-.a-fxA-FX]*", source):
        try:
            is_file = Path(source).is_file()
        except OSError:  # a long list is too long for a name
            is_file = False
        if not is_file:
            return [parse_state(word) for word in _words(source)]
    lines = (_words(line.partition("#")[0]) for line in read_text(source).split("\n"))
    rows = [(number, words) for number, words in enumerate(lines, 1) if words]
    headers = [i for i, (_, words) in enumerate(rows) if re.fullmatch('(?i)"?states?"?', words[0])]
    if headers and len(rows[headers[0]][1]) == 1:
        rows = rows[headers[0] + 1 :]  # a title may stand above it
    if len(rows) > 1 and any(len(words) > 1 for _, words in rows):
        raise InputError(
            f"{source} is not one column or one row of state numbers. Keep only those, or, "
            "for a table of Γ, name the tag with --tag"
        )
    states = []
    for number, words in rows:
        try:
            states += [parse_state(word) for word in words]
        except InputError as error:
            raise InputError(f"{source}, line {number}: {error}") from None
    return states


def nearest_states(pattern: ComplexArray, gamma: ComplexArray) -> list[int]:
    """The state of a tag, whose states reflect ``gamma``, for each Γ of a pattern.

    >>> nearest_states(np.array([0.501j, -1, 0.5j]), np.array([-1, 0.5j]))
    [1, 0, 1]
    """
    states = []
    for row, value in enumerate(pattern, 1):
        state = int(np.abs(gamma - value).argmin())
        if abs(gamma[state] - value) > _SAME_GAMMA:
            raise InputError(
                f"symbol {row} of the pattern, Γ = {value:.3f}, is no state of this tag (the "
                f"nearest is {gamma[state]:.3f}): name the tag that the pattern was made for"
            )
        states.append(state)
    return states


def _words(text: str) -> list[str]:
    return [word for word in _SEPARATORS.split(text) if word]
