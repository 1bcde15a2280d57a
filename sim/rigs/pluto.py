"""Samples from a Pluto, which either plays the tag itself or lights a switch board."""

from pathlib import Path

from bstag.constellation import Constellation
from bstag.typing import Progress
from receiver.sources import open_recording
from sim.bench import Training, record, train
from sim.rigs.base import Capture, Rig
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


class PlutoBench(Rig):
    """Records first, so that a failing analysis loses nothing."""

    repeatable, time_share = False, 0.8
    _training: Training | None = None

    def capture(
        self,
        scenario: Scenario,
        sent: Transmission,
        path_stem: Path | None,
        progress: Progress | None = None,
    ) -> Capture:
        assert path_stem is not None
        path = record(
            scenario,
            sent,
            uri=self.uri,
            port=self.port,
            path_stem=path_stem,
            training=self._training,
            progress=progress,
            overwrite=True,
        )
        return Capture.of(open_recording(path))


class PlutoAndBoard(PlutoBench):
    """A built tag is never its design, so its states are measured before anything is chosen."""

    def survey(self, scenario: Scenario, path_stem: Path | None) -> tuple[Constellation, float]:
        assert path_stem is not None
        self._training = train(
            scenario, uri=self.uri, port=self.port, path_stem=path_stem, overwrite=True
        )
        return self._training.states, self._training.snr_db
