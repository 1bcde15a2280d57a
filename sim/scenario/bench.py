"""The ``[bench]`` section of a scenario."""

from pydantic import Field

from bstag.files.settings import Settings
from bstag.files.units import Decibels


class BenchSettings(Settings):
    """The levels on a bench. Frequency, sample rate and bandwidth are in ``[radio]``."""

    tx_gain_db: Decibels = Field(
        -20.0,
        ge=-89.75,
        le=0,
        description="The most that is used. 0 is about +7 dBm at full scale.",
    )
    rx_gain_db: Decibels | None = Field(None, description="Default: from the received level.")
    attenuation_db: Decibels = Field(
        0.0, ge=0, le=200, description="The least loss from TX to RX: the attenuator, or isolation."
    )
    headroom_db: Decibels = Field(
        6.0, ge=1, le=40, description="The automatic RX gain keeps peaks this far from clipping."
    )
