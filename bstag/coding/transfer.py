"""A file as numbered, checked frames of states, and back.

The stream is the file's length (8 bytes), its SHA-256, the file, and zeros to fill the last
frame. A frame is its number (4 bytes), its part of the stream, and the CRC-32 of both. Numbers
are big-endian.
"""

import hashlib
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.coding.demapper import Observations
from bstag.coding.design import level_densities, shortest_code
from bstag.coding.labelling import label_states
from bstag.coding.multilevel import MultilevelCode
from bstag.coding.settings import CodingSettings
from bstag.constellation import Constellation
from bstag.constellation.snr import one_snr_db
from bstag.errors import InputError
from bstag.typing import FloatArray, IntArray, Progress

MAX_SYMBOLS = 10**8
"""The most data symbols of one file. Decoding holds 16 bytes for each."""

_LENGTH_BYTES, _HEAD_BYTES = 8, 8 + 32
_NUMBER_BYTES, _CRC_BYTES = 4, 4
FRAMING_BYTES = _NUMBER_BYTES + _CRC_BYTES


@dataclass(frozen=True)
class Delivery:
    """What arrived of a file.

    Attributes:
        data: The file, only if every frame arrived and its length and hash are right.
        failed_frames: The numbers of the frames that did not.
        partial: The file with zeros in the place of lost frames.
        lost_bytes: Where those zeros are.

    Examples:
        >>> code = design_file_code(5, Constellation([1, -1]), snr_db=10)
        >>> lost = code.decode(Observations.of([np.nan] * code.symbols, [1, -1], 0.1))
        >>> lost.data, lost.failed_frames, lost.lost_bytes
        (None, [0], [range(0, 5)])
    """

    data: bytes | None
    failed_frames: list[int]
    partial: bytes
    lost_bytes: list[range]


