"""Tell what the noise in one antenna's symbols is made of, for the diagnosis."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import ComplexArray, IntArray
from receiver.stages.equaliser import Equaliser, blocks_drift
from receiver.stages.tracking import Normalised

_NULL_SYMBOLS = 32  # a band this narrow holds the tag's signal 35 dB down
_BEYOND_CHANCE = 0.93  # as the ratio of two estimates of the same noise


@dataclass(frozen=True)
class NoiseBudget:
    """Variances are those of y, like the fit's own."""

    gain: complex
    """That of a state at rest, which is what the SNR refers to. Likewise ``offset``."""
    offset: complex
    thermal: float
    phase: float
    equaliser_gain: float
    """The factor by which the equaliser raises the thermal noise."""


def noise_budget(
    parts: ComplexArray,
    samples_per_symbol: float,
    equaliser: Equaliser,
    fit: Normalised,
    pilots: IntArray,
    pilot_gamma: ComplexArray,
    *,
    real: bool,
    floor_symbols: int | None = None,
) -> NoiseBudget:
    """The noise floor is read from the first ``floor_symbols``, or else from all."""
    drifts = blocks_drift(equaliser, parts, pilots, pilot_gamma)
    at_rest = 1 if drifts else complex(equaliser.weights.sum())
    gain, offset = complex(fit.gain.mean()) / at_rest, complex(fit.offset.mean()) / at_rest

    def floor(null: int) -> float:
        variance = thermal_noise(parts[:floor_symbols], samples_per_symbol, null)
        return max(variance * (1 + real) / abs(gain) ** 2, 1e-12)

    thermal = floor(1)
    if drifts:
        return NoiseBudget(gain, offset, thermal, max(fit.noise_variance - thermal, 0), 1)
    # Transients fill the null. But white noise can be no more than the equaliser made of it, if
    # the next null shows that no filter has taken the noise away there.
    most = fit.noise_variance * (1 + real) / equaliser.noise_gain
    if most < _BEYOND_CHANCE * thermal and floor(2) > _BEYOND_CHANCE * most:
        thermal = most
    # Along the real axis lies the carrier, and its phase noise across it.
    error = (fit.y[pilots] - pilot_gamma) * (gain / abs(gain))
    across = 0.0 if real else max(float(np.var(error.imag) - np.var(error.real)), 0)
    phase = across + fit.tracking_share * fit.noise_variance
    return NoiseBudget(gain, offset, thermal, phase, equaliser.noise_gain)


def thermal_noise(parts: ComplexArray, samples_per_symbol: float, null: int = 1) -> float:
    """The variance that white noise gives a symbol's mean.

    It is read at ``null`` times the symbol rate, where a switched tag's spectrum vanishes. The
    carrier's phase noise reaches that far on the imaginary axis alone, which is then left out.
    """
    size = parts.shape[1]
    turn = np.exp(2j * np.pi * null * np.arange(size) / size)
    rows = parts[: len(parts) // _NULL_SYMBOLS * _NULL_SYMBOLS].reshape(-1, _NULL_SYMBOLS * size)
    taper = np.hanning(_NULL_SYMBOLS * size + 2)[1:-1]
    probes = np.tile([turn, turn.conj()], _NULL_SYMBOLS) * taper / np.linalg.norm(taper)
    upper, lower = (rows @ probes.T.astype(np.complex64)).T
    along, across = (np.mean(np.abs(upper + sign * lower.conj()) ** 2) / 2 for sign in (1, -1))
    has_phase_noise = across > along * (1 + 4 * np.sqrt(2 / len(rows)))
    power = (along if has_phase_noise else (along + across) / 2) / size
    # Neighbouring parts share a sample, which takes some noise from this frequency.
    return float(power / (1 - (1 - turn[1].real) * size / (3 * max(samples_per_symbol, size))))
