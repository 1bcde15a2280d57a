"""Before any frame: set the levels, measure each state's real Γ, and find the power for an SNR."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import NoTagFoundError
from bstag.typing import ComplexArray
from receiver.carrier.chain import receive
from receiver.plan import Plan
from receiver.sources import SampleSource, open_recording
from receiver.sources.pluto import PlutoSource, facts
from sim.bench.built import examine
from sim.bench.built.fit import rms
from sim.bench.opening import open_board
from sim.bench.saving import saving
from sim.bench.switched import SwitchedTag
from sim.results.built import BuiltTag
from sim.results.capture import Experiment
from sim.scenario import Scenario
from sim.transmission.sending import Stream, prepare, random_stream
from sim.transmission.sending import scenario_tag as scenario_tag

# The error of a mean of n looks adds 1/n to the noise: here 0.006 bit.
_LOOKS_PER_STATE = 256
_SNR_SYMBOLS = 2**14  # they show the noise power to 0.03 dB
_LONGEST_S = 5.0
_PASSES = 3
_SETTLED = 0.3  # of the noise's rms: states that a pass moves less were good enough for it
_GUESSES = 2
_SNR_MISS_DB = 0.5
_POWER_STEPS = 6
_LEAST_SLOPE = 0.25  # dB of SNR for a dB of power, where phase noise is the limit


@dataclass(frozen=True, eq=False)
class Training:
    """What the later captures of a run go by."""

    states: Constellation
    """As measured, with the design's probabilities."""
    snr_db: float
    tx_gain_db: float
    built_tag: BuiltTag
    warnings: tuple[str, ...]


