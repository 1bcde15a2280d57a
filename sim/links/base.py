"""What every link answers: what arrives, and which receiver reads it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from bstag.typing import Progress
from receiver.metrics import RateMeter
from receiver.plan import Plan
from receiver.sources.base import SampleSource
from receiver.symbols import Symbols
from sim.links.theory import Theory
from sim.results.link import LinkResult
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


class Link(ABC):
    """One transmission over one kind of link. It serves one measurement, whichever the rig."""

    meter: RateMeter
    """Scores this link's symbols."""

    def __init__(self, scenario: Scenario, transmission: Transmission) -> None:
        self.scenario, self.transmission = scenario, transmission
        self.meter = RateMeter()

    @abstractmethod
    def simulate(self) -> SampleSource:
        """The samples that the channel model gives."""

    @abstractmethod
    def truth(self) -> tuple[float, float]:
        """The model's SNR in dB, and the rate in bits that a perfect receiver would get there."""

    @abstractmethod
    def receive(
        self, source: SampleSource, plan: Plan, progress: Progress | None = None
    ) -> Iterator[Symbols]:
        """The symbols in samples from any rig, by what a receiver may know."""

    def theory(self) -> Theory | None:
        """The theory of what ``meter`` has seen, unless it is that of a steady carrier."""
        return None

    @abstractmethod
    def annotate(self, result: LinkResult) -> None:
        """Add the sections, assumptions and warnings that only this kind of link has."""
