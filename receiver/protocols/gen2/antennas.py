"""Several channels: each is searched alone, and a reply is decoded from their combination."""

from dataclasses import replace

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.carrier import strongest_row
from receiver.protocols.gen2.chips import Signal, detrend
from receiver.protocols.gen2.linecode import PILOT_BITS
from receiver.protocols.gen2.message import MAX_BITS
from receiver.protocols.gen2.reply import TagReply, decode_reply
from receiver.protocols.gen2.search import Candidate
from receiver.stages.combining import Combiner

# Room for a pilot tone of any length that is followed, the silence before it, and a slowing clock.
_BITS_BEFORE, _BITS_AFTER = 4 * PILOT_BITS, 1.2 * MAX_BITS
_NOISE_CHIPS = 4096  # from all over the window
_QUIET = 4.0  # times the median


class Antennas:
    """One window of samples, with a row for each channel."""

    def __init__(self, samples: ComplexArray):
        self._samples, strongest = samples, strongest_row(samples)
        self._channels = [Signal(row) for row in samples]
        self.strongest = self._channels[strongest]
        self.signals = list(self._channels)
        """What to search: each channel, and the first with its carrier cancelled by each other."""
        if samples[:, :64].imag.any():
            for other in samples[1:]:
                ratio = np.vdot(other.astype(complex), samples[0]) / np.sum(abs(other) ** 2.0)
                self.signals.append(Signal(samples[0] - np.complex64(ratio) * other))
        self._noise: dict[int, ComplexArray] = {}

    def readings(self, candidate: Candidate, signal: Signal, limit: float) -> list[TagReply]:
        """The reply as the signal that showed it has it, and as all channels combined have it."""
        found = [decode_reply(signal, candidate, limit)]
        if len(self._channels) > 1:
            found.append(self._combined(candidate, limit))
        return [reply for reply in found if reply]

    def _combined(self, candidate: Candidate, limit: float) -> TagReply | None:
        """The gains come from the preamble alone, which is never scored."""
        code, length = candidate.code, candidate.chip_samples
        edges = candidate.start + length * np.arange(code.preamble.size + 1)
        pattern = detrend(code.preamble)
        gains = self._chips(edges) @ pattern / (pattern @ pattern)
        combiner = Combiner.of(gains, self._quiet_chips(length))
        first = max(int(edges[0] - _BITS_BEFORE * code.bit_chips * length), 0)
        last = int(edges[-1] + _BITS_AFTER * code.bit_chips * length)
        combined = Signal(combiner.apply(self._samples[:, first:last]))
        shifted = candidate._replace(start=candidate.start - first)
        reply = decode_reply(combined, shifted, limit - first)
        return reply and replace(
            reply, start_sample=reply.start_sample + first, stop_sample=reply.stop_sample + first
        )

    def _chips(self, edges: FloatArray) -> ComplexArray:
        return np.array([channel.chips(edges) for channel in self._channels])

    def _quiet_chips(self, length: float) -> ComplexArray:
        """Each channel's noise at this scale: steps between chips, where no edge lies near."""
        if (samples := max(round(length / 2), 1)) not in self._noise:
            size = self._samples.shape[1]
            starts = np.linspace(0, size - 2 * samples, min(_NOISE_CHIPS, size // samples)).astype(
                int
            )
            steps = np.array(
                [
                    channel.sums[starts + 2 * samples]
                    - 2 * channel.sums[starts + samples]
                    + channel.sums[starts]
                    for channel in self._channels
                ]
            )
            self._noise[samples] = _without_outliers(steps)
        return self._noise[samples]


def _without_outliers(steps: ComplexArray) -> ComplexArray:
    """By Mahalanobis distance, in rounds. The tag's edges would teach a combiner to null it."""
    real = np.ascontiguousarray(steps.T).view(float)
    real = real / (np.median(np.abs(real), axis=0) + 1e-6 * np.abs(real).mean() + 1e-300)
    distance = np.sum(real**2, axis=1)
    quiet = distance <= np.median(distance)
    for _ in range(6):
        scatter = real[quiet].T @ real[quiet] / quiet.sum() + 1e-9 * np.eye(real.shape[1])
        distance = np.sum(real @ np.linalg.inv(scatter) * real, axis=1)
        quiet = distance <= _QUIET * np.quantile(distance, 0.3)
    return np.asarray(steps[:, quiet])
