"""Run a scenario: send, receive, score."""

import shlex
import shutil
import tempfile
from pathlib import Path

import numpy as np

from bstag.errors import BstagError, InputError, NoTagFoundError, message_with
from bstag.threads import one_thread
from bstag.typing import FloatArray, Progress
from receiver.carrier.chain import receive
from receiver.sources import CaptureWriter, open_recording
from receiver.sources.base import SampleSource
from sim.channel.link import SimulatedLink
from sim.experiment.outputs import SCENARIO_FILE, save
from sim.experiment.scoring import SpectrumTap, Tally, link_result
from sim.results.capture import CAPTURE_STEM, Experiment
from sim.results.link import LinkResult
from sim.results.stored import output_folder
from sim.scenario import Scenario, load_scenario
from sim.scenario.budget import true_snr_db
from sim.transmission.sending import Transmission, built_states, prepare, too_fast

_PROBE_SYMBOLS = 2**14  # they give the SNR to 0.04 dB
_PROBE_SNR_DB = 20.0  # for the probabilities of a trial on a bench whose SNR is not known yet
_STRUGGLING_DB = 0.5  # of noise gain in the equaliser
_LOSS_IN_MARGIN_DB = 0.15  # a code's margin already allows for this much in the receiver


@one_thread()
def run(
    scenario: Scenario | str | Path = "bistatic",
    out: str | Path | None = None,
    *,
    uri: str | None = None,
    port: str | None = None,
    payload: str | Path | None = None,
    save_capture: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> LinkResult:
    """Measure a link's information rate, in simulation or on the bench at ``uri`` and ``port``.

    With ``out``, the result and its report are written to that folder, and so are a bench's
    capture, a simulation's if ``save_capture``, and the ``payload`` file as it arrived.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if not scenario.on_bench and (uri or port):
        raise InputError(
            f"{scenario.name} is a simulation and uses no device; for a bench, "
            "run pluto-loopback or pluto-board"
        )
    if payload is not None and not Path(payload).is_file():
        raise InputError(f"{payload} is not a file; give --payload the file to send")
    if save_capture and out is None:
        raise InputError("a capture needs a folder to be saved in: give out")
    folder = None if out is None else output_folder(Path(out), scenario.name, overwrite=overwrite)
    try:
        if scenario.on_bench:
            result = _on_bench(scenario, folder, uri, port, payload, progress)
        else:
            result = _simulate(scenario, folder, payload, save_capture, progress)
    except NoTagFoundError as error:
        if (reason := too_fast(scenario)) is None:
            raise
        raise NoTagFoundError(message_with(error, reason)) from error
    if scenario.link != "ambient" and scenario.ambient != type(scenario.ambient)():
        result.warnings.append("The [ambient] settings had no effect: this link is not ambient.")
    options = {"--uri": uri, "--port": port, "--payload": payload and Path(payload).resolve()}
    words = [str(word) for option in options.items() if option[1] for word in option]
    result.command = shlex.join(["bstag", "run", SCENARIO_FILE, *words])
    if folder is not None:
        save(result, folder)
    return result


@one_thread()
def score(
    source: SampleSource,
    experiment: Experiment,
    folder: Path | None = None,
    progress: Progress | None = None,
) -> LinkResult:
    """Receive an experiment's samples, and score them against what was sent."""
    scenario, sent, plan = experiment.scenario, experiment.transmission, experiment.plan
    collector = None
    if sent.payload is not None:
        from sim.experiment.payload import Collector

        collector = Collector(sent.payload, plan.known, sent.states.size)
    listener = collector.add if collector else None
    receiving = part_of(progress, 0, 0.5) if collector else progress
    if scenario.link == "ambient":
        from sim.links import ambient

        result = ambient.measure(source, scenario, sent, listener, receiving)
    else:
        tally, tap = Tally(), SpectrumTap(source, plan.open_samples)
        tally.add_all(receive(tap, plan, receiving), sent.states, listener)
        simulated = experiment.source == "simulation"
        result = link_result(
            tally,
            sent.constellation,
            plan.symbol_rate_hz,
            sent_symbols=None if plan.data_repeats else sent.states.size,
            true_snr_db=true_snr_db(scenario, sent.frequency_hz) if simulated else None,
            true_states=built_states(scenario, sent.constellation),
            warnings=experiment.warnings,
            source=experiment.source,
            title=scenario.name,
            scenario=scenario.to_dict(),
            seed=scenario.seed,
            spectrum=tap.spectrum(),
        )
    # Finding the settling time is slow, so it is done only where the receiver has struggled.
    struggled = result.estimates.get("equaliser_noise_gain_db", 0) > _STRUGGLING_DB
    if struggled and (reason := too_fast(scenario)):
        result.warnings.append(reason)
    result.frequency_hz = sent.frequency_hz
    result.readback = experiment.readback or None
    return collector.finish(result, folder, part_of(progress, 0.5, 1)) if collector else result


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """The progress of a step that makes up part of the whole."""
    return progress and (lambda done: progress(start + (stop - start) * done))


def _simulate(
    scenario: Scenario,
    folder: Path | None,
    payload: str | Path | None,
    save_capture: bool,
    progress: Progress | None,
) -> LinkResult:
    sent = prepare(scenario) if payload is None else _prepare_coded(scenario, payload)
    source: SampleSource
    if scenario.link == "ambient":
        from sim.links import ambient

        source = ambient.simulate(scenario, sent)
    else:
        source = SimulatedLink(scenario, sent)
    experiment = Experiment("simulation", scenario, sent, sent.plan(scenario))
    if folder is None or not save_capture:
        return score(source, experiment, folder, progress)
    with CaptureWriter(
        folder / CAPTURE_STEM,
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
                progress(0.5 * written / source.info.total_samples)
    return _score_file(writer.path, folder, part_of(progress, 0.5, 1))


def _prepare_coded(scenario: Scenario, payload: str | Path) -> Transmission:
    """Code for the SNR that the receiver really achieves, as a short trial measures it."""
    trial = scenario.with_settings({"symbols": _PROBE_SYMBOLS, "channel.dropouts": []})
    snr_db = None
    gains: FloatArray = np.ones(1)
    if scenario.link == "ambient":
        from sim.channel.ambient import AmbientLink

        gains = AmbientLink(trial, prepare(trial)).true_amplitudes() ** 2
    if scenario.coding.design_snr_db is None:
        result = _simulate(trial, None, None, False, None)
        assert result.true_snr_db is not None
        lost_db = max(result.true_snr_db - result.snr_db - _LOSS_IN_MARGIN_DB, 0)
        snr_db = true_snr_db(scenario, result.frequency_hz or 0) - lost_db
    return prepare(scenario, payload, snr_db, gains)


def _on_bench(
    scenario: Scenario,
    folder: Path | None,
    uri: str | None,
    port: str | None,
    payload: str | Path | None,
    progress: Progress | None,
) -> LinkResult:
    """Record, then analyse the file. Without a folder, the capture is kept only on a failure."""
    from sim.bench import record

    def measure(sent: Transmission, stem: Path, into: Path | None) -> LinkResult:
        recording = part_of(progress, 0, 0.8)
        path = record(
            scenario, sent, uri=uri, port=port, path_stem=stem, progress=recording, overwrite=True
        )
        return _score_file(path, into, part_of(progress, 0.8, 1))

    place = folder or Path(tempfile.mkdtemp(prefix="bstag-"))
    snr_db = scenario.channel.snr_db
    try:
        if (snr_db if payload is None else scenario.coding.design_snr_db) is None:
            # Probabilities and codes depend on the SNR, which only a measurement can tell.
            short = scenario.with_settings({"symbols": _PROBE_SYMBOLS})
            probe = prepare(short, snr_db=snr_db or _PROBE_SNR_DB)
            snr_db = measure(probe, place / "probe", None).snr_db
        result = measure(prepare(scenario, payload, snr_db), place / CAPTURE_STEM, folder)
    except BaseException:
        if folder is None and not any(place.iterdir()):
            place.rmdir()
        raise
    if folder is None:
        shutil.rmtree(place)
        result.capture_file = None
    return result


def _score_file(path: Path, folder: Path | None, progress: Progress | None) -> LinkResult:
    recording = open_recording(path)
    experiment = Experiment.from_metadata(recording.metadata)
    assert experiment is not None
    try:
        result = score(recording, experiment, folder, progress)
    except BstagError as error:
        raise type(error)(message_with(error, f"The capture is kept in {path}")) from error
    result.capture_file = path.name
    return result
