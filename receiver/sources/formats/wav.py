"""WAV files: I and Q in two channels, or a magnitude in one.

scipy's reader loads or maps the whole file, and refuses one whose recorder was stopped before it
wrote the sizes, so the few header fields are read here.
"""

import struct
from pathlib import Path

from bstag.errors import InputError
from receiver.sources.formats.binary import Encoding, Span, binary_contents
from receiver.sources.formats.contents import Contents

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {
    (_PCM, 8): "u",
    **{(_PCM, bits): "i" for bits in (16, 24, 32)},
    **{(_FLOAT, bits): "f" for bits in (32, 64)},
}
_SIZE_UNKNOWN = 0xFFFFFFFF
_MAX_CHUNKS = 1000
_HEADER_BYTES = 64


def read_wav(path: Path) -> Contents:
    size = path.stat().st_size
    try:
        chunks, start, length = _chunks(path)
        code, channels, rate, _, stride = struct.unpack_from("<HHIIH", chunks[b"fmt "])
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (length,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        elif length == _SIZE_UNKNOWN or size - start >= 2**32:
            length = 0
    except (KeyError, struct.error):
        raise InputError(f"{path} has no complete WAV header. Copy or export it again.") from None
    if channels not in (1, 2):
        raise InputError(
            f"{path} has {channels} audio channels. Save I and Q as two, or a magnitude as one."
        )
    bits = 8 * stride // channels
    if (code, bits) not in _KINDS:
        raise InputError(f"{path} holds compressed audio. Export it as PCM or floating-point WAV.")
    encoding = Encoding(_KINDS[code, bits], bits, channels == 2, zero=128 if bits == 8 else 0)
    stop = min(start + length, size) if length else size
    contents = binary_contents(lambda: path.open("rb"), encoding, [Span(start, stop)], str(path))
    contents.sample_rate_hz = float(rate) or None
    if start + length > size:
        contents.warnings.append(f"{path} is shorter than its header says; the rest is missing.")
    return contents


def _chunks(path: Path) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, and the samples' offset and stated length."""
    chunks: dict[bytes, bytes] = {}
    position = 12
    with path.open("rb") as file:
        for _ in range(_MAX_CHUNKS):
            file.seek(position)
            name, length = struct.unpack("<4sI", file.read(8))
            if name == b"data":
                return chunks, position + 8, length
            chunks[name] = file.read(min(length, _HEADER_BYTES))
            position += 8 + length + length % 2
    raise KeyError(b"data")
