"""Blocks in memory, so that a radio need not wait for the receiver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from receiver.sources.base import Block, SourceInfo


@dataclass(frozen=True, eq=False)
class Held:
    """A source that gives these blocks, with their gaps, as often as it is asked."""

    info: SourceInfo
    held: list[Block]

    def blocks(self) -> Iterator[Block]:
        return iter(self.held)

    def headroom_db(self) -> float | None:
        """How far the largest I or Q value is below full scale, if that is known."""
        if (full_scale := self.info.full_scale) is None:
            return None
        parts = (part for block in self.held for part in (block.samples.real, block.samples.imag))
        peak = max(float(np.abs(part).max()) for part in parts)
        return max(20 * math.log10(full_scale / max(peak, self.info.step or 1e-6 * full_scale)), 0)
