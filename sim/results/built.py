"""What a bench has found out about the tag as it was built."""

from pydantic import BaseModel


class Parasitic(BaseModel):
    """One quantity of the circuit, in its SI unit, as fitted to the measured states."""

    name: str
    unit: str
    designed: float
    fitted: float
    uncertainty: float
    """One standard deviation. It is large where other quantities could take this one's place."""


class BuiltTag(BaseModel):
    """The measured states beside the design. Distances are rms over the states, in Γ."""

    gamma: list[tuple[float, float]]
    """As measured, by the number on the board's pins."""
    design_gamma: list[tuple[float, float]]
    """As designed, for the switches that each number really closes."""
    fitted_gamma: list[tuple[float, float]] | None = None
    """Of the circuit with ``parasitics``."""
    distance: float
    """From the design to the measurement."""
    unexplained: float
    """What is left of that after the fit."""
    uncertainty: float
    """Of the measurement."""
    parasitics: list[Parasitic] = []
    """Empty for a tag without a circuit, and where no plausible values explain the states."""
    pins: list[int] | None = None
    """The pin that drives each switch, if the states show another order than the design's."""
    inverted_switches: list[int] = []
    dead_pins: list[int] = []
    """They do not move Γ, though their switches should."""
    snr_db: float
    """Of the training. The three rates are for this SNR, in circular noise."""
    design_rate_bits: float
    """The designed states, with their best probabilities."""
    unadapted_rate_bits: float
    """The measured states, with those same probabilities."""
    rate_bits: float
    """The measured states, with their own best probabilities."""
