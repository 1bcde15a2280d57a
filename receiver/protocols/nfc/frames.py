"""What the decoders deliver, and the checks that the technologies share."""

from binascii import crc_hqx
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bstag.typing import BoolArray, FloatArray, IntArray
from receiver.protocols.nfc.integral import CARRIER_HZ


@dataclass(frozen=True)
class Signalling:
    """A technology at one bit rate."""

    technology: str
    bit_length: int
    """In periods of the carrier."""
    bit_chips: int
    """A chip is the time for which the tag holds its load."""
    variant: str = ""

    @property
    def bit_rate(self) -> float:
        return CARRIER_HZ / self.bit_length

    @property
    def name(self) -> str:
        return f"{self.technology} at {self.bit_rate / 1e3:.3g} kbit/s{self.variant}"


@dataclass(frozen=True, eq=False)
class Waveform:
    """The chips that a frame's bits stand for. Times count periods of the carrier."""

    weights: FloatArray
    """Of the rails."""
    edges: FloatArray
    """Of the chips, by the tag's clock, from the first of ``times`` on."""
    high: BoolArray
    """Whether the weighted sum of the rails is high in each chip."""
    known: int
    """How many chips at the start are the same in every frame."""
    times: FloatArray
    """When the tag's clock showed 0, ``step``, 2·``step``, …, as each bit shows it."""
    step: float
    pauses: bool = False
    """The subcarrier pauses. The pauses are then low, but may as well be high a chip later."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A decoded frame."""

    signalling: Signalling
    data: bytes
    crc_ok: bool | None
    waveform: Waveform
    doubtful: bool = False
    """It has no CRC, but something else says that its bits may be wrong."""
    from_reader: bool = False
    remarks: Mapping[str, Any] = field(default_factory=dict)
    """Further keys of its entry in the list of replies."""

    @property
    def start(self) -> float:
        return float(self.waveform.times[0] + self.waveform.edges[0])

    @property
    def stop(self) -> float:
        shape = self.waveform
        return float(shape.times[-1] + shape.edges[-1] - shape.step * (shape.times.size - 1))


_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def has_crc_a(data: bytes) -> bool:
    """Whether the bytes end with ISO 14443-3's CRC_A: x¹⁶ + x¹² + x⁵ + 1 from 6363, LSB first.

    >>> has_crc_a(bytes.fromhex("123426CF"))  # the standard's example
    True
    """
    return len(data) > 2 and crc_hqx(data.translate(_MIRRORED), 0xC6C6) == 0


def has_crc_b(data: bytes) -> bool:
    """Likewise for CRC_B, from FFFF and inverted. ISO 15693 uses it too.

    >>> has_crc_b(bytes.fromhex("0A1234562CF6"))  # the standard's example
    True
    """
    if data == b"\xff" * 4:  # valid by chance, but no tag's frame: a steady tone reads so
        return False
    return len(data) > 2 and crc_hqx(data.translate(_MIRRORED), 0xFFFF) == 0x1D0F


def has_crc_f(data: bytes) -> bool:
    """Likewise for FeliCa: the same polynomial from 0000, MSB first."""
    return len(data) > 2 and crc_hqx(data, 0) == 0


def packed(bits: BoolArray) -> bytes:
    """Bytes from bits that were sent LSB first."""
    return np.packbits(bits, bitorder="little").tobytes()


def parity_errors(bits: BoolArray) -> IntArray:
    """The numbers of the rows of nine bits whose parity is not odd."""
    return np.flatnonzero(bits.sum(axis=1) % 2 == 0)


def repaired(soft: FloatArray, errors: IntArray) -> BoolArray:
    """Rows of nine bits, with the least certain bit of each of these rows turned over.

    A bit that was received clearly stays as it is: the tag has sent it so.
    """
    bits, sizes = soft > 0, np.abs(soft)
    weakest = sizes[errors].argmin(axis=1)
    bits[errors, weakest] ^= sizes[errors, weakest] < 0.6 * sizes.mean()
    return bits
