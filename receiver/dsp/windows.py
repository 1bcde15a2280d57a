"""Cut a stream into overlapping windows that do not depend on its blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray
from receiver.sources.base import Block


@dataclass(frozen=True, eq=False)
class Window:
    """Samples without a known gap. They are overwritten when the next window is asked for."""

    samples: ComplexArray
    start: int
    """The number of its first sample in the stream."""
    after_gap: bool
    continues: bool
    """The next window overlaps this one."""


def windows(blocks: Iterable[Block], channels: int, length: int, overlap: int) -> Iterator[Window]:
    """Windows of ``length`` samples. The last before a gap or the end is up to a quarter longer."""
    buffer = np.empty((channels, length + length // 4), np.complex64)
    start = filled = 0
    after_gap = False
    for block in blocks:
        if block.after_gap:
            if filled:
                yield Window(buffer[:, :filled], start, after_gap, continues=False)
            start, filled, after_gap = start + filled, 0, True
        rest = block.samples
        while rest.shape[1]:
            if filled == buffer.shape[1]:
                yield Window(buffer[:, :length], start, after_gap, continues=True)
                done = length - overlap
                buffer[:, : filled - done] = buffer[:, done:]
                start, filled, after_gap = start + done, filled - done, False
            taken = min(rest.shape[1], buffer.shape[1] - filled)
            buffer[:, filled : filled + taken], rest = rest[:, :taken], rest[:, taken:]
            filled += taken
    if filled:
        yield Window(buffer[:, :filled], start, after_gap, continues=False)
