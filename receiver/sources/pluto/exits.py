"""Signals, as a process that has a transmitter switched on must treat them."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# A closed terminal sends SIGHUP, and on Windows SIGBREAK.
_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


@contextmanager
def endings_unwind() -> Iterator[None]:
    """Signals that would end the process on the spot raise SystemExit instead."""

    def leave(number: int, _: Any) -> None:
        raise SystemExit(128 + number)

    with _handled([n for n in _ENDINGS if signal.getsignal(n) == signal.SIG_DFL], leave):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """An impatient second Ctrl-C takes effect after the block, not inside it."""
    caught: list[int] = []
    numbers = [n for n in (signal.SIGINT, *_ENDINGS) if signal.getsignal(n) is not None]
    try:
        with _handled(numbers, lambda number, _: caught.append(number)):
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def _handled(numbers: list[Any], handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, old in before.items():
                signal.signal(number, old)
