"""Tell what the noise in the symbols is made of, for the diagnosis."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bstag.typing import ComplexArray

_NULL_SYMBOLS = 32  # a band this narrow holds the tag's signal 35 dB down
_BEYOND_CHANCE = 0.93  # as the ratio of two estimates of the same noise
_SIGNIFICANT = 3.0  # standard deviations
_ASKEW = 0.4  # tan 2θ, for noise that lies θ = 11° from where phase noise would


def thermal_variance(floor: Callable[[int], float], most: float) -> float:
    """The white noise in a symbol. ``floor(k)`` reads it in the k-th null of the tag's spectrum.

    Transients fill the first null. But white noise can be no more than ``most``, which is what the
    equaliser made of it, if the next null shows that no filter has taken the noise away there.
    """
    first = floor(1)
    return most if most < _BEYOND_CHANCE * first and floor(2) > _BEYOND_CHANCE * most else first


def thermal_floor(
    channels: Sequence[ComplexArray], gains: ComplexArray, samples_per_symbol: float, null: int
) -> float:
    """The variance that white noise leaves in y after maximum-ratio combining of these parts."""
    snr = sum(
        abs(gain) ** 2 / max(thermal_noise(parts, samples_per_symbol, null), 1e-30)
        for gain, parts in zip(gains.tolist(), channels, strict=True)
        if gain
    )
    return max(1 / float(snr), 1e-12)


def phase_noise_share(errors: ComplexArray, carrier: complex) -> float:
    """The share of the errors' power that phase noise on a carrier in this direction explains.

    Phase noise lies at a right angle to the carrier. The share is the excess on that axis, and it
    is 0 unless that excess is beyond chance and the noise's own axis agrees.

    >>> errors = np.random.default_rng(0).normal(size=(10_000, 2)) @ [1, 3j]
    >>> [round(phase_noise_share(errors, carrier), 1) for carrier in (1, 1 + 1j, 1j)]
    [0.8, 0.0, 0.0]
    """
    if not (carrier and errors.imag.any()):
        return 0.0
    turned = errors * (abs(carrier) / carrier)
    shape = -complex(turned @ turned) / float(np.vdot(errors, errors).real)
    doubt = _SIGNIFICANT / math.sqrt(errors.size)
    proven = shape.real > doubt and abs(shape.imag) < _ASKEW * shape.real + doubt
    return abs(shape) if proven else 0.0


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
