"""Score a capture of bstag's own transmission, whichever link and rig it comes from."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bstag.errors import BstagError, NoTagFoundError, message_with
from bstag.threads import one_thread
from bstag.typing import Progress, part_of
from receiver.sources.base import SampleSource
from sim.experiment.payload import Collector
from sim.experiment.scoring import Tally, link_result
from sim.experiment.tap import Tap
from sim.links import link_for
from sim.results.capture import Experiment
from sim.results.link import LinkResult
from sim.results.sections import Devices, Truth
from sim.rigs import Capture
from sim.transmission.sending import too_fast

_STRUGGLING_DB = 0.5  # of noise gain in the equaliser


@one_thread()
def score(
    source: SampleSource,
    experiment: Experiment,
    folder: Path | None = None,
    progress: Progress | None = None,
) -> LinkResult:
    """Receive an experiment's samples, and score them against what was sent.

    A file that was sent is decoded into ``folder``.
    """
    scenario, sent, plan = experiment.scenario, experiment.transmission, experiment.plan
    link = link_for(scenario, sent)
    collector = None
    if sent.payload:
        open_symbols = scenario.frame.open_symbols
        collector = Collector(sent.payload, plan.known, sent.states.size, open_symbols)
    tally, tap = Tally(link.meter), Tap(source, plan.open_samples)
    symbols = link.receive(tap, plan, part_of(progress, 0, 0.5 if collector else 1))
    tally.add_all(symbols, sent.states, collector.add if collector else None)
    if not tally.received:
        raise NoTagFoundError("no tag found in these samples")
    result = link_result(
        tally,
        sent.constellation,
        plan.symbol_rate_hz,
        sent_symbols=None if plan.data_repeats else sent.states.size,
        theory=link.theory(),
        warnings=experiment.warnings,
        source=experiment.source,
        title=scenario.name,
        scenario=scenario.to_dict(),
        seed=scenario.seed,
        frequency_hz=sent.frequency_hz,
        spectrum=tap.spectrum(),
    )
    result.add(Devices(readback=experiment.readback or None, built_tag=experiment.built_tag))
    if experiment.source == "simulation":
        snr_db, perfect_bits = link.truth()
        result.add(Truth(true_snr_db=snr_db, receiver_loss_bits=perfect_bits - result.rate_bits))
    profile = scenario.channel.phase_noise_profile
    if isinstance(profile, str) and experiment.source in ("simulation", "virtual-bench"):
        result.assumptions.append(
            f"The oscillator's phase noise is the profile {profile}: assumed, and not measured."
        )
    link.annotate(result)
    # Finding the settling time is slow, so it is done only where the receiver has struggled.
    struggled = result.estimates.get("equaliser_noise_gain_db", 0) > _STRUGGLING_DB
    if struggled and (reason := too_fast(scenario)):
        result.warnings.append(reason)
    return collector.finish(result, folder, part_of(progress, 0.5, 1)) if collector else result


def score_capture(
    capture: Capture, folder: Path | None = None, progress: Progress | None = None
) -> LinkResult:
    """Score what a rig has just captured."""
    with kept(capture):
        result = score(capture.source, capture.experiment, folder, progress)
    result.capture_file = capture.path.name if capture.path else None
    return result


@contextmanager
def kept(capture: Capture) -> Iterator[None]:
    """Let a failure say where the samples are kept."""
    try:
        yield
    except BstagError as error:
        if capture.path is None:
            raise
        raise type(error)(message_with(error, f"The capture is kept in {capture.path}")) from error
