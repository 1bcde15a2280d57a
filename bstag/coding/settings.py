"""The ``[coding]`` table of a scenario."""

from pydantic import Field

from bstag.files.settings import Settings
from bstag.files.units import Decibels

MAX_FRAME_SYMBOLS = 2**18
_ERASURES = 0.001


class CodingSettings(Settings):
    """How much a coded link risks for its rate.

    Attributes:
        design_snr_db: The SNR after the receiver that the code is built for, in place of the
            measured one.
        margin_db: The code still decodes this far below that SNR.
        erasure_share: The share of a frame's symbols that may be missing.
        frame_symbols: The longest coded frame. Longer ones come closer to capacity, and shorter
            ones lose less at once.
        thin_pilots: A run may send fewer pilots than its ``[frame]`` says, where its trial shows
            that this pays. Dense pilots find the symbols again sooner after a gap, so None means
            yes unless ``erasure_share`` was raised.

    Examples:
        >>> CodingSettings(margin_db="1 dB").margin_db
        1.0
    """

    design_snr_db: Decibels | None = Field(
        None, ge=-60, le=100, description="What the code is built for; else a trial's SNR."
    )
    margin_db: Decibels = Field(
        0.15, ge=-10, le=60, description="The code still decodes this far below the design SNR."
    )
    erasure_share: float = Field(
        _ERASURES,
        ge=1e-4,
        le=0.9,
        description="The share of a frame's symbols that may be missing.",
    )
    frame_symbols: int = Field(
        2**17,
        ge=256,
        le=MAX_FRAME_SYMBOLS,
        description="The longest coded frame. Longer ones come closer to capacity.",
    )
    thin_pilots: bool | None = Field(
        None, description="Fewer pilots where that pays. Default: unless erasure_share is raised."
    )

    @property
    def thins_pilots(self) -> bool:
        """``thin_pilots``, or its default."""
        return self.erasure_share <= _ERASURES if self.thin_pilots is None else self.thin_pilots
