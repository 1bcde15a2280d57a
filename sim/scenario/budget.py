"""The SNR and the leakage that a scenario asks for, directly or through its link budget."""

import math

from scipy.constants import Boltzmann, speed_of_light

from sim.scenario import Scenario

_REFERENCE_KELVIN = 290.0  # of a noise figure


def tag_power_dbm(scenario: Scenario, frequency_hz: float) -> float:
    """The received power of the current i₀, which is that of a matched tag: Friis, twice."""
    budget = scenario.budget
    path_db = sum(
        20 * math.log10(speed_of_light / (4 * math.pi * frequency_hz * d))
        for d in _legs_m(scenario)
    )
    gains_db = budget.source_gain_dbi + 2 * budget.tag_gain_dbi + budget.receiver_gain_dbi
    return budget.power_dbm + gains_db + path_db - budget.loss_db


def antenna_snr_db(scenario: Scenario, frequency_hz: float) -> float:
    """ρ at one antenna: the energy of a symbol at |Γ| = 1 over the noise density."""
    channel, symbol_rate_hz = scenario.channel, scenario.tag.symbol_rate_hz
    if channel.snr_db is not None:
        reference_hz = channel.snr_reference_hz or symbol_rate_hz
        return channel.snr_db + 10 * math.log10(reference_hz / symbol_rate_hz)
    noise_dbm = 10 * math.log10(Boltzmann * _REFERENCE_KELVIN * symbol_rate_hz * 1e3)
    return tag_power_dbm(scenario, frequency_hz) - noise_dbm - scenario.budget.noise_figure_db


def true_snr_db(scenario: Scenario, frequency_hz: float) -> float:
    """ρ after ideal combining of all antennas."""
    return antenna_snr_db(scenario, frequency_hz) + 10 * math.log10(scenario.radio.antennas)


def leakage_db(scenario: Scenario, frequency_hz: float) -> float | None:
    """The leakage above the tag's signal, or None if there is none."""
    budget = scenario.budget
    if scenario.channel.snr_db is None and budget.isolation_db is not None:
        return budget.power_dbm - budget.isolation_db - tag_power_dbm(scenario, frequency_hz)
    return scenario.channel.leakage_db


def oscillator_delays_s(scenario: Scenario) -> tuple[float, float] | None:
    """The delays of the leakage and of the tag's path, if one oscillator serves both ends.

    The tag's signal passes the cables that the leakage does, and then the air.
    """
    channel = scenario.channel
    shared = channel.shared_oscillator
    if not (_is_monostatic(scenario) if shared is None else shared):
        return None
    flight_s = sum(_legs_m(scenario)) / speed_of_light
    return channel.leakage_delay_s, channel.leakage_delay_s + flight_s


def _legs_m(scenario: Scenario) -> tuple[float, float]:
    """From the source to the tag, and on to the receiver."""
    budget = scenario.budget
    there_m = budget.distance_m if _is_monostatic(scenario) else budget.source_distance_m
    return there_m, budget.distance_m


def _is_monostatic(scenario: Scenario) -> bool:
    return scenario.link == "monostatic"
