"""What a receiver delivers."""

from dataclasses import dataclass, field

from bstag.constellation import Constellation
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Symbols:
    """A stretch of normalised symbols, y = a·Γ + w."""

    index: IntArray
    """Each symbol's place in the transmission, ascending. A loop counts on past its end."""
    y: ComplexArray
    is_pilot: BoolArray
    """The receiver used this symbol's known value, so it must not be scored."""
    constellation: Constellation
    """The states as the receiver learned them from pilots, numbered like the nominal ones."""
    noise_variance: float
    """E|w|² as the pilots show it. On a real channel: twice the variance of the real noise."""
    amplitude: FloatArray | None = None
    """a, where an ambient source or fading makes it differ from 1."""
    real_channel: bool = False
    """Only the magnitude was received: y and the states are real."""
    after_gap: bool = False
    """Samples or the lock were lost before this stretch."""
    estimates: dict[str, float] = field(default_factory=dict)
    """What the stages measured, by names that carry their unit (``leakage_db``)."""
    warnings: tuple[str, ...] = ()
    covariance: FloatArray | None = None
    """The 2 × 2 covariance of (Re w, Im w), with the trace ``noise_variance``. None: circular."""
