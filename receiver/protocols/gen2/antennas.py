"""Several antennas: each is searched alone, and a reply is decoded from their combination."""

from dataclasses import replace

import numpy as np

from bstag.typing import ComplexArray
from receiver.protocols.gen2.chips import Signal, detrend
from receiver.protocols.gen2.linecode import PILOT_BITS
from receiver.protocols.gen2.message import MAX_BITS
from receiver.protocols.gen2.reply import TagReply, decode_reply
from receiver.protocols.gen2.search import Candidate

# Room for a pilot tone of any length that is followed, the silence before it, and a slowing clock.
_BITS_BEFORE, _BITS_AFTER = 4 * PILOT_BITS, 1.2 * MAX_BITS


class Antennas:
    """One window of samples, with a row for each antenna."""

    def __init__(self, samples: ComplexArray):
        self._samples = samples
        self.signals = [Signal(row) for row in samples]
        if len(samples) > 1:
            # Most neighbouring samples differ only by noise. Those of a coarse ADC may be equal.
            steps = np.abs(np.diff(samples)) ** 2
            self._noise = np.maximum(np.median(steps, axis=1), 1e-3 * steps.mean(axis=1)) + 1e-30

    def readings(self, candidate: Candidate, antenna: int) -> list[TagReply]:
        """The reply as the antenna that found it has it, and after maximum-ratio combining."""
        found = [decode_reply(self.signals[antenna], candidate)]
        if len(self.signals) > 1:
            found.append(self._combined(candidate))
        return [reply for reply in found if reply]

    def _combined(self, candidate: Candidate) -> TagReply | None:
        """The weights come from the preamble alone, which is never scored."""
        code, length = candidate.code, candidate.chip_samples
        edges = candidate.start + length * np.arange(code.preamble.size + 1)
        gains = np.array([signal.chips(edges) for signal in self.signals]) @ detrend(code.preamble)
        weights = gains.conj() / self._noise
        first = max(int(edges[0] - _BITS_BEFORE * code.bit_chips * length), 0)
        last = int(edges[-1] + _BITS_AFTER * code.bit_chips * length)
        combined = Signal(weights / np.abs(weights).sum() @ self._samples[:, first:last])
        reply = decode_reply(combined, replace(candidate, start=candidate.start - first))
        return reply and replace(
            reply, start_sample=reply.start_sample + first, stop_sample=reply.stop_sample + first
        )
