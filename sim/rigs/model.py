"""Samples from the channel model."""

from pathlib import Path

from bstag.typing import Progress
from receiver.sources import CaptureWriter, open_recording
from sim.links import link_for
from sim.results.capture import Experiment
from sim.rigs.base import Capture, Rig
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


class Model(Rig):
    """Samples are computed as they are read."""

    repeatable, time_share = True, 0.5

    def capture(
        self,
        scenario: Scenario,
        sent: Transmission,
        path_stem: Path | None,
        progress: Progress | None = None,
    ) -> Capture:
        source = link_for(scenario, sent).simulate()
        experiment = Experiment("simulation", scenario, sent, sent.plan(scenario))
        if path_stem is None:
            return Capture(source, experiment)
        with CaptureWriter(
            path_stem,
            source.info,
            center_frequency_hz=sent.frequency_hz - scenario.tone_offset_hz,
            metadata=experiment.to_metadata(),
            overwrite=True,
        ) as writer:
            written = 0
            for block in source.blocks():
                writer.write(block)
                written += block.samples.shape[1]
                if progress is not None and source.info.total_samples:
                    progress(written / source.info.total_samples)
        return Capture.of(open_recording(writer.path))