def train(
    scenario: Scenario,
    *,
    uri: str | None,
    port: str | None,
    path_stem: str | Path,
    overwrite: bool = False,
) -> Training:
    """Loop every state equally often under a carrier, and keep that capture at ``path_stem``."""
    designed = prepare(scenario.with_settings({"symbols": 256}))
    design, rng = designed.constellation, random_stream(scenario, Stream.PILOTS)
    with open_board(scenario, designed, uri, port) as bench:
        repeats = max(bench.board_info.capacity_symbols // len(design), 1)
        pattern = rng.permutation(np.repeat(np.arange(len(design)), repeats))
        plan = bench.loop_plan(design.with_probabilities(None), pattern)
        bench.loop(pattern)
        bench.raise_power()

        source = _source(bench, max(_LOOKS_PER_STATE * len(design), _SNR_SYMBOLS))
        sent = replace(designed, constellation=plan.constellation, known=pattern, states=pattern)
        lit = scenario.with_settings({"link": "carrier", "rig": scenario.rig_name, "ambient": {}})
        experiment = Experiment(bench.source, lit, sent, plan, bench.read_back())
        with saving(bench, experiment, source.info, path_stem, overwrite) as writer:
            for block in bench.watched(source.blocks()):
                writer.write(block)
            bench.check()
        look = _measure_states(writer.path, plan, rng)

        tag = scenario_tag(scenario)
        tag = tag.at(designed.frequency_hz) if tag and tag.circuit else None
        found = examine(look.gamma, look.uncertainty, look.noise_variance, design, tag, rng)
        snr_db = found.built_tag.snr_db
        if (wanted_db := scenario.channel.snr_db) is not None:
            plan = replace(plan, constellation=found.states.with_probabilities(None))
            snr_db = _lower_power(bench, plan, snr_db, wanted_db)
        warnings = (*found.warnings, *bench.warnings)
        return Training(found.states, snr_db, bench.tx_gain_db, found.built_tag, warnings)


@dataclass(frozen=True, eq=False)
class _Look:
    """The mean of each state's symbols, its rms error, and the noise of one symbol."""

    gamma: ComplexArray
    uncertainty: float
    noise_variance: float


def _look(source: SampleSource, plan: Plan) -> _Look:
    stretches = list(receive(source, replace(plan, pilot_spacing=1)))
    # A Pluto never swaps I and Q, but a tag unlike its design may fit the mirror image better.
    y = np.concatenate(
        [s.y.conj() if any("swapped" in text for text in s.warnings) else s.y for s in stretches]
    )
    states = plan.known[np.concatenate([s.index for s in stretches]) % plan.known.size]
    size = len(plan.constellation)
    if (counts := np.bincount(states, minlength=size)).min() < 2:
        raise NoTagFoundError("the tag was seen too briefly to measure every state")
    gamma = (np.bincount(states, y.real, size) + 1j * np.bincount(states, y.imag, size)) / counts
    noise_variance = float(np.sum(np.abs(y - gamma[states]) ** 2)) / (y.size - size)
    return _Look(
        gamma.astype(complex), math.sqrt(noise_variance * np.mean(1 / counts)), noise_variance
    )


def _measure_states(path: Path, plan: Plan, rng: np.random.Generator) -> _Look:
    """The receiver tracks by the states that it expects, so each pass starts from the last."""
    recording = open_recording(path)
    for expected in _guesses(plan.constellation.gamma, rng):
        try:
            for _ in range(_PASSES):
                states = Constellation(expected, None, measured=True)
                look = _look(recording, replace(plan, constellation=states))
                if rms(look.gamma - expected) < _SETTLED * look.noise_variance**0.5:
                    break
                expected = look.gamma * np.std(plan.constellation.gamma) / np.std(look.gamma)
        except NoTagFoundError:
            continue
        return look
    raise NoTagFoundError(
        "no tag found: the board plays, but the Pluto sees nothing of it. Check the tag's "
        "cable and supply, move it nearer, or raise bench.tx_gain_db; `bstag monitor` helps "
        f"with aiming. The samples are in {path}."
    )


def _guesses(design: ComplexArray, rng: np.random.Generator) -> Iterator[ComplexArray]:
    """The design, and then states that any tag resembles a little: each pin adds a step."""
    yield design
    pins = np.arange(max(design.size - 1, 1).bit_length())
    for _ in range(_GUESSES):
        steps = np.exp(2j * np.pi * rng.random(pins.size)) / pins.size**0.5
        yield ((np.arange(design.size)[:, np.newaxis] >> pins & 1) - 0.5) @ steps


def _lower_power(bench: SwitchedTag, plan: Plan, snr_db: float, wanted_db: float) -> float:
    """Secant steps to the TX gain whose SNR is at or just below the one wanted; that SNR.

    They never pass the gain that is set now.
    """
    most_db = gain_db = bench.tx_gain_db
    slope = 1.0
    for _ in range(_POWER_STEPS):
        steps = math.floor((wanted_db - snr_db) / slope / facts.TX_GAIN_STEP_DB)
        next_db = min(max(gain_db + steps * facts.TX_GAIN_STEP_DB, facts.TX_GAIN_MIN_DB), most_db)
        if 0 <= wanted_db - snr_db < facts.TX_GAIN_STEP_DB or next_db == gain_db:
            break
        bench.tx_gain_db = bench.pluto.set_tx_gain(next_db)
        bench.refit_rx_gain()
        try:
            next_snr_db = -10 * math.log10(_look(_source(bench, _SNR_SYMBOLS), plan).noise_variance)
        except NoTagFoundError:
            raise NoTagFoundError(
                f"the tag was lost at a TX gain of {next_db:g} dB, on the way down to an SNR of "
                f"{wanted_db:g} dB. Ask for a higher SNR."
            ) from None
        finally:
            bench.check()
        slope = min(max((next_snr_db - snr_db) / (next_db - gain_db), _LEAST_SLOPE), 1)
        gain_db, snr_db = next_db, next_snr_db
    if abs(wanted_db - snr_db) > _SNR_MISS_DB:
        remedy = (
            "Raise bench.tx_gain_db, move the tag nearer, or lessen the leakage."
            if snr_db < wanted_db
            else "Move the tag away, or fit an attenuator."
        )
        bench.warnings.append(
            f"The bench gives an SNR of {snr_db:.1f} dB at a TX gain of {gain_db:g} dB, not the "
            f"{wanted_db:g} dB asked for. {remedy}"
        )
    return snr_db


def _source(bench: SwitchedTag, symbols: int) -> PlutoSource:
    """For a slow tag fewer symbols, but enough to see every state of the pattern several times."""
    rate_hz, least = bench.plan.symbol_rate_hz, 16 * len(bench.transmission.constellation)
    duration_s = max(min(symbols / rate_hz, _LONGEST_S), least / rate_hz)
    return PlutoSource(bench.pluto, round(duration_s * bench.pluto.sample_rate_hz))
