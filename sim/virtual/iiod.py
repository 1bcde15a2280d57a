"""The text protocol of iiod 0.x, served on 127.0.0.1.

A command is one line. An answer begins with a number on a line of its own: a length, or a
negative Linux error number. Each buffer has its own connection.
"""

import contextlib
import re
import socket
import socketserver
import threading
from typing import BinaryIO, Protocol, cast

# The wire carries Linux's numbers on every host.
ENOENT, EIO, ENXIO, EBADF, ENOMEM, EACCES, EBUSY, ENODEV, EINVAL = 2, 5, 6, 9, 12, 13, 16, 19, 22

_VERSION = b"0.25.virtual\n"  # the tag has exactly seven characters
_MAX_LINE = 1024
_MAX_ATTRIBUTE_BYTES = 2**16
_MAX_BUFFER_BYTES = 2**24
_NUMBER = re.compile(r"[0-9]{1,12}")


class Refusal(Exception):
    """A command fails with this error number."""

    def __init__(self, number: int) -> None:
        self.number = number


class Stream(Protocol):
    """An open buffer."""

    def read(self, size: int) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class Backend(Protocol):
    """The devices served. ``place`` is empty, DEBUG, BUFFER, or a channel: INPUT voltage0."""

    def xml(self) -> str: ...
    def read(self, device: str, place: str, name: str) -> str: ...
    def write(self, device: str, place: str, name: str, value: str) -> None: ...
    def set_buffer_count(self, device: str, count: int) -> None: ...
    def open(self, device: str, samples: int, mask: int, cyclic: bool) -> Stream: ...


class Session:
    """One client's conversation. ``lock`` gives it the backend to itself for each call."""

    def __init__(
        self, backend: Backend, lock: threading.Lock, source: BinaryIO, sink: BinaryIO
    ) -> None:
        self._backend, self._lock, self._source, self._sink = backend, lock, source, sink
        self._streams: dict[str, tuple[Stream, str]] = {}

    def serve(self) -> None:
        """Answer until the client leaves, or until its commands can no longer be told apart."""
        try:
            while (line := self._source.readline(_MAX_LINE)).endswith(b"\n"):
                if words := line.decode("ascii", "replace").split():
                    try:
                        self._sink.write(self._answer([words[0].upper(), *words[1:]]))
                    except Refusal as refusal:
                        self._sink.write(b"-%d\n" % refusal.number)
        except (EOFError, OSError):
            pass
        finally:
            with self._lock:
                for stream, _ in self._streams.values():
                    stream.close()

    def _answer(self, words: list[str]) -> bytes:
        match words:
            case ["EXIT" | "QUIT"]:
                raise EOFError
            case ["VERSION"]:
                return _VERSION
            case ["PRINT"]:
                return _counted(self._backend.xml().encode())
            case ["TIMEOUT", milliseconds]:
                _number(milliseconds)
            case ["GETTRIG", _]:
                raise Refusal(ENOENT)
            case ["READ", device, *place, name]:
                with self._lock:
                    value = self._backend.read(device, " ".join(place), name)
                return _counted(value.encode() + b"\0")
            case ["WRITE", device, *place, name, size]:
                data = self._take(_number(size), _MAX_ATTRIBUTE_BYTES)
                value = data.partition(b"\0")[0].decode("ascii", "replace").strip()
                with self._lock:
                    self._backend.write(device, " ".join(place), name, value)
                return b"%d\n" % len(data)
            case ["SET", device, "BUFFERS_COUNT", count]:
                with self._lock:
                    self._backend.set_buffer_count(device, _number(count))
            case ["OPEN", device, samples, mask, *flags] if flags in ([], ["CYCLIC"]):
                if not re.fullmatch(r"[0-9a-fA-F]{8}", mask):
                    raise Refusal(EINVAL)
                with self._lock:
                    stream = self._backend.open(
                        device, _number(samples), int(mask, 16), bool(flags)
                    )
                self._streams[device] = stream, mask
            case ["CLOSE", device]:
                with self._lock:
                    self._stream(device).close()
                del self._streams[device]
            case ["READBUF", device, size]:
                with self._lock:
                    data = self._stream(device).read(_buffer_size(size))
                return b"%d\n%s\n%s" % (len(data), self._streams[device][1].encode(), data)
            case ["WRITEBUF", device, size]:
                stream, length = self._stream(device), _buffer_size(size)
                self._sink.write(b"0\n")
                data = self._take(length, _MAX_BUFFER_BYTES)
                with self._lock:
                    stream.write(data)
                return b"%d\n" % length
            case _:
                # Also ZPRINT and BINARY: newer clients then fall back on this protocol.
                raise Refusal(EINVAL)
        return b"0\n"

    def _stream(self, device: str) -> Stream:
        if device not in self._streams:
            raise Refusal(EBADF)
        return self._streams[device][0]

    def _take(self, size: int, limit: int) -> bytes:
        if size > limit:
            self._sink.write(b"-%d\n" % ENOMEM)
        elif len(data := self._source.read(size)) == size:
            return data
        raise EOFError


class Server(socketserver.ThreadingTCPServer):
    """Serves a backend from background threads until it is closed. Port 0 takes a free one."""

    allow_reuse_address = True

    def __init__(self, backend: Backend, port: int = 0) -> None:
        self.backend = backend
        self.lock = threading.Lock()
        self.connections: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _Handler)
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def process_request(self, request: socket.socket, client_address: object) -> None:  # type: ignore[override]
        self.connections.add(request)
        super().process_request(request, client_address)

    def close(self) -> None:
        """Drop every client, as unplugging would."""
        self.shutdown()
        for connection in list(self.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()


class _Handler(socketserver.StreamRequestHandler):
    server: Server
    disable_nagle_algorithm = True  # or every short answer waits 40 ms

    def handle(self) -> None:
        source, sink = cast(BinaryIO, self.rfile), cast(BinaryIO, self.wfile)
        try:
            Session(self.server.backend, self.server.lock, source, sink).serve()
        finally:
            self.server.connections.discard(self.request)


def _counted(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)


def _number(word: str) -> int:
    if not _NUMBER.fullmatch(word):
        raise Refusal(EINVAL)
    return int(word)


def _buffer_size(word: str) -> int:
    if not 0 < (size := _number(word)) <= _MAX_BUFFER_BYTES:
        raise Refusal(EINVAL)
    return size
