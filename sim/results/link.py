"""The result of one link measurement, as ``result.json`` holds it."""

from typing import Any, Literal, Self

from pydantic import BaseModel, model_validator

from bstag.typing import ComplexArray
from sim.results.noise import Noise
from sim.results.sections import Devices, Goodput, Outage, Traffic, Truth
from sim.results.stored import Stored

Pair = tuple[float, float]
"""A complex number as [re, im], or an interval as [low, high]."""

Source = Literal["simulation", "virtual-bench", "hardware", "recording"]


def pairs(values: ComplexArray) -> list[Pair]:
    """Complex numbers as [re, im]."""
    return list(zip(values.real.tolist(), values.imag.tolist(), strict=True))


class Loss(BaseModel):
    """One share of the gap between capacity and the net rate."""

    name: str
    bits: float
    advice: str


class Spectrum(BaseModel):
    """The power spectral density of the first antenna's samples."""

    frequency_hz: list[float]
    power_db: list[float]
    """Relative to the strongest bin."""


class States(BaseModel):
    """The tag's states."""

    name: str
    gamma: list[Pair]
    """As designed."""
    learned_gamma: list[Pair]
    """As the receiver found them."""
    probabilities: list[float]


class LinkResult(Traffic, Goodput, Outage, Devices, Truth, Stored):
    """A measured rate beside the theory, as :func:`sim.run` and :func:`sim.analyze` give it.

    Rates are bits per symbol. Keys that do not apply to a run are None, and left out of the JSON.

    Attributes:
        source: Where the samples came from: "simulation", "virtual-bench", "hardware" or
            "recording".
        snr_db: The measured ρ = 1 / E|w|², which refers to |Γ| = 1 and to one symbol.
        rate_bits: The measured rate per data symbol: a lower bound on the mutual information.
        rate_ci_bits: Its 95 % interval.
        net_rate_bits: The rate after pilots.
        constellation_rate_bits: The computed rate of the tag's states in the measured noise.
        capacity_bits: The most that any passive tag could carry in that noise.
        circular_capacity_bits: The same if the noise were circular and white, at ``snr_db``.
        noise: The noise's covariance, what the oscillator costs, and what would win that back.
        losses: Where the gap from the capacity down to the net rate goes.
        estimates: What the receiver measured, under names that carry their unit.
        warnings: What casts doubt on the figures.

    Examples:
        >>> import sim
        >>> result = sim.run(sim.load_scenario("ideal", {"channel.snr_db": 10, "symbols": 20_000}))
        >>> round(result.snr_db), round(result.capacity_bits, 1), result.warnings
        (10, 2.9, [])
    """

    kind: Literal["link"] = "link"
    source: Source
    title: str
    """The scenario's name, or the recording's."""
    snr_db: float
    rate_bits: float
    rate_ci_bits: Pair
    """The 95 % interval, [low, high]."""
    net_rate_bits: float
    constellation_rate_bits: float
    capacity_bits: float
    warnings: list[str] = []

    capacity_kind: Literal["passive", "real", "ergodic"] = "passive"
    """Which capacity ``capacity_bits`` is: "real" is that of a magnitude-only channel."""
    circular_capacity_bits: float | None = None
    """The capacity for circular white noise at ``snr_db``, whatever the noise's shape."""
    noise: Noise | None = None
    """None for a capture of magnitudes."""
    frequency_hz: float | None = None
    symbol_rate_hz: float
    net_rate_bps: float
    symbols_scored: int

    losses: list[Loss] = []
    """The gap from ``available_capacity_bits`` down to the net rate, largest share first."""
    available_snr_db: float | None = None
    """The SNR that thermal noise alone would leave, without settling or phase noise."""
    available_capacity_bits: float | None = None
    """The capacity at that SNR."""
    estimates: dict[str, float] = {}
    assumptions: list[str] = []
    capture_file: str | None = None
    command: str | None = None
    """A command line that reproduces the result, run in the result's folder."""

    states: States
    received: list[Pair] = []
    """A sample of the scored symbols, for drawing."""
    spectrum: Spectrum | None = None
    capacity_curve: list[Pair] | None = None
    """[snr_db, bits] where the capacity is ergodic, and so not the passive load's own curve."""

    @model_validator(mode="after")
    def _name_protocol(self) -> Self:
        """Results that were stored without the key had replies of one protocol only."""
        if self.protocol is None and self.replies is not None:
            self.protocol = "gen2"
        return self

    @property
    def symbol_name(self) -> str:
        """What the rates refer to: a tag with a line code sends chips."""
        return "symbol" if self.used_bits is None and self.found_pattern is None else "chip"

    def add(self, section: BaseModel) -> None:
        """Fill in one of the sections."""
        for key in section.model_fields_set:
            setattr(self, key, getattr(section, key))

    def to_json(self) -> dict[str, Any]:
        data = super().to_json()
        if self.frame_errors is not None:
            data["payload_file"] = self.payload_file
        if self.replies is not None:
            data["replies"] = [r.model_dump(mode="json", exclude_unset=True) for r in self.replies]
        return data
