"""The one interface behind which every source of samples stands."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstag.errors import InputError
from bstag.typing import ComplexArray
from receiver.sources.scaling import WILD, scaled, scaling_exponent

MAX_CHANNELS = 64


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples from a source.

    Attributes:
        samples: complex64 in the source's own unit, with one row for each receive antenna.
        after_gap: The source knows that samples are missing between the previous block and this.

    Examples:
        >>> Block(np.zeros((2, 1000), np.complex64), after_gap=True).samples.shape
        (2, 1000)
    """

    samples: ComplexArray
    after_gap: bool = False


@dataclass(frozen=True)
class SourceInfo:
    """What a receiver knows of its samples before it looks at them.

    Attributes:
        sample_rate_hz: Samples a second, on each channel.
        channels: The number of receive antennas.
        total_samples: Samples on each channel; None for a stream of unknown length.
        full_scale: The value at which I or Q clips, in the samples' own unit, if it is known.
        step: One step of the ADC, in the samples' own unit, if it is known.
        magnitude_only: The samples are an envelope: their imaginary parts are zero.

    Examples:
        >>> rtl_sdr = SourceInfo(2.4e6, full_scale=127.5, step=1)
        >>> rtl_sdr.channels, rtl_sdr.total_samples
        (1, None)
    """

    sample_rate_hz: float
    channels: int = 1
    total_samples: int | None = None
    full_scale: float | None = None
    step: float | None = None
    magnitude_only: bool = False


class SampleSource(Protocol):
    """A channel model, a radio or a recording: anything with ``info`` and ``blocks``.

    Attributes:
        info: The `SourceInfo`, with the sample rate in Hz.

    Examples:
        >>> class Silence:
        ...     info = SourceInfo(sample_rate_hz=1e6, total_samples=3000)
        ...     def blocks(self):
        ...         return (Block(np.zeros((1, 1000), np.complex64)) for _ in range(3))
        >>> source: SampleSource = Silence()
        >>> sum(block.samples.shape[1] for block in source.blocks())
        3000
    """

    @property
    def info(self) -> SourceInfo: ...

    def blocks(self) -> Iterator[Block]:
        """The samples, in order, in blocks of any size."""


class ArraySource:
    """Samples that are already in memory, as a `SampleSource`.

    Args:
        samples: A vector, or one row for each antenna, in any unit. Real values are an envelope.
            A level beyond 2⁻¹⁶ to 2¹⁶ is scaled by a power of two.
        sample_rate_hz: Samples a second.
        block_samples: The length of the blocks.

    Attributes:
        info: The `SourceInfo`.

    Raises:
        InputError: A sample is NaN or infinite, or the array is not one row for each antenna.

    Examples:
        >>> source = ArraySource(np.exp(0.1j * np.arange(1000)), 1e6, block_samples=600)
        >>> [block.samples.shape for block in source.blocks()]
        [(1, 600), (1, 400)]
    """

    def __init__(self, samples: np.ndarray, sample_rate_hz: float, block_samples: int = 2**18):
        self._samples = np.atleast_2d(samples)
        self._block_samples = block_samples
        channels, total, *rest = self._samples.shape
        if rest or channels > MAX_CHANNELS:
            raise InputError(
                f"the samples have the shape {self._samples.shape}. Give a vector, or one row for "
                f"each of at most {MAX_CHANNELS} antennas."
            )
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
