"""Binary samples behind a header of their own, as SDR programs and instruments write them."""

import html
import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from bstag.errors import InputError
from receiver.sources.formats.binary import Encoding, Span, binary_contents
from receiver.sources.formats.contents import Contents, Request
from receiver.sources.formats.sigmf import open_archive
from receiver.sources.formats.wav import audio_contents

_SDRIQ = struct.Struct("<IQQIII")
_PMT_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_GNU_RADIO_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}
_GNU_RADIO_HEADER_BYTES, _MAX_HEADER_BYTES = 149, 2**20
_AU_TYPES = {2: ("i", 8), 3: ("i", 16), 4: ("i", 24), 5: ("i", 32), 6: ("f", 32), 7: ("f", 64)}
_BLUE_TYPES = {"B": "i8", "I": "i16", "L": "i32", "F": "f32", "D": "f64"}


def is_sdriq(head: bytes) -> bool:
    """SDRangel's header has no mark, but ends in a CRC-32 of the rest."""
    return len(head) >= _SDRIQ.size and zlib.crc32(head[:28]) == _SDRIQ.unpack_from(head)[-1]


def read_sdriq(path: Path, request: Request) -> Contents:
    """SDRangel: rate, tuning, time, and 16 or 24 bits a value, the latter stored in 32."""
    with _header(path, "SDRangel") as file:
        head = file.read(_SDRIQ.size)
        rate_hz, center_hz, _, bits, _, _ = _SDRIQ.unpack(head)
        encoding = Encoding("i", {16: 16, 24: 32}[bits])
    contents = _contents(
        path, encoding, [Span(_SDRIQ.size, path.stat().st_size)], rate_hz, center_hz
    )
    contents.full_scale = 2.0 ** (bits - 1) - 1
    if not is_sdriq(head):
        contents.warnings.append(f"The header of {path} fails its CRC. Check the sample rate.")
    return contents


def detached_header(path: Path) -> Path:
    return path.with_name(f"{path.name}.hdr")


def read_gnuradio(path: Path, request: Request) -> Contents:
    """GNU Radio's File Meta Sink: a header before each segment, or all of them in FILE.hdr.

    A header is a serialised dictionary. A new segment starts after so many samples, or when the
    radio reports a new time, rate or frequency.
    """
    size, headers = path.stat().st_size, detached_header(path)
    with path.open("rb") as file:
        inline = b"\x02\x00\x04strt" in file.read(_GNU_RADIO_HEADER_BYTES)
    spans: list[Span] = []
    settings = []
    position = stop = 0
    due_s = None
    with _header(path if inline else headers, "GNU Radio") as file:
        while len(head := file.read(_GNU_RADIO_HEADER_BYTES)) == _GNU_RADIO_HEADER_BYTES:
            length = int(_pmt(head, b"strt"))
            if not _GNU_RADIO_HEADER_BYTES <= length <= _MAX_HEADER_BYTES:
                raise ValueError
            head += file.read(length - len(head))
            kind = "r" if b"cplx\x01" in head else "c"
            encoding = Encoding.named(kind + _GNU_RADIO_TYPES[int(_pmt(head, b"type"))])
            center_hz = _pmt(head, b"rx_freq") if b"rx_freq\x04" in head else 0
            settings.append((encoding, rate_hz := _pmt(head, b"rx_rate"), center_hz))
            start, stated = position + length if inline else stop, int(_pmt(head, b"bytes"))
            # The size of a segment is written when it ends, so a killed program leaves 0.
            is_open = not stated and not re.match(rb"[\x07\x09]\x07\x02\x00", file.read(4))
            stop = size if is_open else min(start + max(stated, 0), size)
            whole, part = struct.unpack_from(">xxxxxxQxd", head, head.index(b"rx_time") + 7)
            jumps = due_s is not None and abs(whole - due_s[0] + part - due_s[1]) * rate_hz > 0.5
            due_s = (whole, part + (stop - start) / encoding.sample_bytes / (rate_hz or 1))
            spans.append(Span(start, stop, jumps))
            file.seek(position := stop if inline else position + length)
        if not settings:
            raise ValueError
    used = [
        setting for setting, span in zip(settings, spans, strict=True) if span.stop > span.start
    ]
    encoding, rate_hz, center_hz = (used or settings)[0]
    if any(setting[:2] != (encoding, rate_hz) for setting in used):
        raise InputError(f"the sample rate changes within {path}. Record each rate on its own.")
    kept: list[Span] = []
    gap = False
    for span in spans:
        gap = gap or span.after_gap
        if span.stop > span.start:
            kept.append(Span(span.start, span.stop, gap and bool(kept)))
            gap = False
    if request.channels:
        encoding = Encoding(
            encoding.kind, encoding.bits, encoding.is_complex, "<", request.channels
        )
    # The block's default rate is 1, which says nothing.
    contents = _contents(path, encoding, kept, rate_hz * (rate_hz > 1), center_hz)
    if gaps := sum(span.after_gap for span in kept):
        contents.warnings.append(
            f"The time in {path} jumps in {gaps:,} place{'s' * (gaps > 1)}, where the radio lost "
            "samples. The stretches between are analysed together."
        )
    return contents


