"""Warnings of the readers of tables, which lie too deep in a call to return them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTORS: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class InputWarning(UserWarning):
    """A file was read on an assumption, or a part of it was left out."""


def note(message: str) -> None:
    """Give a warning to every `collected_notes` around the call, or else to Python's `warnings`."""
    if not _COLLECTORS.get():
        warnings.warn(message, InputWarning, stacklevel=2)
    for notes in _COLLECTORS.get():
        if message not in notes:
            notes.append(message)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """A list that gains the warnings about the files read inside the block.

    >>> with collected_notes() as notes:
    ...     note("a.csv: the column 'x' was not used.")
    >>> notes
    ["a.csv: the column 'x' was not used."]
    """
    notes: list[str] = []
    token = _COLLECTORS.set((*_COLLECTORS.get(), notes))
    try:
        yield notes
    finally:
        _COLLECTORS.reset(token)
