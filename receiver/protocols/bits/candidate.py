"""One way to read a piece of a recording, before any pattern is tried on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.bits.align import Grid
from receiver.protocols.bits.clock import Clock
from receiver.protocols.bits.codes import LEVEL
from receiver.protocols.bits.front import AS_IS, Front, spectrum
from receiver.protocols.bits.keying import Keying, Stream
from receiver.protocols.bits.reader import Pattern, Stretch, along_axis, read_stretch
from receiver.protocols.bits.tones import can_be_tones, centre_of


@dataclass(frozen=True, eq=False)
class Candidate:
    """A front end and a keying, with the baseband of the piece in which they were found."""

    front: Front
    stream: Stream
    baseband: ComplexArray

    @property
    def keying(self) -> Keying:
        return self.stream.keying

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.stream)

    @property
    def edges(self) -> FloatArray:
        return self.clock.throughout

    @cached_property
    def changes(self) -> np.ndarray:
        return self.stream.changes(self.edges)

    @cached_property
    def values(self) -> np.ndarray:
        """One for each chip."""
        return np.asarray(self.stream.parts(self.edges) @ self.stream.plain)

    @cached_property
    def soft(self) -> FloatArray:
        return along_axis(self.values)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.stream, most_chips=1024)

    def read(self, pattern: Pattern) -> Stretch | None:
        return read_stretch(self.stream, self.clock, pattern, self.front.real)

    def signal_power(self, start: int, stop: int) -> float:
        """The power above the white noise in these samples, without what drifts."""
        x = self.baseband[max(start, 0) : stop][: 2**16]
        size = min(1 << max(int(8 * self.keying.chip), 64).bit_length(), x.size)
        power = spectrum(x - x.mean(), size, 32) / (0.375 * size**2)
        return float(np.sum(power[2:-1] - np.median(power)))

    def with_mirror(self) -> "Candidate | None":
        """The same with both sidebands of each tone, where the recording may hold both."""
        keying = self.keying
        if self.front.real or keying.kind == LEVEL:
            return None
        centre = centre_of(self.baseband, keying.tones[0]) if self.front.kind == AS_IS else 0.0
        tones = tuple(abs((cycles - centre + 0.5) % 1 - 0.5) for cycles in keying.tones)
        if not can_be_tones(tones, keying.chip):
            return None
        keying = replace(keying, tones=tones, centre=centre)
        return replace(self, stream=Stream(self.baseband, keying))
