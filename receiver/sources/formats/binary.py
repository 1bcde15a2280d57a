"""Interleaved binary samples, read block by block so that memory stays flat."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, TypeAlias

import numpy as np

from bstag.errors import InputError
from bstag.typing import ComplexArray
from receiver.sources.base import MAX_CHANNELS, Block
from receiver.sources.formats.contents import BLOCK_SAMPLES, Contents

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
"""SigMF's names for sample types, which serve for raw files too."""


@dataclass(frozen=True)
class Encoding:
    """How one sample of all channels is stored."""

    kind: str
    """``f``, ``i`` or ``u``, as in numpy."""
    bits: int
    is_complex: bool = True
    byte_order: str = "<"
    channels: int = 1
    zero: float = 0
    """The stored value that stands for zero."""
    spare_bits: int = 0
    """Upper bits of a signed integer that are 0, where they should repeat its sign."""

    @classmethod
    def named(cls, datatype: str, channels: int = 1) -> "Encoding":
        """From a name such as ``ci16_le``. Unsigned I and Q have their zero at mid-scale."""
        match = DATATYPE.fullmatch(datatype)
        if not match:
            raise InputError(
                f"{datatype!r:.40} is not a datatype. Use one like cf32_le or ci16_le."
            )
        kind, bits, is_complex = match[2][0], int(match[2][1:]), match[1] == "c"
        zero = 2 ** (bits - 1) if kind == "u" and is_complex else 0
        return cls(kind, bits, is_complex, ">" if match[3] == "b" else "<", channels, zero)

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (2 if self.is_complex else 1) * self.channels

    @property
    def full_scale(self) -> float | None:
        if self.kind == "f":
            return None
        return float(2 ** (self.bits - self.spare_bits - (self.kind == "i")) - 1 - self.zero)

    def values(self, data: bytes) -> np.ndarray:
        """The stored numbers, in the order of the file."""
        if self.bits != 24:
            values = np.frombuffer(data, f"{self.byte_order}{self.kind}{self.bits // 8}")
            return values << self.spare_bits >> self.spare_bits if self.spare_bits else values
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        padded[:, 1:] = triples if self.byte_order == "<" else triples[:, ::-1]
        return np.asarray(padded.view("<i4").ravel() >> 8)

    def decode(self, data: bytes) -> ComplexArray:
        """One row of complex64 for each channel."""
        values = self.values(data)
        if self.zero:
            # float32 cannot hold a 32-bit offset and a small signal together.
            values = np.subtract(values, self.zero, dtype=float if self.bits > 16 else np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            floats = values.astype(np.float32)
            samples = floats.view(np.complex64) if self.is_complex else floats.astype(np.complex64)
        return np.ascontiguousarray(samples.reshape(-1, self.channels).T)


@dataclass(frozen=True)
class Span:
    """Bytes of a file that hold consecutive samples."""

    start: int
    stop: int
    after_gap: bool = False


def binary_contents(
    opener: Opener, encoding: Encoding, spans: Sequence[Span], origin: str
) -> Contents:
    if not 1 <= encoding.channels <= MAX_CHANNELS:
        raise InputError(
            f"{origin} has {encoding.channels} channels, but 1 to {MAX_CHANNELS} can be read. "
            "Save only the channels that you need."
        )
    size = encoding.sample_bytes
    counts = [max(span.stop - span.start, 0) // size for span in spans]

    def blocks() -> Iterator[Block]:
        with opener() as file:
            for span, count in zip(spans, counts, strict=True):
                file.seek(span.start)
                for done in range(0, count, BLOCK_SAMPLES):
                    wanted = min(BLOCK_SAMPLES, count - done) * size
                    data = file.read(wanted)
                    if len(data) < wanted:
                        raise InputError(f"{origin} ended early. Copy or record it again.")
                    yield Block(encoding.decode(data), span.after_gap and done == 0)

    contents = Contents(
        blocks,
        sum(counts),
        encoding.channels,
        encoding.is_complex,
        full_scale=encoding.full_scale,
        step=None if encoding.kind == "f" else 1.0,
        layout=(encoding, spans[0].start) if len(spans) == 1 else None,
    )
    if spans and max(spans[-1].stop - spans[-1].start, 0) % size:
        contents.warnings.append(cut_short(origin))
    return contents


def cut_short(origin: str) -> str:
    return f"The last sample of {origin} is cut short, and was left out."
