"""Decoding one reply from a likely preamble, and deciding whether it is one."""

import math
from dataclasses import dataclass

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.chips import Signal, along, detrend, even_chips, integral
from receiver.protocols.gen2.extent import trace
from receiver.protocols.gen2.linecode import LineCode, tone
from receiver.protocols.gen2.message import (
    MAX_BITS,
    MIN_BITS,
    RN16_BITS,
    Message,
    as_hex,
    declared_bits,
    interpret,
)
from receiver.protocols.gen2.search import Candidate

WIDTHS = (1.0, 0.8, 0.6, 0.4, 0.2)
"""Shares of a chip, about its middle. All of it is best in noise; less, where edges are blurred."""

_BASELINE_CHIPS = 9
# −ln of the chance that noise fits as well. A second of samples offers e¹⁸ places to try.
_MIN_SIGNIFICANCE = 26.0
# Without a CRC: (distance between the nearest replies / 2σ)², for about 1 RN16 in 100 wrong.
_MIN_BIT_SNR = 10.5
_CERTAIN_SNR = 12.0  # of a chip along the axis: no other reading of those samples can fit as well
# A tag waits at least 16 chips after a command. The chip next to the reply is left out.
_IDLE_CHIPS = 10
# Variances at unit amplitude that distortion alone may cause, and a factor that the ratio of two
# measured variances of the same noise rarely exceeds.
_IDLE_DISTORTION, _REPLY_DISTORTION, _VARIANCE_FACTOR = 0.1, 0.04, 5.0
_STEP_POWER, _STEP_VARIANCES = 1.5, 20.0  # of 2 steps: a transition gives 4, and noise 4 variances
_TONE = tone(1024)


@dataclass(frozen=True, eq=False)
class TagReply:
    """A decoded reply, and its chips from the pilot tone or preamble to the dummy bit."""

    start_sample: float
    stop_sample: float
    code: LineCode
    message: Message
    received: ComplexArray
    """The mean of the samples in each chip, leakage included: one row for each of `WIDTHS`."""
    decoded: FloatArray
    """±1 for each chip."""
    known_chips: int
    """So many chips are pilot tone and preamble, which a receiver knows beforehand."""
    significance: float
    """−ln of the chance that noise would fit some reply as well."""
    idle: ComplexArray
    """The means over chips of the silence before the reply, the latest first."""
    edges: FloatArray
    """Of the chips, in samples from the first."""
    snr: float = 0.0
    """Of a chip along the tag's axis, as a ratio."""
    overtalk: bool = False
    """The reader began a command before the tag had finished. The reply is cut off there."""
    collision: bool = False
    """Another tag replied at the same time, and this is what separating the two gave."""

    @property
    def certain(self) -> bool:
        """No other reading of the same samples could be better."""
        return bool(self.message.crc_ok) or (
            self.message.kind == "rn16" and self.snr > _CERTAIN_SNR
        )

    @property
    def chip_samples(self) -> float:
        return (self.stop_sample - self.start_sample) / self.decoded.size

    def link_frequency_hz(self, sample_rate_hz: float) -> float:
        return sample_rate_hz / (2 * self.chip_samples)


def decode_reply(signal: Signal, candidate: Candidate, limit: float = math.inf) -> TagReply | None:
    """The reply that begins with the candidate, or None if it is noise or a reader's command.

    ``limit`` is the start of the reader's next command.
    """
    reply = _decode(signal, candidate, (0, MAX_BITS + 1), limit)
    if reply and reply.message.crc_ok is False and not reply.overtalk:
        # A glitch may have looked like the end, where the reply's own header says otherwise.
        declared = declared_bits(reply.message.bits)
        if declared > reply.message.bits.size:
            longer = _decode(signal, candidate, (declared, MAX_BITS + 1), limit)
            return longer if longer and longer.message.crc_ok else reply
    return reply


def decode_rn16(signal: Signal, candidate: Candidate, strict: bool) -> TagReply | None:
    """The RN16 that begins with the candidate. Unless ``strict``, however badly it fits."""
    return _decode(signal, candidate, (RN16_BITS, RN16_BITS), math.inf, strict)


