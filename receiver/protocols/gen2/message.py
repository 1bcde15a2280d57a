"""What the bits of a reply mean: an RN16, an EPC, or the answer to an access command."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bstag.jit import jit
from bstag.typing import IntArray

MAX_BITS = 560
"""The longest EPC reply has 528 bits. Only the answer to a long Read can exceed this."""

_WORD = RN16_BITS = 16
# Noise and the closing dummy bit blur the measured length of a reply by this many bits.
_LENGTH_SLACK = 2
MIN_BITS = _WORD - _LENGTH_SLACK
_ERROR_REPLY_BITS = 41  # header, error code, handle and CRC
_EXTENDED_PC = 0x0200  # the XI bit: an XPC word follows the PC
_SECOND_XPC = 0x8000  # the XEB bit: so does another


@dataclass(frozen=True, eq=False)
class Message:
    kind: Literal["rn16", "epc", "other"]
    bits: IntArray
    """All that was sent between the preamble and the dummy bit."""
    hex: str
    """The RN16, the EPC alone, or any other reply without its CRC."""
    crc_ok: bool | None = None
    pc: str | None = None
    crc: str | None = None


@jit
def crc16(bits: IntArray) -> int:
    """x¹⁶ + x¹² + x⁵ + 1, preset to all ones and sent inverted.

    >>> hex(crc16(np.unpackbits(np.frombuffer(b"123456789", np.uint8))))
    '0xd64e'
    """
    register = 0xFFFF
    for bit in bits:
        register = (register << 1 & 0xFFFF) ^ (0x1021 if register >> 15 != bit else 0)
    return register ^ 0xFFFF


def declared_bits(bits: IntArray) -> int:
    """The length of an EPC reply that begins with these bits: its PC counts the words."""
    return _WORD * (2 + _number(bits[:5]))


def interpret(bits: IntArray, measured_bits: int) -> Message | None:
    """The message in ``bits``, of which about ``measured_bits`` precede the end of the reply."""

    def fits(length: int) -> bool:
        return abs(length - measured_bits) <= _LENGTH_SLACK and length <= bits.size

    if fits(_WORD):
        return Message("rn16", bits[:_WORD], as_hex(bits[:_WORD]))
    if measured_bits < _WORD:
        return None
    epc_bits = declared_bits(bits)
    # A handle and its CRC are as long as an empty EPC, and one in 32 begins like its PC.
    is_epc = epc_bits > 2 * _WORD or _number(bits[:_WORD]) & 0x01FF == 0
    if is_epc and epc_bits <= bits.size and _checks(bits[:epc_bits]):
        return _epc(bits[:epc_bits])
    # Answers to access commands are whole words after at most a header bit; a truncated EPC may
    # have any length.
    near = range(measured_bits - _LENGTH_SLACK, measured_bits + _LENGTH_SLACK + 1)
    for length in sorted(near, key=lambda n: n % _WORD > 1 and n != _ERROR_REPLY_BITS):
        if _WORD < length <= bits.size and _checks(bits[:length]):
            body, crc = bits[: length - _WORD], bits[length - _WORD : length]
            return Message("other", bits[:length], as_hex(body), True, crc=as_hex(crc))
    if is_epc and fits(epc_bits):
        return _epc(bits[:epc_bits])
    return Message("other", bits[:measured_bits], as_hex(bits[:measured_bits]), False)


def _epc(bits: IntArray) -> Message:
    header = _WORD
    for flag in (_EXTENDED_PC, _SECOND_XPC):
        if not _number(bits[header - _WORD : header]) & flag or header + _WORD >= bits.size:
            break
        header += _WORD
    epc, pc, crc = (as_hex(part) for part in (bits[header:-_WORD], bits[:_WORD], bits[-_WORD:]))
    return Message("epc", bits, epc, _checks(bits), pc, crc)


def _checks(bits: IntArray) -> bool:
    return crc16(bits[:-_WORD]) == _number(bits[-_WORD:])


def _number(bits: IntArray) -> int:
    return int.from_bytes(np.packbits(bits).tobytes()) >> -bits.size % 8


def as_hex(bits: IntArray) -> str:
    return f"{_number(bits):0{-(-bits.size // 4)}X}" if bits.size else ""
