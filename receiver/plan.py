"""What the receiver is told beforehand."""

from dataclasses import dataclass

from bstag.constellation import Constellation
from bstag.typing import IntArray


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a real receiver would know of a transmission."""

    constellation: Constellation
    """The nominal states."""
    known: IntArray
    """One period of the transmission as state numbers, with ``bstag.frames.DATA`` for data."""
    symbol_rate_hz: float
    """The nominal rate; the tag's clock may be off."""
    pilot_spacing: int | None = None
    """For a pattern that is known throughout: take every n-th received symbol as a pilot.

    The receiver then looks at no other known value. With 1, all symbols train and none is scored.
    """
    data_repeats: bool = False
    """The data repeat with the period of ``known``, as when a board plays in a loop."""
    tone_offset_hz: float | None = None
    """Where the carrier was put in the band, if that is known."""
    frame_symbols: int | None = None
    """The tag starts and stops only between frames of this length."""
    total_symbols: int | None = None
    """The length of the transmission, unless it is played in a loop."""
    open_samples: int = 0
    """The tag is open (or in its nearest state) for this many samples at the start."""
