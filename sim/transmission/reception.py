"""What a sender knows of its link, once a trial has been received."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bstag.constellation import Constellation, NoiseShape
from bstag.frames import FrameFormat
from bstag.typing import ComplexArray


@dataclass(frozen=True, eq=False)
class Reception:
    """y = a·Γ + w as the receiver delivers it, its own losses included.

    Attributes:
        snr_db: The mean of a² / E|w|².
        noise: The shape of w. None is circular.
        power_gains: A sample of a², where an ambient source or fading makes it vary.
        moved: The states that were sent, and where the receiver found them.
        frames: The pilots with which all this holds. None stands for the scenario's.
        lost_share: The share of the symbols that did not arrive.
    """

    snr_db: float
    noise: NoiseShape | None = None
    power_gains: ArrayLike = 1.0
    moved: tuple[ComplexArray, ComplexArray] | None = None
    frames: FrameFormat | None = None
    lost_share: float = 0.0

    def seen(self, states: Constellation) -> Constellation:
        """The states as the receiver must tell them apart, in circular noise of ``snr_db``."""
        if self.moved is not None and np.array_equal(self.moved[0], states.gamma):
            states = Constellation(self.moved[1], states.probabilities, states.name, measured=True)
        return states if self.noise is None else self.noise.whitened(states)
