"""The result of one link measurement, as ``result.json`` holds it."""

from typing import Any, Literal

from pydantic import BaseModel

from bstag.typing import ComplexArray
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


class Reply(BaseModel):
    """One reply of an EPC Gen2 tag."""

    start_sample: int
    kind: Literal["rn16", "epc", "other"]
    hex: str
    crc_ok: bool | None
    """None where the reply carries no CRC."""
    coding: str
    link_frequency_hz: float
    pc: str | None = None
    crc: str | None = None


class LinkResult(Stored):
    """A measured rate beside the theory. Rates are bits per symbol.

    Keys that do not apply to a run are None, and left out of the JSON.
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
    frequency_hz: float | None = None
    symbol_rate_hz: float
    net_rate_bps: float
    symbols_scored: int
    true_snr_db: float | None = None
    receiver_loss_bits: float | None = None
    outage_rate_bits: float | None = None
    outage_capacity_bits: float | None = None
    outage_probability: float | None = None

    goodput_bits: float | None = None
    frame_errors: int | None = None
    failed_frames: list[int] | None = None
    payload_file: str | None = None
    """None where the file did not arrive whole."""

    replies: list[Reply] | None = None
    used_bits: float | None = None
    """The bits per symbol (chip) that a commercial tag's line code uses."""

    losses: list[Loss] = []
    """The gap from ``available_capacity_bits`` down to the net rate, largest share first."""
    available_snr_db: float | None = None
    """The SNR that thermal noise alone would leave, without settling or phase noise."""
    available_capacity_bits: float | None = None
    """The capacity at that SNR."""
    estimates: dict[str, float] = {}
    assumptions: list[str] = []
    readback: dict[str, Any] | None = None
    """The settings that a bench's devices reported."""
    capture_file: str | None = None
    command: str | None = None
    """A command line that reproduces the result, run in the result's folder."""

    states: States
    received: list[Pair] = []
    """A sample of the scored symbols, for drawing."""
    spectrum: Spectrum | None = None
    capacity_curve: list[Pair] | None = None
    """[snr_db, bits] where the capacity is ergodic, and so not the passive load's own curve."""

    def to_json(self) -> dict[str, Any]:
        data = super().to_json()
        if self.frame_errors is not None:
            data["payload_file"] = self.payload_file
        if self.replies is not None:
            data["replies"] = [reply.model_dump(mode="json") for reply in self.replies]
        return data
