"""Bytes from standard input or a named pipe, whose start can be read more than once."""

import sys
import threading
from collections import deque
from pathlib import Path
from typing import IO

from bstag.errors import InputError

STANDARD_INPUT = Path("-")

HEAD_BYTES = 64 * 2**20
"""The start of a stream that is kept, for detection and acquisition to read again."""

# A radio loses samples while its pipe is full, so the pipe is emptied while the receiver works.
_AHEAD_BYTES = 32 * 2**20
_READ_BYTES = 2**20


def is_pipe(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


class Pipe:
    """A stream that a thread reads ahead. Memory stays under the head plus the read-ahead."""

    def __init__(self, path: Path) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self._head = bytearray()
        self._position = 0
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._ended = self._closed = False
        self._error: OSError | None = None
        self._changed = threading.Condition()
        owned = path != STANDARD_INPUT
        file = path.open("rb", buffering=0) if owned else _standard_input()
        threading.Thread(target=self._fill, args=(file, owned), daemon=True).start()

    def read(self, start: int, size: int) -> bytes:
        """``size`` bytes from the offset ``start``, or fewer if the stream ends."""
        kept = bytes(self._head[start : start + size])
        if len(kept) == size:
            return kept
        if start + len(kept) < self._position:
            raise InputError(
                f"{self.name} cannot be read twice beyond its first {HEAD_BYTES // 2**20} MiB, "
                "and this analysis needs that. Save the samples to a file, and analyse the file."
            )
        skipped = start + len(kept) - self._position
        fresh = self._take(skipped + size - len(kept))
        self._head += fresh[: max(HEAD_BYTES - self._position, 0)]
        self._position += len(fresh)
        return kept + fresh[skipped:]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _take(self, size: int) -> bytes:
        parts = []
        with self._changed:
            while size and self._changed.wait_for(lambda: self._waiting or self._ended):
                if not self._waiting:
                    if self._error:
                        raise self._error
                    break
                part = self._waiting.popleft()
                if len(part) > size:
                    self._waiting.appendleft(part[size:])
                parts.append(part[:size])
                size -= len(parts[-1])
                self._waiting_bytes -= len(parts[-1])
                self._changed.notify_all()
        return b"".join(parts)

    def _fill(self, file: IO[bytes], owned: bool) -> None:
        try:
            while not self._closed and (data := file.read(_READ_BYTES)):
                with self._changed:
                    self._waiting.append(data)
                    self._waiting_bytes += len(data)
                    self._changed.notify_all()
                    self._changed.wait_for(
                        lambda: self._waiting_bytes < _AHEAD_BYTES or self._closed
                    )
        except OSError as error:
            self._error = error
        finally:
            if owned:
                file.close()
            with self._changed:
                self._ended = True
                self._changed.notify_all()


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(
            "- reads samples from standard input, but nothing is piped into it. Put a program in "
            "front, as in `rtl_sdr … - | bstag analyze - --format cu8 …`."
        )
    # Python cannot shut down while a thread waits inside a buffered reader.
    return getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
