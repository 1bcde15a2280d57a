"""How the rate of a circuit spreads when its parts and its frequency are off."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bstag.circuit.tag import Tag
from bstag.constellation.model import Constellation
from bstag.constellation.noise import NoiseShape
from bstag.constellation.rate import alphabet_rate_bits
from bstag.errors import InputError
from bstag.typing import FloatArray

MAX_TRIALS = 100_000
_STATES_AT_ONCE = 2**18


@dataclass(frozen=True)
class RateSpread:
    """The rate and the frequency of each trial."""

    rate_bits: FloatArray
    frequency_hz: FloatArray

    def percentile_bits(self, percent: float) -> float:
        """The rate that this percentage of the trials falls short of."""
        return float(np.percentile(self.rate_bits, percent))


def rate_in_noise(states: Constellation, snr_db: float, noise: NoiseShape | None) -> float:
    """The rate of a receiver that knows the noise's shape."""
    return alphabet_rate_bits(noise.whitened(states) if noise else states, snr_db)


def rate_spread(
    tag: Tag,
    snr_db: float,
    rng: Generator,
    *,
    tolerance: float = 0.02,
    capacitance_tolerance_f: float = 0.0,
    band_hz: tuple[float, float] | None = None,
    trials: int = 300,
    noise: NoiseShape | None = None,
) -> RateSpread:
    """A Monte Carlo over the values of a tag's parts, and over the frequencies in ``band_hz``.

    Each value is drawn evenly within its tolerance. The tag keeps its probabilities, and the
    receiver learns its true states, as training does. The antenna and the losses stay nominal.
    So do the switches, except on a board: there the switches and the bias vary too, and each part
    has the catalogue's tolerance where that is wider.

    Args:
        tag: One with a ladder.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1.
        rng: The source of the draws.
        tolerance: As a fraction of each value.
        capacitance_tolerance_f: For the capacitors for which this is wider, if not on a board.
        band_hz: The ends of the carrier's range; the tag's own frequency if None.
        trials: How many tags are drawn.
        noise: The shape of noise that is not circular.

    Returns:
        The ``rate_bits`` and the ``frequency_hz`` of each trial, with ``percentile_bits(p)``.

    Examples:
        >>> from bstag import load_tag
        >>> spread = rate_spread(load_tag("dipole-915"), 20, np.random.default_rng(0), trials=20)
        >>> round(spread.percentile_bits(50), 1)
        5.4
    """
    circuit = tag.circuit
    if circuit is None:
        raise InputError(f"{tag.name} has no parts to vary. Give a tag with a [[ladder]].")
    if not (1 <= trials <= MAX_TRIALS and 0 <= tolerance < 1):
        raise InputError(f"give 1 to {MAX_TRIALS} trials, and a tolerance from 0 to below 1.")
    least = [capacitance_tolerance_f / p.value if p.letter == "C" else 0 for p in circuit.parts()]
    if tag.board_model:
        least = tag.board_model.spreads.tolist()
    widths = np.clip(least, tolerance, max(tolerance, 0.9))
    factors = 1 + widths[:, None] * rng.uniform(-1, 1, (widths.size, trials))
    frequency_hz = rng.uniform(*(band_hz or (tag.frequency_hz, tag.frequency_hz)), trials)
    probabilities = tag.constellation().probabilities
    rates_bits = [
        rate_in_noise(Constellation(gamma, probabilities), snr_db, noise)
        for batch in np.array_split(
            np.arange(trials), 1 + trials * tag.state_count // _STATES_AT_ONCE
        )
        for gamma in tag.gamma_at(frequency_hz[batch], factors[:, batch])
    ]
    return RateSpread(np.array(rates_bits), frequency_hz)
