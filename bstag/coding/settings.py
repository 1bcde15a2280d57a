"""The ``[coding]`` table of a scenario."""

from pydantic import Field

from bstag.files.settings import Settings
from bstag.files.units import Decibels

MAX_FRAME_SYMBOLS = 2**18


class CodingSettings(Settings):
    """How much a coded link risks for its rate."""

    design_snr_db: Decibels | None = Field(default=None, ge=-60, le=100)
    """The SNR that the code is built for. Without it, the link's stated or measured SNR."""
    margin_db: Decibels = Field(default=0.25, ge=-10, le=60)
    """The code still decodes this far below the design SNR. It pays for the receiver's loss."""
    erasure_share: float = Field(default=0.001, ge=1e-4, le=0.9)
    """The share of a frame's symbols that may be missing, on top of the margin."""
    frame_symbols: int = Field(default=2**16, ge=256, le=MAX_FRAME_SYMBOLS)
    """The most data symbols in a coded frame. Longer frames come closer to capacity."""
