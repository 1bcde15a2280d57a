"""WAV files: I and Q in two channels, or a magnitude in one.

scipy's reader loads or maps the whole file, and trusts sizes that a recorder never updated, so the
few header fields are read here.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np

from bstag.errors import InputError
from receiver.sources.base import MAX_CHANNELS, Block
from receiver.sources.formats.binary import Encoding, Span, binary_contents
from receiver.sources.formats.columns import choose_columns
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.raw import is_signed
from receiver.sources.formats.table import combined

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {
    (_PCM, 8): "u",
    **{(_PCM, bits): "i" for bits in (16, 24, 32)},
    **{(_FLOAT, bits): "f" for bits in (32, 64)},
}
# Programs that write to a pipe cannot know the size, and state 0 or one near these.
_UNKNOWN_SIZES = (range(1), range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 2**32))
_MAX_CHUNKS = 100_000
_HEADER_BYTES = 64
_KNOWN_CHUNK = re.compile(rb"data|RIFF|LIST|[iI][dD]3 |JUNK|auxi|bext|cue |fact|fmt |PEAK|smpl")
_JUDGED_ROWS = 2**15


@dataclass
class _Walk:
    """What the chunks of a file hold."""

    order: str
    heads: dict[bytes, bytes] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    is_open_ended: bool = False
    missing_bytes: int = 0
    unstated_bytes: int = 0
    foreign_bytes: int = 0


def read_wav(path: Path, request: Request) -> Contents:
    try:
        walk = _walk(path)
        code, count, rate, _, stride = struct.unpack_from(f"{walk.order}HHIIH", walk.heads[b"fmt "])
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from(f"{walk.order}H", walk.heads[b"fmt "], 24)
    except (KeyError, struct.error):
        raise InputError(f"{path} has no complete WAV header. Copy or export it again.") from None
    if not 1 <= count <= MAX_CHANNELS:
        raise InputError(
            f"{path} has {count} audio channels. Save I and Q as two, or a magnitude as one."
        )
    bits = 8 * stride // count
    if (code, bits) not in _KINDS or bits * count != 8 * stride:
        raise InputError(f"{path} holds compressed audio. Export it as PCM or floating-point WAV.")
    encoding = Encoding(_KINDS[code, bits], bits, False, walk.order, count, 128 * (bits == 8))
    notes = []
    if bits == 8 and count <= 2 and is_signed(path, walk.spans[0].start):
        encoding = replace(encoding, kind="i", zero=0)
        notes.append(f"{path} holds signed bytes, though 8-bit WAV is unsigned. They were read so.")
    contents = audio_contents(path, encoding, walk.spans, request)
    contents.sample_rate_hz = float(rate) or None
    # SpectraVue's chunk, which SDR#, HDSDR and SDRangel write too: two dates, then the tuning.
    if len(tuning := walk.heads.get(b"auxi", b"")) >= 36 and b"<" not in tuning[:4]:
        contents.center_frequency_hz = float(struct.unpack_from("<I", tuning, 32)[0]) or None
    if walk.missing_bytes:
        notes.append(
            f"{path} is shorter than its header says: {walk.missing_bytes // stride:,} samples "
            "are missing."
        )
    if walk.unstated_bytes >= stride:
        notes.append(
            f"The header of {path} leaves out its last {walk.unstated_bytes // stride:,} samples, "
            "as when a recorder is stopped. They were read too."
        )
    if walk.foreign_bytes:
        notes.append(
            f"The last {walk.foreign_bytes:,} bytes of {path} are another recording, with other "
            "settings, and were left out."
        )
    contents.warnings += notes
    return contents


def is_open_ended(path: Path) -> bool:
    """Whether the header leaves the number of samples open."""
    try:
        return _walk(path).is_open_ended
    except (KeyError, struct.error):
        return False


def audio_contents(path: Path, stored: Encoding, spans: list[Span], request: Request) -> Contents:
    """From real channels: pairs of I and Q, unless ``request`` or their contents say otherwise."""
    real = binary_contents(lambda: path.open("rb"), stored, spans, str(path))
    if not real.total_samples:
        return real
    if request.variable and stored.channels == 2:
        numbered = re.sub(r"(?i)\b(left|l|i)\b", "1", request.variable)
        request = replace(request, variable=re.sub(r"(?i)\b(right|r|q)\b", "2", numbered))
    head = next(real.blocks()).samples.real.T
    choice = choose_columns(head[-_JUDGED_ROWS:], [""] * stored.channels, [], request, str(path))
    paired = choice.kind == "pairs"
    channels = len(choice.columns) // (1 + paired)
    if choice.columns == [*range(stored.channels)]:
        encoding = replace(stored, is_complex=paired, channels=channels)
        contents = binary_contents(lambda: path.open("rb"), encoding, spans, str(path))
    else:

        def blocks() -> Iterator[Block]:
            for block in real.blocks():
                yield Block(combined(np.real(block.samples).T, choice), block.after_gap)

        contents = replace(real, blocks=blocks, channels=channels, is_complex=paired, layout=None)
    contents.warnings += choice.warnings
    return contents


def _walk(path: Path) -> _Walk:
    size, position, after_gap = path.stat().st_size, 12, False
    with path.open("rb") as file:
        walk = _Walk(">" if file.read(4) == b"RIFX" else "<")
        for _ in range(_MAX_CHUNKS):
            if walk.spans and position + 8 > size:
                return walk
            file.seek(position)
            name, length = struct.unpack(f"{walk.order}4sI", file.read(8))
            position += 8
            if name == b"RIFF":  # files that were joined end to end
                length, after_gap = 4, True
            elif name != b"data":
                head = file.read(min(length, _HEADER_BYTES))
                if walk.heads.setdefault(name, head) != head and name == b"fmt ":
                    walk.foreign_bytes = size - position
                    if walk.spans:
                        return walk
            else:
                if b"ds64" in walk.heads and length == 2**32 - 1:
                    (length,) = struct.unpack_from("<Q", walk.heads[b"ds64"], 8)
                stop = position + length
                unknown = any(length in sizes for sizes in _UNKNOWN_SIZES)
                if stop > size or not _chunk_follows(file, stop, length % 2, size, walk.order):
                    walk.is_open_ended = unknown
                    walk.missing_bytes = 0 if unknown else max(stop - size, 0)
                    walk.unstated_bytes = 0 if unknown else max(size - stop, 0)
                    walk.spans.append(Span(position, size, after_gap))
                    return walk
                walk.spans.append(Span(position, stop, after_gap))
                file.seek(stop)
                if _KNOWN_CHUNK.match(file.read(4)):  # some programs leave out the padding byte
                    position -= length % 2
                after_gap = False
            position += length + length % 2
    raise KeyError(b"data")


def _chunk_follows(file: IO[bytes], stop: int, padding: int, size: int, order: str) -> bool:
    """Whether the samples really end at ``stop``: at the end of the file, a chunk or a tag."""
    file.seek(stop)
    following = file.read(4096)
    if size - stop <= len(following) and not following.strip(b"\0"):
        return True
    if re.match(rb"ID3[\x02-\x04]\x00", following) or (following[:3], size - stop) == (b"TAG", 128):
        return True
    if _KNOWN_CHUNK.match(following) or _KNOWN_CHUNK.match(following, padding):
        return True
    if not re.match(rb"(?s)[\w ]{4}....", following[padding:]):
        return False
    return bool(struct.unpack_from(f"{order}I", following, padding + 4)[0] <= size - stop - 8)
