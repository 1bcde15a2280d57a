"""A file's code as JSON-ready data, for storing beside a capture."""

import base64
import zlib
from collections.abc import Mapping
from importlib.metadata import version
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from bstag.coding.labelling import MAX_LEVELS
from bstag.coding.multilevel import MultilevelCode
from bstag.coding.settings import MAX_FRAME_SYMBOLS
from bstag.coding.transfer import FRAMING_BYTES, MAX_SYMBOLS, FileCode
from bstag.errors import InputError

FORMAT_VERSION = 1


class _Descriptor(BaseModel):
    format_version: int = Field(ge=1)
    bstag_version: str
    file_bytes: int = Field(ge=0)
    frame_symbols: int = Field(ge=1, le=MAX_FRAME_SYMBOLS)
    label_states: list[Annotated[int, Field(ge=0, lt=2**15)]] = Field(
        min_length=2, max_length=2**MAX_LEVELS
    )
    information: str
    """A bit for each bit of u, level after level, packed, then zlib, then Base64."""


def describe(file_code: FileCode) -> dict[str, Any]:
    """All that a decoder needs to know, and nothing of the file but its size."""
    code = file_code.code
    packed = zlib.compress(np.packbits(code.information).tobytes(), 9)
    return _Descriptor(
        format_version=FORMAT_VERSION,
        bstag_version=version("bstag"),
        file_bytes=file_code.file_bytes,
        frame_symbols=code.symbols,
        label_states=code.states.tolist(),
        information=base64.b64encode(packed).decode("ascii"),
    ).model_dump()


def restore(descriptor: Mapping[str, Any]) -> FileCode:
    """The inverse of `describe`."""
    stored_version = descriptor.get("format_version") if isinstance(descriptor, Mapping) else None
    if isinstance(stored_version, int) and stored_version > FORMAT_VERSION:
        raise InputError("the payload was coded by a newer bstag; upgrade to decode it")
    try:
        stored = _Descriptor.model_validate(descriptor)
    except ValidationError as error:
        first = error.errors()[0]
        raise damaged(" ".join([*map(str, first["loc"]), first["msg"].lower()])) from None
    levels = len(stored.label_states).bit_length() - 1
    bits = levels * stored.frame_symbols
    inflate = zlib.decompressobj()
    try:
        packed = inflate.decompress(base64.b64decode(stored.information), bits // 8 + 2)
    except (ValueError, zlib.error):
        raise damaged("its frozen sets cannot be unpacked") from None
    if len(stored.label_states) != 1 << levels or len(packed) != -(-bits // 8) or not inflate.eof:
        raise damaged("its labels and frozen sets do not fit together")
    information = np.unpackbits(np.frombuffer(packed, np.uint8), count=bits).astype(bool)
    code = MultilevelCode(np.array(stored.label_states), information.reshape(levels, -1))
    file_code = FileCode(code, stored.file_bytes)
    if code.block_bytes <= FRAMING_BYTES or file_code.symbols > MAX_SYMBOLS:
        raise damaged("its frames cannot hold the file")
    return file_code


def damaged(cause: str) -> InputError:
    return InputError(
        f"the description of the payload's code is damaged: {cause}. "
        "Use the capture's metadata as bstag wrote it."
    )
