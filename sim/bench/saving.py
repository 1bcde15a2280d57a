"""The capture file of a bench run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bstag.errors import DeviceError, NoTagFoundError, message_with
from receiver.sources import CaptureWriter
from receiver.sources.base import SourceInfo
from sim.bench.base import Bench
from sim.results.capture import Experiment


@contextmanager
def saving(
    bench: Bench, experiment: Experiment, info: SourceInfo, path_stem: str | Path, overwrite: bool
) -> Iterator[CaptureWriter]:
    """A writer for a block whose failure says where the samples so far are."""
    with CaptureWriter(
        path_stem,
        info,
        center_frequency_hz=bench.lo_hz,
        metadata=experiment.to_metadata(),
        overwrite=overwrite,
    ) as writer:
        try:
            yield writer
        except (DeviceError, NoTagFoundError) as error:
            kept = f"The samples so far are in {writer.path}."
            raise type(error)(message_with(error, kept)) from None
