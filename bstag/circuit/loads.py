"""From a load's S11 to its Γ against an antenna, and to the transients of measured states."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bstag.circuit.modes import Modes, single_modes
from bstag.circuit.touchstone import Reflection
from bstag.typing import ComplexArray, FloatArray


def gamma_against(
    s11: ComplexArray, reference_ohm: ArrayLike, antenna_ohm: ComplexArray
) -> ComplexArray:
    """Γ = (Z_L − Z_A*) / (Z_L + Z_A) from S11, in a form that holds for an open load too."""
    voltage, current = np.asarray(reference_ohm) * (1 + s11), 1 - s11
    return np.asarray((voltage - antenna_ohm.conj() * current) / (voltage + antenna_ohm * current))


def measured_gamma(
    states: Sequence[Reflection], band_hz: FloatArray, antenna_ohm: ComplexArray
) -> ComplexArray:
    """A row for each frequency, with Γ of each state."""
    s11 = np.stack([state.s11(band_hz) for state in states], axis=1)
    return gamma_against(s11, [state.reference_ohm for state in states], antenna_ohm)


def measured_modes(
    states: Sequence[Reflection], frequency_hz: float, antenna_ohm: complex, slope_ohm_s: complex
) -> Modes:
    """Each state as one resonator with an antenna of this impedance and this dZ/dω."""
    gamma = measured_gamma(states, np.array([frequency_hz]), np.array(antenna_ohm))[0]
    loop = antenna_ohm + np.array([state.impedance_ohm(frequency_hz) for state in states])
    slope = slope_ohm_s + np.array([state.slope_ohm_s(frequency_hz) for state in states])
    return single_modes(gamma, loop, slope, frequency_hz)
