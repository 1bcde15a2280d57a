"""The wire protocol's frames and messages, with no input or output (docs/wire-protocol.md)."""

import re
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from pathlib import Path

from cobs import cobs

FIRMWARE_SOURCE = Path(__file__).with_name("firmware")


def header_constants(name: str) -> dict[str, int]:
    """The integers that one of the firmware's C headers defines."""
    text = (FIRMWARE_SOURCE / name).read_text(encoding="utf-8")
    return {key: int(value, 0) for key, value in re.findall(r"#define (\w+) (\d\w*)", text)}


_WIRE = header_constants("wire.h")

VERSION = _WIRE["WIRE_VERSION"]
BAUD = _WIRE["WIRE_BAUD"]
SAFE_STATE = _WIRE["WIRE_SAFE_STATE"]
MAX_CHUNK = _WIRE["WIRE_MAX_CHUNK"]
MAX_FRAME = _WIRE["WIRE_MAX_FRAME"]
REPLY_BIT = _WIRE["WIRE_REPLY_BIT"]
HALT = bytes([_WIRE["WIRE_HALT_BYTE"]]) * _WIRE["WIRE_HALT_RUN"]


class Command(IntEnum):
    NONE = _WIRE["WIRE_COMMAND_NONE"]
    STATUS = _WIRE["WIRE_COMMAND_STATUS"]
    SET = _WIRE["WIRE_COMMAND_SET"]
    WRITE = _WIRE["WIRE_COMMAND_WRITE"]
    VERIFY = _WIRE["WIRE_COMMAND_VERIFY"]
    PLAY = _WIRE["WIRE_COMMAND_PLAY"]
    STOP = _WIRE["WIRE_COMMAND_STOP"]


class Result(IntEnum):
    OK = _WIRE["WIRE_RESULT_OK"]
    BOOTED = _WIRE["WIRE_RESULT_BOOTED"]
    BAD_FRAME = _WIRE["WIRE_RESULT_BAD_FRAME"]
    BAD_VERSION = _WIRE["WIRE_RESULT_BAD_VERSION"]
    BAD_COMMAND = _WIRE["WIRE_RESULT_BAD_COMMAND"]
    BAD_ARGUMENT = _WIRE["WIRE_RESULT_BAD_ARGUMENT"]
    BAD_PATTERN = _WIRE["WIRE_RESULT_BAD_PATTERN"]


class Flag(IntFlag):
    PLAYING = _WIRE["WIRE_FLAG_PLAYING"]
    LOOPING = _WIRE["WIRE_FLAG_LOOPING"]
    EMULATED = _WIRE["WIRE_FLAG_EMULATED"]


_CRC = struct.Struct("<I")
_REPLY_HEADER_SIZE = 4


@dataclass(frozen=True)
class Reply:
    """A frame from the board. The fields are plain integers: another version may have more."""

    version: int
    command: int
    sequence: int
    result: int
    body: bytes


def encode_frame(payload: bytes) -> bytes:
    """The payload and its CRC-32, COBS-encoded between two zeros.

    The first zero ends whatever noise came before.
    """
    return b"\0" + bytes(cobs.encode(payload + _CRC.pack(zlib.crc32(payload)))) + b"\0"


def encode_request(command: int, sequence: int, arguments: bytes = b"") -> bytes:
    """A whole frame for the board.

    >>> encode_request(Command.SET, 7, bytes([5])).hex(" ")
    '00 09 01 02 07 05 5f 0e 57 a5 00'
    """
    return encode_frame(bytes([VERSION, command, sequence]) + arguments)


class ReplyParser:
    """Finds replies in bytes that arrive in pieces of any size, among any noise."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Reply | None]:
        """The frames that this data completes, with None for each one that is no valid reply."""
        *frames, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[: MAX_FRAME + 1]
        return [_decode_reply(frame) for frame in frames if frame]


def _decode_reply(frame: bytes) -> Reply | None:
    if len(frame) > MAX_FRAME:
        return None
    try:
        data = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    payload, crc = data[: -_CRC.size], data[-_CRC.size :]
    if len(payload) < _REPLY_HEADER_SIZE or crc != _CRC.pack(zlib.crc32(payload)):
        return None
    version, command, sequence, result = payload[:_REPLY_HEADER_SIZE]
    if not command & REPLY_BIT:
        return None
    return Reply(version, command ^ REPLY_BIT, sequence, result, payload[_REPLY_HEADER_SIZE:])
