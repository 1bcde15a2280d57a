"""What every reader is asked, and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from receiver.sources.base import Block

BLOCK_SAMPLES = 2**17
"""One MiB for each channel: large enough to hide Python's overhead, and it stays in the cache."""


@dataclass(frozen=True)
class Request:
    """What the user says of a file: ``--format``, ``--variable`` and ``--channels``."""

    format: str | None = None
    variable: str | None = None
    channels: int | None = None


@dataclass(eq=False)
class Contents:
    """A file's samples, and whatever the file says of them."""

    blocks: Callable[[], Iterator[Block]]
    total_samples: int | None
    channels: int = 1
    is_complex: bool = True
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    full_scale: float | None = None
    step: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    rate_guess: str | None = None
    """A warning for the case that the sample rate is used, which rests on an assumption."""
    rate_problem: str | None = None
    """Why the file has no sample rate, though it seems to."""
    layout: tuple[Any, int] | None = None
    """The `Encoding` and the first byte of samples that are stored in one binary run."""
