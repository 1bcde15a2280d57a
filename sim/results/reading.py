"""One reading of ``bstag monitor``."""

from dataclasses import dataclass, field

import numpy as np

from bstag.typing import ComplexArray


@dataclass(frozen=True, eq=False)
class Reading:
    """A link at one moment. A figure is None while no tag is found, or if the radio hides it."""

    headroom_db: float | None
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    overflows: int | None = None
    snr_db: float | None = None
    leakage_db: float | None = None
    rate_bits: float | None = None
    received: ComplexArray = field(default_factory=lambda: np.empty(0, complex))
