"""What every protocol answers: where a tag's replies are, and their chips."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from bstag.constellation import Constellation
from bstag.typing import IntArray, Progress
from receiver.sources.base import SampleSource
from receiver.symbols import Symbols


@dataclass(frozen=True, eq=False)
class Mode:
    """One way of signalling. Only the chips of one mode are comparable, and are scored together.

    Modes are told apart by identity: a protocol gives all chips of a mode the same object.
    """

    name: str
    """As the field calls it: "FM0 at 40 kHz", "NFC-A at 106 kbit/s"."""
    states: Constellation
    """The nominal states of a chip."""
    chip_rate_hz: float
    """Nominal. A measured rate goes into the symbols' estimates, as ``symbol_rate_hz``."""
    used_bits: float | None = None
    """The data bits that the tag's own scheme puts on one chip, if it has a scheme."""
    assumptions: tuple[str, ...] = ()
    """What a reader must know of the figures of this mode."""


@dataclass(frozen=True, eq=False)
class Chips:
    """Normalised chips, and the state that was sent for each. Only scoring reads ``sent``."""

    mode: Mode
    symbols: Symbols
    sent: IntArray
    doubtful: bool = False
    """``sent`` may be wrong, as after a failed CRC. Such chips are scored only if all are."""


@dataclass(frozen=True, eq=False)
class Burst:
    """One reply, or one stretch of a tag that talks without a pause."""

    chips: Chips | None
    """None where nothing of it can be scored."""
    reply: Mapping[str, Any] | None = None
    """Its entry in ``replies``, ready for JSON: at least ``start_sample``, ``stop_sample``,
    ``hex`` and ``crc_ok``. None where the protocol has no replies."""


@dataclass(frozen=True)
class Findings:
    """What a protocol knows only when it has seen the whole recording."""

    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)
    bit_error_rate: float | None = None
    found_pattern: tuple[int, ...] | None = None
    """One period, one state number a chip."""


class Protocol(ABC):
    """A reader of one family of tags. Its constructor takes what the user knows of the tag."""

    name: ClassVar[str]
    """The value of ``--protocol``, and of the result's key ``protocol``."""

    @abstractmethod
    def read(
        self, source: SampleSource, progress: Progress | None = None
    ) -> Generator[Burst, None, Findings]:
        """Yield the bursts in order, in flat memory, and return the findings.

        One pass must do where the source is a pipe. Raises NoTagFoundError, with what was looked
        for, if there is no burst.
        """


class Reading:
    """The bursts of one recording; once they have been iterated over, its ``findings``."""

    def __init__(
        self, protocol: Protocol, source: SampleSource, progress: Progress | None = None
    ) -> None:
        self._bursts = protocol.read(source, progress)
        self.findings = Findings()

    def __iter__(self) -> Iterator[Burst]:
        self.findings = yield from self._bursts
