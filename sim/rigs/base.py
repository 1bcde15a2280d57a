"""What every rig answers: where the samples come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.typing import Progress
from receiver.sources import Recording, SampleSource
from sim.results.capture import Experiment
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


@dataclass(frozen=True, eq=False)
class Capture:
    """Samples, and all that their analysis needs to know."""

    source: SampleSource
    experiment: Experiment
    path: Path | None = None
    """The file that holds both, if they are stored."""

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """The capture in a file that any rig has saved."""
        experiment = Experiment.from_metadata(recording.metadata)
        if experiment is None:
            raise InputError(f"{recording.path} is not a capture that bstag saved")
        return cls(recording, experiment, recording.path)


class Rig(ABC):
    """Something that sends a transmission and takes its samples."""

    repeatable: bool
    """The same samples can be had again, so that they need not be kept."""
    time_share: float
    """Of a run's time, about this much goes to a capture that is stored."""

    def __init__(self, uri: str | None = None, port: str | None = None) -> None:
        self.uri, self.port = uri, port

    def survey(
        self, scenario: Scenario, path_stem: Path | None
    ) -> tuple[Constellation, float] | tuple[None, None]:
        """Measure the states and the SNR in dB of a real tag, if there is one."""
        return None, None

    @abstractmethod
    def capture(
        self,
        scenario: Scenario,
        sent: Transmission,
        path_stem: Path | None,
        progress: Progress | None = None,
    ) -> Capture:
        """Send, and store the samples as SigMF. Only a repeatable rig can do without a path."""
