"""What the receiver is told beforehand."""

from dataclasses import dataclass

from bstag.constellation import Constellation
from bstag.typing import IntArray


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a real receiver would know of a transmission.

    Attributes:
        constellation: The nominal states.
        known: One period of the transmission as state numbers, with ``bstag.frames.DATA`` for data.
        symbol_rate_hz: The nominal rate; the tag's clock may be off.
        pilot_spacing: For a pattern that is known throughout: take every n-th received symbol as a
            pilot, and look at no other known value. With 1, all symbols train and none is scored.
        data_repeats: The data repeat with the period of ``known``, as when a board plays in a loop.
        tone_offset_hz: Where the carrier was put in the band, if that is known.
        frame_symbols: The tag starts and stops only between frames of this length.
        total_symbols: The length of the transmission, unless it is played in a loop.
        open_samples: The tag is open (or in its nearest state) for this many samples at the start.

    Examples:
        >>> import numpy as np
        >>> pattern = np.random.default_rng(0).integers(2, size=127)
        >>> Plan(Constellation([1, -1]), pattern, 100e3, pilot_spacing=16).known.size
        127
    """

    constellation: Constellation
    known: IntArray
    symbol_rate_hz: float
    pilot_spacing: int | None = None
    data_repeats: bool = False
    tone_offset_hz: float | None = None
    frame_symbols: int | None = None
    total_symbols: int | None = None
    open_samples: int = 0
