"""The sections of a link result: what only one kind of link, rig or protocol knows.

A section's keys stand at the top level of ``result.json``, and are absent where it does not apply.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict

from sim.results.built import BuiltTag


class Truth(BaseModel):
    """What only a simulation knows."""

    true_snr_db: float | None = None
    receiver_loss_bits: float | None = None
    """The constellation's rate at the true SNR, less the measured rate."""


class Outage(BaseModel):
    """What a fading link sustains in all but a share of its code blocks."""

    outage_rate_bits: float | None = None
    outage_capacity_bits: float | None = None
    outage_probability: float | None = None


class Goodput(BaseModel):
    """What became of a file that was sent."""

    goodput_bits: float | None = None
    frame_errors: int | None = None
    failed_frames: list[int] | None = None
    payload_file: str | None = None
    """None where the file did not arrive whole."""


class Devices(BaseModel):
    """What only a bench knows."""

    readback: dict[str, Any] | None = None
    """The settings that its devices reported."""
    built_tag: BuiltTag | None = None
    """How the states that the board really has differ from the design."""


class Reply(BaseModel):
    """One frame of a tag. A protocol sets the keys that it has, and may add its own."""

    model_config = ConfigDict(extra="allow")

    start_sample: int
    stop_sample: int | None = None
    hex: str
    crc_ok: bool | None
    """None where the reply carries no CRC."""
    kind: str | None = None
    coding: str | None = None
    bit_rate: int | float | None = None
    """In bit/s."""
    link_frequency_hz: float | None = None
    pc: str | None = None
    crc: str | None = None

    @property
    def description(self) -> str:
        """The kind, and the flags that the protocol has set, such as ``collision``."""
        kind = self.kind.upper() if self.kind in ("rn16", "epc") else self.kind
        flags = [name for name, value in (self.model_extra or {}).items() if value is True]
        return ", ".join(filter(None, [kind, *flags])).replace("_", " ")


class ModeRates(BaseModel):
    """The rates of one way of signalling, in bits per chip."""

    name: str
    chip_rate_hz: float
    bursts: int
    chips_scored: int
    snr_db: float
    rate_bits: float
    capacity_bits: float
    used_bits: float | None = None


class Timeline(BaseModel):
    """The first channel's magnitude over the whole recording, relative to its peak."""

    sample_rate_hz: float
    bin_samples: int
    low: list[float]
    high: list[float]


class Traffic(BaseModel):
    """What a protocol has read in a recording."""

    protocol: str | None = None
    replies: list[Reply] | None = None
    used_bits: float | None = None
    """The data bits that the tag's own scheme puts on one chip."""
    used_bps: float | None = None
    """The tag's own bit rate while it talks."""
    used_share: float | None = None
    """``used_bits`` over ``capacity_bits``."""
    bit_error_rate: float | None = None
    found_pattern: list[int] | None = None
    """One period, one state number a chip."""
    modes: list[ModeRates] | None = None
    """Every way of signalling that was seen. The first gives the result's own rates."""
    timeline: Timeline | None = None
