"""Samples from a Pluto, which either plays the tag itself or lights a switch board."""

from pathlib import Path

from bstag.typing import Progress
from receiver.sources import open_recording
from sim.bench import record
from sim.rigs.base import Capture, Rig
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


class PlutoBench(Rig):
    """Records first, so that a failing analysis loses nothing."""

    repeatable, time_share = False, 0.8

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
            progress=progress,
            overwrite=True,
        )
        return Capture.of(open_recording(path))
