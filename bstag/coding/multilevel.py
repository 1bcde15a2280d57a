"""A multilevel code: one polar code for each bit of the labels (Imai and Hirakawa 1977).

All that decides which states are sent is integer arithmetic and SHAKE-128, so a stored code
means the same on every machine. Changing any of it needs a new format version.
"""

import binascii
import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bstag.coding.demapper import Observations, level_llrs
from bstag.coding.polar import Bits, list_decode, transform, uniform_nodes
from bstag.typing import BoolArray, IntArray

CHECK_BITS = 16
"""Each level that carries data ends in a CRC, which picks the codeword from the decoder's list."""

ATTEMPTS = ((8, 9.0), (32, 14.0), (128, 18.0))
"""List sizes and their reach in nats. A level gets the next only if its CRC fails."""

_CERTAIN_LLR = 1e4


@dataclass(frozen=True, eq=False)
class MultilevelCode:
    """Maps a block of bytes to one frame of states, and back."""

    states: IntArray
    """The state of each label."""
    information: BoolArray
    """For each level, which bits of u are not frozen. One column for each symbol of a frame."""

    @property
    def symbols(self) -> int:
        return int(self.information.shape[1])

    @property
    def level_bits(self) -> IntArray:
        """The data bits of each level in one frame."""
        bits: IntArray = np.maximum(self.information.sum(axis=1) - CHECK_BITS, 0)
        return bits

    @property
    def block_bytes(self) -> int:
        return int(self.level_bits.sum()) // 8

    def encode(self, block: bytes, number: int) -> IntArray:
        """The states of frame ``number``, which carries a block of ``block_bytes``."""
        bits = np.unpackbits(np.frombuffer(block, np.uint8), count=int(self.level_bits.sum()))
        labels = np.zeros(self.symbols, np.int32)
        for level, data in enumerate(np.split(bits, np.cumsum(self.level_bits)[:-1])):
            word = np.zeros(self._size, np.uint8)
            if data.size:
                word[np.flatnonzero(self.information[level])] = np.append(data, _check(data))
                word = transform(word)
            labels += (word[: self.symbols] ^ self._scrambler(number, level)) * np.int32(1 << level)
        states = np.empty(self.symbols, np.int16)
        states[self._places] = self.states[labels]
        return states

    def decode(
        self, seen: Observations, number: int, attempts: tuple[tuple[int, float], ...] = ATTEMPTS
    ) -> bytes | None:
        """Decode level by level, each given those below it. None if a level's CRC fails."""
        labels, bits = np.zeros(self.symbols, np.int32), []
        llr = np.full(self._size, _CERTAIN_LLR, np.float32)
        for level, data_bits in enumerate(self.level_bits):
            sent = self._scrambler(number, level)
            if data_bits:
                llr[: self.symbols] = level_llrs(seen, self.states, level, labels)[self._places]
                llr[: self.symbols] *= 1 - 2 * sent.astype(np.float32)
                words = (
                    word
                    for paths, reach in attempts
                    for word in list_decode(llr, self._nodes[level], paths, reach)
                )
                for word in words:
                    data = transform(word)[: self.symbols][self.information[level]]
                    if np.array_equal(data[data_bits:], _check(data[:data_bits])):
                        break
                else:
                    return None
                bits.append(data[:data_bits])
                sent ^= word[: self.symbols]
            labels[self._places] += sent * np.int32(1 << level)
        return np.packbits(np.concatenate(bits)).tobytes()[: self.block_bytes]

    @property
    def _size(self) -> int:
        return 1 << (self.symbols - 1).bit_length()

    @cached_property
    def _nodes(self) -> list[IntArray]:
        padded = np.pad(self.information, ((0, 0), (0, self._size - self.symbols)))
        return [uniform_nodes(level) for level in padded]

    @cached_property
    def _places(self) -> IntArray:
        """The interleaver. It turns a burst of bad or missing symbols into scattered ones."""
        keys = hashlib.shake_128(b"bstag interleaver").digest(8 * self.symbols)
        return np.argsort(np.frombuffer(keys, "<u8"), kind="stable")

    def _scrambler(self, number: int, level: int) -> Bits:
        """Makes the labels uniform and independent whatever the data, frozen levels included."""
        stream = hashlib.shake_128(f"bstag scrambler {number} {level}".encode("ascii"))
        packed = np.frombuffer(stream.digest(-(-self.symbols // 8)), np.uint8)
        return np.unpackbits(packed, count=self.symbols)


def _check(bits: Bits) -> Bits:
    """CRC-16/CCITT-FALSE of the bits, padded with zeros to whole bytes."""
    crc = binascii.crc_hqx(np.packbits(bits).tobytes(), 0xFFFF)
    return np.unpackbits(np.frombuffer(crc.to_bytes(2, "big"), np.uint8))
