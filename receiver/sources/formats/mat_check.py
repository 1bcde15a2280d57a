"""A check of a .mat file's nesting. scipy's reader trusts it, and crashes on a damaged file."""

import struct
import zlib

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# After its flags, dimensions and name, an array of these classes has so many parts of numbers:
# text, sparse, and each numeric type. A complex one has one more.
_PARTS = {4: 1, 5: 3, **dict.fromkeys(range(6, 16), 1)}
_COMPLEX_FLAG = 0x800


def check_structure(data: bytes, max_bytes: int) -> None:
    """Raise ValueError unless the elements of a version 5 to 7 file fit together."""
    if order := _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES]):
        _check_elements(memoryview(data)[_HEADER_BYTES:], order, max_bytes)


def _check_elements(data: memoryview, order: str, max_bytes: int) -> list[int]:
    """The types of the elements in ``data``."""
    types, position = [], 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # a small element lies inside its own tag
            kind, size = kind & 0xFFFF, 0
        body = data[position + 8 : position + 8 + size]
        if len(body) < size:
            raise ValueError("a variable is cut short")
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            _check_elements(memoryview(unpacker.decompress(body, max_bytes)), order, max_bytes)
            if not unpacker.eof:
                raise ValueError("a compressed variable does not end")
        elif kind == _MATRIX and size:
            _check_matrix(body, order, max_bytes)
        elif kind != _MATRIX and kind not in _NUMBER_TYPES:
            raise ValueError(f"unknown type of data {kind}")
        types.append(kind)
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return types


def _check_matrix(body: memoryview, order: str, max_bytes: int) -> None:
    types = _check_elements(body, order, max_bytes)
    flags, _, _, dimension_bytes = struct.unpack_from(f"{order}IIII", body, 8)
    if parts := _PARTS.get(flags & 0xFF):
        expected = 3 + parts + bool(flags & _COMPLEX_FLAG)
        if len(types) != expected or not _NUMBER_TYPES.issuperset(types) or dimension_bytes < 8:
            raise ValueError("an array has the wrong parts")
