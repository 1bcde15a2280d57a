"""The ``[coding]`` table of a scenario."""

from pydantic import Field

from bstag.files.settings import Settings
from bstag.files.units import Decibels

MAX_FRAME_SYMBOLS = 2**18


class CodingSettings(Settings):
    """How much a coded link risks for its rate."""

    design_snr_db: Decibels | None = Field(
        None, ge=-60, le=100, description="What the code is built for; else the link's SNR."
    )
    margin_db: Decibels = Field(
        0.25, ge=-10, le=60, description="The code still decodes this far below the design SNR."
    )
    erasure_share: float = Field(
        0.001, ge=1e-4, le=0.9, description="The share of a frame's symbols that may be missing."
    )
    frame_symbols: int = Field(
        2**16,
        ge=256,
        le=MAX_FRAME_SYMBOLS,
        description="The longest coded frame. Longer ones come closer to capacity.",
    )
