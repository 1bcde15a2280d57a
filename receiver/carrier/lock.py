"""What the stages on samples hand to those on symbols."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import BoolArray, IntArray
from receiver.carrier.baseband import Baseband
from receiver.carrier.breaks import Break
from receiver.stages.span import Alignment
from receiver.stages.timing import Timing

WELL_EXPLAINED = 0.75
"""A pattern that accounts for less may be the wrong one, or be on the wrong carrier."""


@dataclass(frozen=True, eq=False)
class Splices:
    """How the runs of an interrupted pattern were joined into one row of symbols."""

    numbers: IntArray
    """Each symbol's place in the pattern, counted on past its end."""
    pilots: IntArray
    usable: BoolArray
    """The others are fillers between runs, or lie too near a break, and are not delivered."""
    breaks: tuple[Break, ...]
    """In the baseband's samples."""


@dataclass(frozen=True, eq=False)
class Lock:
    """The tag's symbols, found in a stretch of samples."""

    basebands: list[Baseband]
    """One for each channel that is not dead, in their order."""
    timing: Timing
    """Where the symbols lie in the basebands."""
    alignment: Alignment
    mirrored: bool
    """I and Q are swapped."""
    explained: float = 1.0
    """The share of all that repeats with a pattern's period that the pattern accounts for."""
    first_sample: int = 0
    """Where in the window the basebands begin."""
    splices: Splices | None = None
    along: bool = False
    """Only the real axis, along the carrier, was clean enough to lock on."""
    channel: int = 0
    """The one that gave the timing."""

    @property
    def real(self) -> bool:
        """The basebands are envelopes: a real channel."""
        return self.basebands[0].real

    @property
    def numbers(self) -> IntArray:
        """Each symbol's place in the known states, but for a multiple of their period."""
        if self.splices is not None:
            return self.splices.numbers
        return self.alignment.lag + np.arange(self.timing.edges.size - 1)
