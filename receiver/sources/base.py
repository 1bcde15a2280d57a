"""The one interface behind which every source of samples stands."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstag.errors import InputError
from bstag.typing import ComplexArray
from receiver.sources.scaling import WILD, scaled, scaling_exponent


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples as complex64, one row for each receive antenna."""

    samples: ComplexArray
    after_gap: bool = False
    """The source knows that samples are missing between the previous block and this one."""


@dataclass(frozen=True)
class SourceInfo:
    """What a receiver knows of its samples before it looks at them."""

    sample_rate_hz: float
    channels: int = 1
    total_samples: int | None = None
    full_scale: float | None = None
    """The value at which I or Q clips, in the samples' own unit, if it is known."""
    step: float | None = None
    """One step of the ADC, in the samples' own unit, if it is known."""
    magnitude_only: bool = False
    """The samples are an envelope: their imaginary parts are zero."""


class SampleSource(Protocol):
    """A channel model, a radio or a recording."""

    @property
    def info(self) -> SourceInfo: ...

    def blocks(self) -> Iterator[Block]:
        """The samples, in order, in blocks of any size."""


class ArraySource:
    """Samples that are already in memory: one row for each antenna, or a single vector.

    An extreme level is scaled by a power of two.
    """

    def __init__(self, samples: np.ndarray, sample_rate_hz: float, block_samples: int = 2**18):
        self._samples = np.atleast_2d(samples)
        self._block_samples = block_samples
        channels, total = self._samples.shape
        real = not np.iscomplexobj(samples)
        self.info = SourceInfo(sample_rate_hz, channels, total, magnitude_only=real)
        self._exponent = scaling_exponent(self._pieces())
        if not all(np.abs(block.samples).max() < WILD for block in self.blocks()):
            raise InputError(
                "some samples are NaN, infinite or wildly large. Remove them, or save the array "
                "and read it with open_recording, which bridges them."
            )

    def blocks(self) -> Iterator[Block]:
        return (Block(scaled(piece, self._exponent)) for piece in self._pieces())

    def _pieces(self) -> Iterator[np.ndarray]:
        for start in range(0, self._samples.shape[1], self._block_samples):
            yield self._samples[:, start : start + self._block_samples]
