"""Choose what to send. Probabilities, pilots and codes depend on the link, which a trial measures.

A trial knows what a bench would: the states that it sent, and what the receiver made of them.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from bstag.constellation import Constellation, NoiseShape, alphabet_rate_bits
from bstag.errors import NoTagFoundError
from bstag.frames import DATA, MIN_PILOTS, FrameFormat
from sim.experiment.capture import kept
from sim.links import link_for
from sim.rigs import Capture, Rig
from sim.scenario import Scenario
from sim.transmission.payload import LOSS_ALLOWANCE, file_bytes
from sim.transmission.reception import Reception
from sim.transmission.sending import Transmission, prepare

_SHORT_SYMBOLS, _LONG_SYMBOLS = 2**14, 2**16  # they give the SNR to 0.04 and to 0.02 dB
_PROBE_SNR_DB = 10.0  # probabilities for this favour the outer states, which are found at any SNR
_SPARSE_SPACINGS = 128, 64, 32  # wider ones would save under 0.4 %
_FEWEST_SCORED = 64  # a shorter stretch says too little of its noise
_NOISE_FLOOR = 1e-12  # symbols are kept in single precision


def transmission_for(
    scenario: Scenario,
    rig: Rig,
    payload: str | Path | None,
    path_stem: Path | None,
    *,
    states: Constellation | None = None,
    snr_db: float | None = None,
) -> Transmission:
    """The scenario's frames, or a coded file.

    Args:
        scenario: The link, and the tag as it was designed.
        rig: Sends the trials.
        payload: The file to send, if any.
        path_stem: Where a trial's capture goes.
        states: The tag's states, if they were measured.
        snr_db: The SNR, if it was measured with them.
    """

    def trial(symbols: int, expected: Reception) -> Capture:
        short = scenario.with_settings({"symbols": symbols, "channel.dropouts": []})
        return rig.capture(short, prepare(short, states=states, reception=expected), path_stem)

    def probe() -> Reception:
        return _listen(trial(_SHORT_SYMBOLS, Reception(_PROBE_SNR_DB)))[0]

    if payload is None:
        if snr_db is None and scenario.channel.snr_db is None and not rig.repeatable:
            snr_db = probe().snr_db
        return prepare(scenario, snr_db=snr_db, states=states)
    bits = 8 * file_bytes(payload)
    if (design_db := scenario.coding.design_snr_db) is not None:
        reception = Reception(design_db, power_gains=probe().power_gains)
        return prepare(scenario, payload, states=states, reception=reception)
    first = probe() if snr_db is None else Reception(snr_db)
    # The receiver loses less the more it hears, so the trial is no longer than the file.
    symbols = bits / math.log2(1 + 10 ** (first.snr_db / 10))
    capture = trial(int(np.clip(symbols, _SHORT_SYMBOLS, _LONG_SYMBOLS)), first)
    reception = _best_pilots(capture, symbols if scenario.coding.thins_pilots else 0)
    return prepare(scenario, payload, first.snr_db, states=states, reception=reception)


def _best_pilots(capture: Capture, symbols: float) -> Reception:
    """The reception with the pilots that leave the most rate to a file of so many symbols.

    The sender knows every symbol of a trial, so one capture shows what any of them would give.
    """
    sent, frames = capture.experiment.transmission, capture.experiment.scenario.frame.format()

    def net_bits(reception: Reception) -> float:
        rate_bits = alphabet_rate_bits(reception.seen(sent.constellation), reception.snr_db)
        kept_share = 1 - LOSS_ALLOWANCE * reception.lost_share
        return float(rate_bits) * (1 - (reception.frames or frames).overhead) * kept_share

    best, stretch_symbols = _listen(capture)
    last_bits = 0.0
    for spacing in _SPARSE_SPACINGS:
        # Every stretch, such as one upload to a board, must find its place by its own pilots.
        if not frames.pilot_spacing < spacing <= min(symbols, stretch_symbols) / MIN_PILOTS:
            continue
        try:
            sparse, _ = _listen(capture, FrameFormat(frames.frame_symbols, 0, spacing))
        except NoTagFoundError:
            continue
        if net_bits(sparse) < last_bits:
            break
        best, last_bits = max(best, sparse, key=net_bits), net_bits(sparse)
    return best


def _listen(capture: Capture, frames: FrameFormat | None = None) -> tuple[Reception, float]:
    """The reception of a trial with these pilots or its own, and the mean length of a stretch."""
    experiment = capture.experiment
    sent, plan = experiment.transmission, experiment.plan
    if frames is not None:
        is_data = np.resize(frames.is_data(), sent.states.size)
        plan = replace(plan, known=np.where(is_data, DATA, sent.states))
    errors, snrs, received = [], [], 0
    with kept(capture):
        for symbols in link_for(experiment.scenario, sent).receive(capture.source, plan):
            received += symbols.y.size
            a = np.ones(symbols.y.size) if symbols.amplitude is None else symbols.amplitude
            gamma = symbols.constellation.gamma[sent.states[symbols.index % sent.states.size]]
            error = (symbols.y - a * gamma)[~symbols.is_pilot]
            if error.size >= _FEWEST_SCORED:
                variance = max(float(np.mean(np.abs(error) ** 2)), _NOISE_FLOOR)
                errors.append(error / variance**0.5)
                snrs.append(a**2 / (variance * (1 + symbols.real_channel)))
        if not errors:
            raise NoTagFoundError("no tag found: too little of the trial transmission arrived")
    gains, error = np.concatenate(snrs), np.concatenate(errors)
    covariance = np.cov(error.real, error.imag) + 1e-6 * np.eye(2)
    reception = Reception(
        10 * math.log10(gains.mean()),
        None if symbols.real_channel else NoiseShape(covariance),
        gains / gains.mean(),
        (sent.constellation.gamma, symbols.constellation.gamma),
        frames,
        max(1 - received / sent.states.size, 0),
    )
    return reception, received / len(errors)
