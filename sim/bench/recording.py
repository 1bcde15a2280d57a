"""Sending a transmission over a bench, and saving what arrives."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bstag.errors import DeviceError
from bstag.typing import Progress
from receiver.sources import CaptureWriter
from receiver.sources.base import Block
from receiver.sources.pluto import PlutoSource
from sim.bench.base import Bench
from sim.bench.opening import open_bench
from sim.bench.saving import saving
from sim.bench.training import Training
from sim.results.capture import Experiment
from sim.scenario import Scenario
from sim.transmission.sending import Transmission

_ATTEMPTS = 3  # for a frame that an overflow has cut
_SETUP_SHARE = 0.2  # of the progress bar


def record(
    scenario: Scenario,
    transmission: Transmission,
    *,
    uri: str | None,
    port: str | None = None,
    path_stem: str | Path,
    training: Training | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Send every symbol once, in bursts of whole frames, and return the SigMF capture's path.

    The capture holds all that its analysis needs. ``training`` gives the TX gain, and what is known
    of the built tag.
    """
    report = progress or (lambda _: None)
    states = transmission.states
    with open_bench(scenario, transmission, uri, port) as bench:
        source = PlutoSource(bench.pluto)
        bench.get_ready()
        bench.raise_power(training.tx_gain_db if training else None)
        report(_SETUP_SHARE)
        experiment = Experiment(bench.source, scenario, transmission, bench.plan, bench.read_back())
        if training is not None:
            experiment = replace(
                experiment, warnings=training.warnings, built_tag=training.built_tag
            )

        def with_warnings() -> Experiment:
            warnings = *experiment.warnings, *bench.warnings, *source.warnings
            return replace(experiment, warnings=tuple(dict.fromkeys(warnings)))

        with saving(bench, with_warnings(), source.info, path_stem, overwrite) as writer:
            try:
                for sent in _send_all(bench, writer):
                    report(_SETUP_SHARE + (1 - _SETUP_SHARE) * sent / states.size)
            finally:
                writer.metadata |= with_warnings().to_metadata()
    return writer.path


def _send_all(bench: Bench, writer: CaptureWriter) -> Iterator[int]:
    """Record burst after burst, and yield the count of symbols so far.

    After an overflow the burst is sent again, and the bursts get shorter, down to one frame.
    """
    states, frame_symbols = bench.transmission.states, bench.scenario.frame.frame_symbols
    frames, sent, failures = bench.burst_symbols // frame_symbols, 0, 0
    while sent < states.size:
        burst = states[sent : sent + frames * frame_symbols]
        blocks: list[Block] = []
        try:
            bench.capture(burst, blocks)
            if any(block.after_gap for block in blocks):
                failures += burst.size <= frame_symbols
                if failures == _ATTEMPTS:
                    raise DeviceError(
                        f"the Pluto overflowed in each of {_ATTEMPTS} tries at one frame: the host "
                        "does not fetch its samples in time. Lower radio.sample_rate_hz or "
                        "frame.frame_symbols, or close other programs."
                    )
                frames = max(burst.size // frame_symbols // 2, 1)
                blocks.clear()
                continue
        finally:
            for number, block in enumerate(blocks):
                writer.write(Block(block.samples, block.after_gap or (sent > 0 and number == 0)))
        sent, failures = sent + burst.size, 0
        yield sent
