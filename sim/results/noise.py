"""The noise that a link's detector was left with, and what the oscillator costs."""

from pydantic import BaseModel

Matrix = tuple[tuple[float, float], tuple[float, float]]
"""[[E Re², E Re·Im], [E Re·Im, E Im²]] of the noise in the Γ plane. Its trace is E|w|²."""


class Remedy(BaseModel):
    """A change to the bench, and the rate that it would win back: computed, not measured."""

    name: str
    bits: float
    advice: str


class Covariance(BaseModel):
    """The part of a result's ``noise`` from which its capacity can be computed anew."""

    covariance: Matrix


class Noise(BaseModel):
    """The noise in y = Γ + w. Rates are bits per symbol.

    Phase noise lies at a right angle to the leakage. Its direction in the Γ plane therefore follows
    the leakage's phase against the tag's, and turns when the tag or an antenna is moved.
    """

    covariance: Matrix
    """What the detector is left with, after prediction from the states of earlier symbols."""
    delivered_covariance: Matrix
    """Before that prediction, as a decoder sees it that knows no earlier symbol."""
    circular_rate_bits: float
    """The constellation's rate in circular white noise at ``snr_db``."""
    whitening_gain_bits: float
    """What the noise's shape adds to that."""
    prediction_gain_bits: float
    """And what prediction adds. The three sum to ``constellation_rate_bits``."""
    oscillator_cost_bits: float
    """What the phase noise that is left still costs; 0 where nothing shows it."""
    remedies: list[Remedy] = []
