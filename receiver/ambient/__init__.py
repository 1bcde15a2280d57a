"""The receiver for a tag that is lit by somebody else's modulated signal."""

from receiver.ambient.chain import receive_ambient
from receiver.ambient.formats import Alphabet, AmbientSignal, Ofdm, SingleCarrier
from receiver.ambient.pulse import Pulse

__all__ = ["Alphabet", "AmbientSignal", "Ofdm", "Pulse", "SingleCarrier", "receive_ambient"]
