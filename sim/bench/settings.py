"""The ``[bench]`` section of a scenario."""

from pydantic import Field

from bstag.files.settings import Settings
from bstag.files.units import Decibels, Hertz


class BenchSettings(Settings):
    """What only a real radio needs. Frequency and sample rate are in ``[radio]``."""

    tx_gain_db: Decibels = Field(-20.0, ge=-89.75, le=0)
    """The most that the transmitter is turned up to. 0 dB is about +7 dBm at full scale."""
    rx_gain_db: Decibels | None = None
    """Found from the received level if absent."""
    attenuation_db: Decibels = Field(0.0, ge=0)
    """The least loss from the TX port to the RX port: the attenuator, or the isolation."""
    headroom_db: Decibels = Field(6.0, ge=1, le=40)
    """How far below clipping the automatic RX gain puts the peaks."""
    bandwidth_hz: Hertz | None = Field(None, gt=0)
    """Of the analogue filters; the sample rate if absent."""
