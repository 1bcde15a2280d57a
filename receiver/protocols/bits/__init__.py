"""Tags that repeat bits in a line code, on the carrier or on subcarriers.

``search`` proposes ways to read the head of a recording: a ``front`` end, a ``keying`` and a chip
``clock``. ``known`` and ``unknown`` choose among them. ``reader`` then takes each window through
``align`` (where in the pattern each chip lies) and ``detect`` (y = Γ + w).
"""

from receiver.protocols.bits.codes import MODULATIONS
from receiver.protocols.bits.known import KnownBits
from receiver.protocols.bits.unknown import UnknownPattern

__all__ = ["MODULATIONS", "KnownBits", "UnknownPattern"]
