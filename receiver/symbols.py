"""What a receiver delivers."""

from dataclasses import dataclass, field

from bstag.constellation import Constellation
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Symbols:
    """A stretch of normalised symbols, y = a·Γ + w: what every receiver gives to the rate meter.

    Attributes:
        index: Each symbol's place in the transmission, ascending. A loop counts on past its end.
        y: The symbols, on the scale of Γ.
        is_pilot: The receiver used this symbol's known value, so it must not be scored.
        constellation: The states as learned from the pilots, numbered like the nominal ones.
        noise_variance: E|w|² as the pilots show it. On a real channel: twice the variance of w.
        amplitude: a, where an ambient source or fading makes it differ from 1.
        real_channel: Only the magnitude was received: y and the states are real.
        after_gap: Samples or the lock were lost before this stretch.
        estimates: What the stages measured, by names that carry their unit (``leakage_db``).
        warnings: What the receiver noticed.
        covariance: The 2 × 2 covariance of (Re w, Im w), with the trace ``noise_variance``. None
            if it is circular.
        followed: The fast drift that decision-directed tracking has taken from y, if any. The meter
            puts it back where it predicts that drift from earlier symbols instead.

    Examples:
        >>> import numpy as np
        >>> y, is_pilot = np.array([0.9, -1.1, 1.2]), np.array([True, False, False])
        >>> symbols = Symbols(np.arange(3), y, is_pilot, Constellation([1, -1]), 0.02)
        >>> symbols.y[~symbols.is_pilot]
        array([-1.1,  1.2])
    """

    index: IntArray
    y: ComplexArray
    is_pilot: BoolArray
    constellation: Constellation
    noise_variance: float
    amplitude: FloatArray | None = None
    real_channel: bool = False
    after_gap: bool = False
    estimates: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    covariance: FloatArray | None = None
    followed: ComplexArray | None = None
