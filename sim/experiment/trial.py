"""Choose what to send. Probabilities and codes depend on the SNR, which a short trial measures."""

from pathlib import Path

import numpy as np

from bstag.typing import FloatArray
from sim.channel.ambient import AmbientLink
from sim.experiment.capture import score_capture
from sim.rigs import Rig
from sim.scenario import Scenario
from sim.scenario.budget import true_snr_db
from sim.transmission.sending import Transmission, prepare

_TRIAL_SYMBOLS = 2**14  # they give the SNR to 0.04 dB
_TRIAL_SNR_DB = 20.0  # for the probabilities of a trial on a bench whose SNR is not known yet
_LOSS_IN_MARGIN_DB = 0.15  # a code's margin already allows for this much in the receiver


def transmission_for(
    scenario: Scenario, rig: Rig, payload: str | Path | None, path_stem: Path | None
) -> Transmission:
    """The scenario's frames or a coded file. A trial's capture goes to ``path_stem``."""
    if rig.repeatable:
        return prepare(scenario) if payload is None else _coded(scenario, rig, payload)
    snr_db = scenario.channel.snr_db
    if (snr_db if payload is None else scenario.coding.design_snr_db) is None:
        trial = scenario.with_settings({"symbols": _TRIAL_SYMBOLS})
        sent = prepare(trial, snr_db=snr_db or _TRIAL_SNR_DB)
        snr_db = score_capture(rig.capture(trial, sent, path_stem)).snr_db
    return prepare(scenario, payload, snr_db)


def _coded(scenario: Scenario, rig: Rig, payload: str | Path) -> Transmission:
    trial = scenario.with_settings({"symbols": _TRIAL_SYMBOLS, "channel.dropouts": []})
    snr_db = None
    gains: FloatArray = np.ones(1)
    if scenario.link_name == "ambient":
        gains = AmbientLink(trial, prepare(trial)).true_amplitudes() ** 2
    if scenario.coding.design_snr_db is None:
        result = score_capture(rig.capture(trial, prepare(trial), None))
        assert result.true_snr_db is not None
        lost_db = max(result.true_snr_db - result.snr_db - _LOSS_IN_MARGIN_DB, 0)
        snr_db = true_snr_db(scenario, result.frequency_hz or 0) - lost_db
    return prepare(scenario, payload, snr_db, gains)
