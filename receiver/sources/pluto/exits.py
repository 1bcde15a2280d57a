"""Signals, as a process that has a transmitter switched on must treat them."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

# A closed terminal sends SIGHUP. SIGBREAK is Ctrl-Break on Windows.
_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_CONSOLE_ENDINGS = (
    2,
    5,
    6,
)  # Windows' events for closing the window, logging off and shutting down


@contextmanager
def endings_unwind() -> Iterator[None]:
    """Signals that would end the process on the spot raise SystemExit instead."""

    def leave(number: int, _: Any) -> None:
        raise SystemExit(128 + number)

    with _handled([n for n in _ENDINGS if signal.getsignal(n) == signal.SIG_DFL], leave):
        yield


@contextmanager
def before_console_closes(action: Callable[[], None]) -> Iterator[None]:
    """On Windows, run ``action`` in another thread when the console is closed.

    The process is ended as soon as its handlers have returned. Python's own only notes the signal,
    so no ``finally`` and no ``atexit`` would run.
    """

    def handler(event: int) -> bool:
        if event in _CONSOLE_ENDINGS:
            action()
        return False  # the other handlers see the event too

    _set_console_handler(handler, True)
    try:
        yield
    finally:
        _set_console_handler(handler, False)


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


def _set_console_handler(handler: Callable[[int], bool], add: bool) -> None:
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_as_callback(handler), add)


if sys.platform == "win32":
    # The cache keeps the callback alive, and gives its removal the address that was added.
    _as_callback = cache(ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint))
