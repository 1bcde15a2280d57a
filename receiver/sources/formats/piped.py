"""A recording that arrives through a pipe.

Its start goes to a temporary file, where the readers of files recognise and check it. Samples that
simply go on, as a radio's do, are then taken from the pipe. Any other format is copied whole.
"""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

from bstag.errors import InputError
from receiver.sources.base import Block
from receiver.sources.formats.binary import Encoding, cut_short
from receiver.sources.formats.contents import BLOCK_SAMPLES, Contents, Request
from receiver.sources.formats.detect import goes_on, read_contents
from receiver.sources.pipe import Pipe

MAX_COPIED_BYTES = 2 * 2**30

# The start is a second of 8-bit I and Q, within these bounds, so that a slow radio starts promptly.
_START_BYTES = (2**16, 2**22)
_BLOCK_S, _MIN_BLOCK_SAMPLES = 0.1, 1024
_COPY_BYTES = 2**22


def read_piped(path: Path, request: Request, sample_rate_hz: float | None) -> Contents:
    pipe, folder = Pipe(path), Path(tempfile.mkdtemp(prefix="bstag-"))
    copy = folder / path.name

    def release() -> None:
        pipe.close()
        shutil.rmtree(folder, ignore_errors=True)

    try:
        contents = _contents(pipe, copy, request, sample_rate_hz)
    except BaseException as error:
        release()
        if isinstance(error, InputError):
            raise InputError(str(error).replace(str(copy), pipe.name)) from None
        raise
    contents.warnings[:] = [text.replace(str(copy), pipe.name) for text in contents.warnings]
    weakref.finalize(contents, release)
    return contents


def _contents(pipe: Pipe, copy: Path, request: Request, rate_hz: float | None) -> Contents:
    least, most = _START_BYTES
    wanted = int(min(max(2 * rate_hz, least), most)) if rate_hz else least
    wanted -= wanted % (16 * (request.channels or 1))  # whole samples in every raw format
    start = pipe.read(0, wanted)
    if not start:
        raise InputError(f"{pipe.name} ended before any samples. Check the program that feeds it.")
    copy.write_bytes(start)
    if len(start) == wanted and goes_on(copy, request):
        contents = read_contents(copy, request)
        contents.warnings = [text for text in contents.warnings if text != cut_short(str(copy))]
        if contents.layout:
            return _live(pipe, contents, *contents.layout, rate_hz or contents.sample_rate_hz or 0)
    with copy.open("ab") as file:
        while data := pipe.read(file.tell(), _COPY_BYTES):
            if file.tell() + len(data) > MAX_COPIED_BYTES:
                raise InputError(
                    f"{pipe.name} is longer than {MAX_COPIED_BYTES // 2**30} GiB, the limit for "
                    "this format in a pipe. Send raw samples, or give the path of a file."
                )
            file.write(data)
    return read_contents(copy, request)


def _live(
    pipe: Pipe, contents: Contents, encoding: Encoding, start: int, rate_hz: float
) -> Contents:
    size, warnings = encoding.sample_bytes, contents.warnings
    count = max(min(_BLOCK_S * rate_hz, BLOCK_SAMPLES // encoding.channels), _MIN_BLOCK_SAMPLES)

    def blocks() -> Iterator[Block]:
        position = start
        while data := pipe.read(position, int(count) * size):
            position += len(data)
            if len(data) % size and cut_short(pipe.name) not in warnings:
                warnings.append(cut_short(pipe.name))
            if len(data) >= size:
                yield Block(encoding.decode(data[: len(data) // size * size]))

    contents.blocks, contents.total_samples = blocks, None
    return contents
