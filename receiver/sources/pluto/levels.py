"""Raising the transmitter step by step, and fitting what arrives into the ADC."""

import math

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.sources.pluto import facts
from receiver.sources.pluto.radio import Pluto

_START_GAIN_DB = -60.0  # harmless even behind a 40 dB amplifier and a bare cable
_STEP_DB = 10.0
_CLIPPED_STEP_DB = 15.0  # a clipped block does not tell by how much
_MAX_ADJUSTMENTS = 10


def headroom_db(samples: ComplexArray) -> float:
    """How far the largest I or Q value is below clipping.

    >>> round(headroom_db(np.array([100 - 1023.5j])), 1)
    6.0
    """
    peak = max(float(np.abs(samples.real).max()), float(np.abs(samples.imag).max()), 1.0)
    return max(20 * math.log10(facts.RX_FULL_SCALE / peak), 0.0)


def set_levels(
    pluto: Pluto, tx_gain_db: float, rx_gain_db: float | None = None, wanted_headroom_db: float = 6
) -> tuple[float, list[str]]:
    """Bring a transmitting Pluto up to ``tx_gain_db``; return the gain reached, and warnings.

    The rise ends early where even the least RX gain would leave no headroom. So a missing
    attenuator is noticed from the signal itself, whatever was stated.
    """
    least_rx_db, most_rx_db = pluto.rx_gain_range_db
    warnings = []
    tx_db = pluto.set_tx_gain(min(_START_GAIN_DB, tx_gain_db))
    pluto.set_rx_gain((least_rx_db + most_rx_db) / 2)
    while True:
        rx_db, found_db = fit_rx_gain(pluto, wanted_headroom_db)
        if tx_gain_db - tx_db < facts.TX_GAIN_STEP_DB:
            break
        room_db = float(min(rx_db + found_db)) - least_rx_db - wanted_headroom_db
        if room_db < 1:
            warnings.append(
                f"The transmitter was held at {tx_db:g} dB, short of {tx_gain_db:g} dB, because "
                "the receiver is already full at its least gain. Check the attenuator, or move "
                "the antennas apart."
            )
            break
        step_db = min(_STEP_DB, room_db, tx_gain_db - tx_db)
        for channel, gain_db in enumerate(rx_db):
            pluto.set_rx_gain(max(gain_db - step_db, least_rx_db), channel)
        tx_db = pluto.set_tx_gain(tx_db + step_db)

    if rx_gain_db is not None:
        pluto.set_rx_gain(rx_gain_db)
        if headroom_db(pluto.read().samples) == 0:
            warnings.append(
                f"The ADC clips at an RX gain of {rx_gain_db:g} dB. "
                f"Set bench.rx_gain_db to {min(rx_db):g}, or leave it out."
            )
    return tx_db, warnings


def fit_rx_gain(pluto: Pluto, wanted_db: float) -> tuple[FloatArray, FloatArray]:
    """Give each channel the wanted headroom or up to 2 dB more; return the gains and headrooms."""
    limits_db, gains_db = pluto.rx_gain_range_db, np.array(pluto.rx_gains_db, float)
    for _ in range(_MAX_ADJUSTMENTS):
        found_db = np.array([headroom_db(row) for row in pluto.read().samples])
        spare_db = np.where(found_db > 0, found_db, -_CLIPPED_STEP_DB) - wanted_db
        steps_db = np.clip(gains_db + np.floor(spare_db), *limits_db) - gains_db
        steps_db[(spare_db >= 0) & (spare_db < 2)] = 0
        if not steps_db.any():
            break
        found_db -= steps_db
        for channel in np.flatnonzero(steps_db):
            gains_db[channel] = pluto.set_rx_gain((gains_db + steps_db)[channel], int(channel))
    return gains_db, found_db
