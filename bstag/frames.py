"""Frames: which symbols the receiver knows beforehand, and which carry data."""

from dataclasses import dataclass, replace

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.typing import BoolArray, IntArray

DATA = -1
"""Marks a symbol that carries data in an array of known states."""

PILOT_PERIOD = 2**18
"""The pilots repeat after about this many symbols, so they tell the length of a shorter gap."""

MIN_PILOTS = 160
"""So many find the frames reliably at 0 dB."""


@dataclass(frozen=True)
class FrameFormat:
    """A frame opens with a preamble; after it, every ``pilot_spacing``-th symbol is a pilot.

    Attributes:
        frame_symbols: The length of a frame.
        preamble_symbols: The known symbols that open it.
        pilot_spacing: The distance from one pilot to the next, in symbols.

    Examples:
        >>> round(FrameFormat().overhead, 4)
        0.0698
    """

    frame_symbols: int = 4096
    preamble_symbols: int = 32
    pilot_spacing: int = 16

    def __post_init__(self) -> None:
        if self.pilot_spacing < 2 or not 0 <= self.preamble_symbols < self.frame_symbols:
            raise InputError(
                "this frame has no room for data: make the pilot spacing at least 2 "
                "and the preamble shorter than the frame"
            )

    @property
    def overhead(self) -> float:
        """The share of symbols that carry no data."""
        return 1 - int(self.is_data().sum()) / self.frame_symbols

    def fitted_to(self, symbols: int) -> "FrameFormat":
        """This format, with closer pilots if so short a transmission would hold too few."""
        spacing = min(self.pilot_spacing, max(symbols // MIN_PILOTS, 4))
        return replace(self, pilot_spacing=spacing)

    def symbols_for(self, data_symbols: int) -> int:
        """The length of the shortest transmission that holds this many data symbols."""
        offsets = np.flatnonzero(self.is_data())
        frames, last = divmod(data_symbols - 1, offsets.size)
        return frames * self.frame_symbols + int(offsets[last]) + 1

    def known_states(
        self, constellation: Constellation, symbols: int, rng: np.random.Generator
    ) -> IntArray:
        """One period of preambles and pilots, as state numbers, with ``DATA`` between them.

        Pilots are drawn like data, so they train each state as often as it is used, and they
        differ from frame to frame, so they also number the frames. The preamble favours the
        outermost states.
        """
        period = min(symbols, max(PILOT_PERIOD // self.frame_symbols, 1) * self.frame_symbols)
        p = constellation.probabilities
        outer = p * np.abs(constellation.gamma - p @ constellation.gamma) ** 4
        if not outer.any():
            raise InputError("a tag with one state sends nothing: give it two or more")
        frames = draw_states(p, -(-period // self.frame_symbols) * self.frame_symbols, rng)
        frames = frames.reshape(-1, self.frame_symbols)
        frames[:, : self.preamble_symbols] = draw_states(outer, self.preamble_symbols, rng)
        frames[:, self.is_data()] = DATA
        return frames.ravel()[:period]

    def is_data(self) -> BoolArray:
        """For each symbol of a frame, whether it carries data."""
        place = np.arange(self.frame_symbols) - self.preamble_symbols
        return np.asarray((place >= 0) & ((place + 1) % self.pilot_spacing != 0))


def draw_states(weights: np.ndarray, count: int, rng: np.random.Generator) -> IntArray:
    """Independent state numbers, each as likely as its weight."""
    return rng.choice(weights.size, count, p=weights / weights.sum()).astype(np.int16)


def fill_frames(known: IntArray, data: IntArray, symbols: int) -> IntArray:
    """The states that are sent: ``known``, repeated to ``symbols``, with ``data`` in its gaps."""
    states = np.resize(known, symbols)
    states[states == DATA] = data
    return states