def read_au(path: Path, request: Request) -> Contents:
    """Sun's audio format, which baudline and SoX use."""
    with _header(path, "AU") as file:
        start, _, code, rate_hz, count = struct.unpack(">4x5I", file.read(24))
        encoding = Encoding(*_AU_TYPES[code], False, ">", count)
    contents = audio_contents(path, encoding, [Span(start, path.stat().st_size)], request)
    contents.sample_rate_hz = float(rate_hz) or None
    return contents


def read_blue(path: Path, request: Request) -> Contents:
    """A Midas BLUE file of type 1000, as signal analysers save for X-Midas."""
    with _header(path, "BLUE") as file:
        head = file.read(512)
        order = {b"EEEI": "<", b"IEEE": ">"}[head[4:8]]
        start, length, kind, code = struct.unpack_from(f"{order}ddi2s", head, 32)
        (interval_s,) = struct.unpack_from(f"{order}d", head, 264)
        if kind // 1000 != 1 or start < len(head):
            raise ValueError
        name = {"C": "c", "S": "r"}[chr(code[0])] + _BLUE_TYPES[chr(code[1])]
        encoding = Encoding.named(name + {b"EEEI": "_le", b"IEEE": "_be"}[head[8:12]])
        span = Span(int(start), min(int(start + length), path.stat().st_size))
        return _contents(path, encoding, [span], float(f"{1 / interval_s:.12g}"))


def read_wv(path: Path, request: Request) -> Contents:
    """A Rohde & Schwarz waveform: tags in braces, the last of which holds 16-bit I and Q."""
    with _header(path, "waveform") as file:
        head = file.read(_MAX_HEADER_BYTES)
        data = re.search(rb"\{WAVEFORM-(\d+): ?#", head)
        clock = re.search(rb"\{CLOCK: ?([\d.eE+]+)\}", head)
        if not data:
            raise ValueError
        span = Span(data.end(), min(data.end() + int(data[1]) - 1, path.stat().st_size))
        return _contents(path, Encoding("i", 16), [span], float(clock[1]) if clock else 0)


def read_iq_tar(path: Path, request: Request) -> Contents:
    """Rohde & Schwarz's iq-tar: a description in XML, and the samples of all channels in turn."""
    with open_archive(path) as (sizes, member):
        described = next((name for name in sizes if name.lower().endswith(".xml")), None)
        text = b""
        if described:
            with member(described) as file:
                text = file.read(_MAX_HEADER_BYTES)

    def value(tag: str, default: str = "") -> str:
        found = re.search(rf"<{tag}\b[^>]*>([^<]*)<", text.decode(errors="replace"))
        return html.unescape(found[1].strip()) if found else default

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with open_archive(path) as (_, member), member(data) as file:
            yield file

    with _header(path, "iq-tar"):
        (data,) = (name for name in sizes if PurePosixPath(name).name == value("DataFilename"))
        kind = {"complex": "c", "real": "r"}[value("Format")]
        number = value("DataType").replace("float", "f").replace("int", "i")
        encoding = Encoding.named(kind + number, int(value("NumberOfChannels", "1")))
        contents = binary_contents(opener, encoding, [Span(0, sizes[data])], str(path))
        contents.sample_rate_hz = _positive(float(value("Clock", "0")))
        contents.center_frequency_hz = _positive(float(value("CenterFrequency", "0")))
    return contents


def _pmt(head: bytes, key: bytes) -> float:
    """The number that a serialised dictionary has for a key."""
    place = head.index(struct.pack(">BH", 2, len(key)) + key) + 3 + len(key)
    return float(struct.unpack_from(_PMT_NUMBERS[head[place]], head, place + 1)[0])


def _positive(value: float) -> float | None:
    return float(value) if 0 < value < math.inf else None


def _contents(
    path: Path, encoding: Encoding, spans: list[Span], rate_hz: float, center_hz: float = 0
) -> Contents:
    contents = binary_contents(lambda: path.open("rb"), encoding, spans, str(path))
    contents.sample_rate_hz, contents.center_frequency_hz = map(_positive, (rate_hz, center_hz))
    return contents


@contextmanager
def _header(path: Path, kind: str) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            yield file
    except InputError:
        raise
    except (LookupError, ValueError, ArithmeticError, struct.error):
        raise InputError(
            f"{path} has no {kind} header that bstag can read: it is damaged, or holds something "
            "other than plain samples. Save the samples again, or as raw cf32."
        ) from None