def chips_at(signal: Signal, edges: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """A reply's ``received`` and ``idle``."""
    return _widths(signal.sums, signal.level, edges), _idle(signal.sums, edges) + signal.level


def _decode(
    signal: Signal, candidate: Candidate, length: tuple[int, int], limit: float, strict: bool = True
) -> TagReply | None:
    code, start, chip_samples, _ = candidate
    edges, chips, axis, pilot, cells = trace(
        signal.sums, start, chip_samples, code.preamble, code.cycles, length, limit
    )
    measured_bits = cells // min(code.cycles, 2) - 1
    if measured_bits < MIN_BITS or (edges[1:] <= edges[:-1]).any():
        return None
    inside = int(edges.searchsorted(min(signal.size, limit) + chip_samples / 2)) - 1
    bits = code.decode(chips[pilot:inside], cells)
    if (message := interpret(bits, measured_bits)) is None:
        return None
    known = pilot + code.preamble.size
    reaches = known + (measured_bits + 1) * code.bit_chips + max(code.cycles, 2) >= inside
    overtalk = reaches and limit < signal.size and not message.crc_ok
    if overtalk and message.kind == "rn16":
        # The length of a reply is blurred, but after a whole one the reader waits for 6 chips.
        end = known + (RN16_BITS + 1) * code.bit_chips
        steps = np.diff(chips[end + 1 : end + 4])
        noise = _fit(chips[pilot:known], code.preamble)[1]
        overtalk = inside < end + 4 or bool(steps @ steps > _STEP_POWER + _STEP_VARIANCES * noise)
    if overtalk:
        bits = bits[:measured_bits]
        message = Message("other", bits, as_hex(bits), False)

    whole = np.concatenate([_TONE[:pilot], code.encode(message.bits)])
    decoded = whole[: min(inside, whole.size - overtalk * code.bit_chips)]
    edges = edges[: decoded.size + 1]
    snr, misfit = _fit(chips[: decoded.size], decoded)
    freedom = decoded.size * (1 - 1 / _BASELINE_CHIPS) - 4
    significance = freedom / 2 * math.log1p(snr) - message.bits.size * math.log(2)
    if strict and significance < _MIN_SIGNIFICANCE:
        return None
    received, idle = chips_at(signal, edges)
    if strict and not message.crc_ok:
        cut_short = decoded.size < whole.size and message.kind == "rn16"
        if snr * code.bit_chips < _MIN_BIT_SNR or cut_short or not stands_alone(idle, axis, misfit):
            return None
    first, last = float(edges[0]), float(edges[-1])
    read = received, decoded, known, significance, idle, edges - first
    return TagReply(first, last, code, message, *read, snr, overtalk)


@jit
def _fit(chips: FloatArray, decoded: FloatArray) -> tuple[float, float]:
    """The SNR along the axis, and the variance that is left once a filter's tails are allowed."""
    size, reach = chips.size, _BASELINE_CHIPS // 2
    flat = np.empty((2, size))
    for row, values in enumerate((chips, decoded)):
        total = 0.0
        for n in range(-reach, reach):
            total += values[max(n, -1 - n)]
        for n in range(size):
            total += values[min(n + reach, 2 * size - 1 - n - reach)]
            flat[row, n] = values[n] - total / _BASELINE_CHIPS
            total -= values[max(n - reach, reach - 1 - n)]
    # Gaussian elimination of the products of this chip's state, its neighbours', and the chip.
    products = np.zeros((4, 4))
    for n in range(size):
        terms = flat[1, n], flat[1, max(n - 1, 0)], flat[1, min(n + 1, size - 1)], flat[0, n]
        for a in range(4):
            for b in range(4):
                products[a, b] += terms[a] * terms[b]
    explained = products[0, 3] ** 2 / products[0, 0]
    snr = explained / max(products[3, 3] - explained, 1e-9)
    for pivot in range(3):
        for a in range(pivot + 1, 4):
            factor = products[a, pivot] / (products[pivot, pivot] + 1e-6 * size)
            for b in range(4):
                products[a, b] -= factor * products[pivot, b]
    return snr, products[3, 3] / size


@jit
def stands_alone(idle: ComplexArray, axis: complex, misfit: float) -> bool:
    """Whether silence precedes the reply, with the same noise as is left in the reply.

    A reader's command can resemble a reply. But inside one there is no silence, and at its start
    the misfit far exceeds the noise.
    """
    if idle.size < _IDLE_CHIPS // 2 - 1:
        return misfit < _REPLY_DISTORTION
    noise = 0.0
    for value in detrend(along(idle, axis)):
        noise += value * value / (idle.size - 2)
    return (
        noise < _IDLE_DISTORTION + _VARIANCE_FACTOR / 2 * misfit
        and misfit < _REPLY_DISTORTION + _VARIANCE_FACTOR * noise
    )


@jit
def _idle(sums: ComplexArray, edges: FloatArray) -> ComplexArray:
    length = edges[1] - edges[0]
    idle = np.empty(min(max(int(edges[0] / length) - 1, 0), _IDLE_CHIPS), np.complex128)
    even_chips(sums, edges[0] - length, -length, idle)
    return idle


@jit
def _widths(sums: ComplexArray, level: complex, edges: FloatArray) -> ComplexArray:
    received = np.empty((len(WIDTHS), edges.size - 1), np.complex128)
    for row in range(len(WIDTHS)):
        for chip in range(edges.size - 1):
            middle = (edges[chip] + edges[chip + 1]) / 2
            half = (edges[chip + 1] - middle) * WIDTHS[row]
            area, scale = integral(sums, middle + half) - integral(sums, middle - half), 0.5 / half
            received[row, chip] = complex(area.real * scale, area.imag * scale) + level
    return received