@dataclass(frozen=True, eq=False)
class FileCode:
    """A code that is cut to one file's size. The sender and the receiver share it.

    Attributes:
        code: The multilevel polar code of one frame.
        file_bytes: The size of the file.
        frames: How many frames the file takes.
        symbols: How many symbols, without pilots.

    Examples:
        >>> code = design_file_code(100, Constellation([1, 1j, -1, -1j]), snr_db=15)
        >>> code.frames, code.encode(bytes(100)).size == code.symbols
        (1, True)
    """

    code: MultilevelCode
    file_bytes: int

    @property
    def frames(self) -> int:
        return -(-(_HEAD_BYTES + self.file_bytes) // self._part_bytes)

    @property
    def symbols(self) -> int:
        return self.frames * self.code.symbols

    def probabilities(self, states: int) -> FloatArray:
        """How often each state of the alphabet is sent."""
        return np.bincount(self.code.states, minlength=states) / self.code.states.size

    def encode(self, data: bytes) -> IntArray:
        """The state numbers that carry the file."""
        if len(data) != self.file_bytes:
            raise InputError(
                f"this code is for {self.file_bytes} bytes, not {len(data)}; "
                "design one for this file"
            )
        size = self._part_bytes
        stream = (_head(data) + data).ljust(self.frames * size, b"\0")
        parts = (stream[number * size : (number + 1) * size] for number in range(self.frames))
        return np.concatenate(
            [self.code.encode(_frame(n, part), n) for n, part in enumerate(parts)]
        )

    def decode(self, seen: Observations, progress: Progress | None = None) -> Delivery:
        """The file from its symbols, in the order in which they were sent."""
        if seen.y.size != self.symbols:
            raise InputError(
                f"this code has {self.symbols} symbols, not {seen.y.size}; give NaN for lost ones"
            )
        size, symbols = self._part_bytes, self.code.symbols
        parts, failed = [], []
        for number in range(self.frames):
            block = self.code.decode(seen[number * symbols : (number + 1) * symbols], number)
            part = (block or b"")[_NUMBER_BYTES:-_CRC_BYTES]
            if block != _frame(number, part):
                part = bytes(size)
                failed.append(number)
            parts.append(part)
            if progress:
                progress((number + 1) / self.frames)
        stream = b"".join(parts)
        data = stream[_HEAD_BYTES : _HEAD_BYTES + self.file_bytes]
        if not failed and stream[:_HEAD_BYTES] == _head(data):
            return Delivery(data, [], data, [])
        if not failed:
            # A wrong frame has passed its CRCs, and nothing says which.
            failed, data = list(range(self.frames)), bytes(self.file_bytes)
        return Delivery(None, failed, data, self._bytes_of(failed))

    @property
    def _part_bytes(self) -> int:
        return self.code.block_bytes - FRAMING_BYTES

    def _bytes_of(self, frames: list[int]) -> list[range]:
        spans: list[range] = []
        for number in frames:
            start, stop = (n * self._part_bytes - _HEAD_BYTES for n in (number, number + 1))
            if spans and spans[-1].stop == start:
                start = spans.pop().start
            if span := range(max(start, 0), min(stop, self.file_bytes)):
                spans.append(span)
        return spans


def design_file_code(
    file_bytes: int,
    constellation: Constellation,
    snr_db: float,
    settings: CodingSettings | None = None,
    *,
    power_gains: ArrayLike = 1.0,
    least_symbols: int = 32,
) -> FileCode:
    """The shortest code that carries a file of this size, ``margin_db`` below the SNR.

    The probabilities are shaped by sharing 2^m equally likely labels, m ≤ 12, among the states. The
    labels are set-partitioned, and each of their bits gets a polar code with a CRC-16, whose rate
    and frozen bits come from density evolution. A list decoder takes them level by level. Unlike
    one code over all bits (BICM) this needs no Gray labelling, which a tag's states seldom have,
    and unlike a standard's LDPC codes it can be built for any rates and length.

    Args:
        file_bytes: The size of the file.
        constellation: The states and their probabilities; whitened, if the noise is not circular.
        snr_db: The mean SNR of the symbols that the decoder gets.
        settings: The margin and the length of the frames.
        power_gains: Where y = a·Γ + w, a sample of a² within one frame.
        least_symbols: No frame is shorter.

    Returns:
        The encoder and the decoder.

    Examples:
        >>> from bstag.constellation import psk
        >>> tag, rng = psk(8), np.random.default_rng(0)
        >>> code = design_file_code(5, tag, snr_db=10)
        >>> noise = rng.normal(size=(code.symbols, 2)) @ [1, 1j] * np.sqrt(0.1 / 2)
        >>> y = tag.gamma[code.encode(b"hello")] + noise
        >>> code.decode(Observations.of(y, tag.gamma, noise_variance=0.1)).data
        b'hello'
    """
    settings, gains = settings or CodingSettings(), np.asarray(power_gains, float)
    if file_bytes < 0 or not (np.isfinite(gains).all() and gains.any() and gains.min() >= 0):
        raise InputError("give a file size and power gains that are finite and not negative")
    design_db = one_snr_db(snr_db) if settings.design_snr_db is None else settings.design_snr_db
    worst_db = design_db - settings.margin_db
    states = label_states(constellation, worst_db)
    densities = level_densities(constellation, states, worst_db, settings.erasure_share, gains)
    longest, stream_bytes = settings.frame_symbols, _HEAD_BYTES + file_bytes
    part_bytes = stream_bytes  # one frame, until the longest code shows how much a frame holds
    while True:
        frames = -(-stream_bytes // part_bytes)
        block_bytes = -(-stream_bytes // frames) + FRAMING_BYTES
        code = shortest_code(states, densities, block_bytes, min(least_symbols, longest), longest)
        part_bytes = code.block_bytes - FRAMING_BYTES
        if code.block_bytes >= block_bytes:
            break
        if part_bytes < 1:
            raise InputError(
                f"at {design_db:.1f} dB this alphabet carries too little to fill a frame of "
                f"{longest} symbols; raise the SNR or coding.frame_symbols"
            )
    file_code = FileCode(code, file_bytes)
    if file_code.symbols > MAX_SYMBOLS:
        raise InputError(
            f"at {design_db:.1f} dB this file needs {file_code.symbols:,} symbols, and the limit "
            f"is {MAX_SYMBOLS:,}; send a smaller file"
        )
    return file_code


def _head(data: bytes) -> bytes:
    return len(data).to_bytes(_LENGTH_BYTES, "big") + hashlib.sha256(data).digest()


def _frame(number: int, part: bytes) -> bytes:
    body = number.to_bytes(_NUMBER_BYTES, "big") + part
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "big")
