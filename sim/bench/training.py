"""Before the frames: set the levels, measure each state's real Γ, and find the power for an SNR."""

import math
from dataclasses import replace

import numpy as np

from bstag.capacity.region import enclosing_circle
from bstag.constellation import Constellation
from bstag.errors import NoTagFoundError
from receiver.carrier.chain import measure_states, receive
from receiver.plan import Plan
from receiver.sources import open_recording
from receiver.sources.pluto import PlutoSource, facts
from sim.bench.saving import saving
from sim.bench.switched import SwitchedTag
from sim.results.capture import Experiment
from sim.transmission.sending import Stream, random_stream

# The error of a mean of n looks adds 1/n to the noise: here 0.006 bit.
_LOOKS_PER_STATE = 256
_SNR_SYMBOLS = 2**14  # they show the noise power to 0.03 dB
_LONGEST_S = 5.0
_SNR_MISS_DB = 0.5
_POWER_STEPS = 6
_LEAST_SLOPE = 0.25  # dB of SNR for a dB of power, where phase noise is the limit
_ODD_ERROR = 0.2  # rms in Γ: tolerances move states by less


def train(rig: SwitchedTag, path_stem: str, overwrite: bool) -> None:
    """Leave the rig at its working power, with the measured states in its plan."""
    design = rig.transmission.constellation
    repeats = max(rig.board_info.capacity_symbols // len(design), 1)
    pattern = random_stream(rig.scenario, Stream.PILOTS).permutation(
        np.repeat(np.arange(len(design)), repeats)
    )
    even = Constellation(design.gamma, None, design.name, measured=True)
    plan = rig.loop_plan(even, pattern)
    rig.loop(pattern)
    rig.raise_power()

    source = _source(rig, max(_LOOKS_PER_STATE * len(design), _SNR_SYMBOLS))
    sent = replace(
        rig.transmission, constellation=even, known=pattern, states=pattern, payload=None
    )
    experiment = Experiment(rig.source, rig.scenario, sent, plan, rig.read_back())
    with saving(rig, experiment, source.info, path_stem, overwrite) as writer:
        for block in rig.watched(source.blocks()):
            writer.write(block)
        rig.check()
    try:
        measured = measure_states(open_recording(writer.path), plan)
    except NoTagFoundError:
        raise NoTagFoundError(
            "no tag found: the board plays, but the Pluto sees nothing of it. Check the tag's "
            "wiring and supply, move it nearer, or raise bench.tx_gain_db; `bstag monitor` helps "
            f"with aiming. The samples are in {writer.path}."
        ) from None

    error = float(np.sqrt(np.mean(np.abs(measured.gamma - design.gamma) ** 2)))
    if error > _ODD_ERROR:
        rig.warnings.append(
            f"The tag's states lie {error:.2f} rms from their design, so the SNR is uncertain. "
            "Check that the scenario names this tag, and the order and polarity of the switch pins."
        )
        measured = _made_passive(measured)
    found = Constellation(measured.gamma, design.probabilities, design.name, measured=True)
    rig.plan = replace(rig.plan, constellation=found)
    if (wanted_db := rig.scenario.channel.snr_db) is not None:
        _lower_power(rig, replace(plan, constellation=measured), wanted_db)


def _made_passive(measured: Constellation) -> Constellation:
    """A design that does not fit inflates the states, which would let the rate pass capacity."""
    centre, radius, _ = enclosing_circle(measured.gamma)
    if radius <= 1:
        return measured
    return Constellation((measured.gamma - centre) / radius, None, measured.name, measured=True)


def _lower_power(rig: SwitchedTag, plan: Plan, wanted_db: float) -> None:
    """Secant steps to the TX gain whose SNR is at or just below the one wanted.

    They never pass the gain that is set now.
    """
    most_db = gain_db = rig.tx_gain_db
    snr_db, slope = _measure_snr_db(rig, plan), 1.0
    for _ in range(_POWER_STEPS):
        steps = math.floor((wanted_db - snr_db) / slope / facts.TX_GAIN_STEP_DB)
        next_db = min(max(gain_db + steps * facts.TX_GAIN_STEP_DB, facts.TX_GAIN_MIN_DB), most_db)
        if 0 <= wanted_db - snr_db < facts.TX_GAIN_STEP_DB or next_db == gain_db:
            break
        rig.tx_gain_db = rig.pluto.set_tx_gain(next_db)
        rig.refit_rx_gain()
        try:
            next_snr_db = _measure_snr_db(rig, plan)
        except NoTagFoundError:
            raise NoTagFoundError(
                f"the tag was lost at a TX gain of {next_db:g} dB, on the way down to an SNR of "
                f"{wanted_db:g} dB. Ask for a higher SNR."
            ) from None
        slope = min(max((next_snr_db - snr_db) / (next_db - gain_db), _LEAST_SLOPE), 1)
        gain_db, snr_db = next_db, next_snr_db
    if abs(wanted_db - snr_db) > _SNR_MISS_DB:
        remedy = (
            "Raise bench.tx_gain_db, move the tag nearer, or lessen the leakage."
            if snr_db < wanted_db
            else "Move the tag away, or fit an attenuator."
        )
        rig.warnings.append(
            f"The bench gives an SNR of {snr_db:.1f} dB at a TX gain of {gain_db:g} dB, not the "
            f"{wanted_db:g} dB asked for. {remedy}"
        )


def _measure_snr_db(rig: SwitchedTag, plan: Plan) -> float:
    try:
        stretches = list(receive(_source(rig, _SNR_SYMBOLS), replace(plan, pilot_spacing=1)))
    finally:
        rig.check()
    noise = np.average([s.noise_variance for s in stretches], weights=[s.y.size for s in stretches])
    return float(-10 * np.log10(noise))


def _source(rig: SwitchedTag, symbols: int) -> PlutoSource:
    duration_s = min(symbols / rig.plan.symbol_rate_hz, _LONGEST_S)
    return PlutoSource(rig.pluto, round(duration_s * rig.pluto.sample_rate_hz))
