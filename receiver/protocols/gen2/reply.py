"""Decoding one reply from a likely preamble, and deciding whether it is one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.chips import Signal, detrend, fit_axis, follow, smooth_edges
from receiver.protocols.gen2.linecode import FM0, PILOT_BITS, LineCode, tone
from receiver.protocols.gen2.message import MAX_BITS, MIN_BITS, Message, declared_bits, interpret
from receiver.protocols.gen2.search import Candidate

WIDTHS = (1.0, 0.8, 0.6, 0.4, 0.2)
"""Shares of a chip, about its middle. All of it is best in noise; less, where edges are blurred."""

# The tag's amplitude and phase are fitted anew after so many bits: an RN16 takes one step.
_STEP_BITS = 24
# The evidence that a reply goes on rises by 0.5 with each cell of it, and falls by 0.5 with each
# silent one. The reply has ended once it has fallen by the first number, or by the second times
# the variance of a cell, which noise within a reply hardly ever does.
_END_EVIDENCE, _END_VARIANCES = 0.9, 14.0
# A step between chips that has this many times the power of the preamble's is a reader's pulse.
_PULSE_POWER = 8.0
# In bits: how much better a pilot tone must fit if the standard does not know its length.
_ODD_PILOT_EVIDENCE = 1.5
_BASELINE_CHIPS = 9
# −ln of the chance that noise fits as well. A second of samples offers e¹⁸ places to try.
_MIN_SIGNIFICANCE = 26.0
# Without a CRC: (distance between the nearest replies / 2σ)², for about 1 RN16 in 100 wrong.
_MIN_BIT_SNR = 10.5
# A tag waits at least 16 chips after a command. The chip next to the reply is left out.
_IDLE_CHIPS = 10
# Variances at unit amplitude that distortion alone may cause, and a factor that the ratio of two
# measured variances of the same noise rarely exceeds.
_IDLE_DISTORTION, _REPLY_DISTORTION, _VARIANCE_FACTOR = 0.1, 0.04, 5.0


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

    def link_frequency_hz(self, sample_rate_hz: float) -> float:
        return sample_rate_hz * self.decoded.size / (2 * (self.stop_sample - self.start_sample))


def decode_reply(signal: Signal, candidate: Candidate) -> TagReply | None:
    """The reply that begins with the candidate, or None if it is noise or a reader's command."""
    reply = _decode(signal, candidate, 0)
    if reply and reply.message.crc_ok is False:
        # A glitch may have looked like the end, where the reply's own header says otherwise.
        declared = declared_bits(reply.message.bits)
        if declared > reply.message.bits.size:
            longer = _decode(signal, candidate, declared)
            return longer if longer and longer.message.crc_ok else reply
    return reply


def _decode(signal: Signal, candidate: Candidate, least_bits: int) -> TagReply | None:
    code = candidate.code
    preamble_edges = candidate.start + candidate.chip_samples * np.arange(code.preamble.size + 1)
    fitted = fit_axis(signal.chips(preamble_edges), code.preamble)
    axis, noise = complex(fitted[0]), float(fitted[1])
    cells_in_bit = code.bit_chips // code.cell_chips
    least_cells = (least_bits + 1) * cells_in_bit if least_bits else 0
    edges, axes, cells = _follow_to_end(signal, code, preamble_edges, axis, noise, least_cells)
    measured_bits = cells // cells_in_bit - 1
    if measured_bits < MIN_BITS:
        return None

    pilot_edges = _pilot(signal, code, preamble_edges, axis, noise)
    pilot = pilot_edges.size
    kept = pilot + code.preamble.size + (measured_bits + 4) * code.bit_chips
    edges = np.concatenate([pilot_edges, edges])[: kept + 1]
    axes = np.concatenate([np.full(pilot, axis), axes])[:kept]
    # What follows the reply must not bend its clock.
    timing_axes = np.where(np.arange(axes.size) < kept - 3 * code.bit_chips, axes, 0)
    for _ in range(2):
        edges = smooth_edges(signal, edges, timing_axes, noise)
    if np.diff(edges).min() <= 0:
        return None
    received = signal.chips(edges)
    inside = np.searchsorted(edges, signal.size + candidate.chip_samples / 2) - 1
    bits = code.decode(_without_steps(received, axes)[pilot:inside], cells)
    message = interpret(bits, measured_bits)
    if message is None:
        return None

    decoded = np.concatenate([tone(pilot), code.encode(message.bits)])[:inside]
    edges, received = edges[: decoded.size + 1], received[: decoded.size]
    chips = _without_steps(received, axes[: decoded.size])
    snr, misfit = _fit(chips, decoded)
    freedom = decoded.size * (1 - 1 / _BASELINE_CHIPS) - 4
    significance = freedom / 2 * math.log1p(snr) - message.bits.size * math.log(2)
    if significance < _MIN_SIGNIFICANCE:
        return None
    if not message.crc_ok:
        cut_short = decoded.size < pilot + code.encode(message.bits).size
        if snr * code.bit_chips < _MIN_BIT_SNR or (cut_short and message.kind == "rn16"):
            return None
        if not _stands_alone(signal, edges, axis, misfit):
            return None
    known = pilot + code.preamble.size
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    halves = np.outer(WIDTHS, lengths) / 2
    received = (
        signal.chips(np.stack([middles - halves, middles + halves], -1))[..., 0] + signal.level
    )
    return TagReply(edges[0], edges[-1], code, message, received, decoded, known, significance)


def _pilot(
    signal: Signal, code: LineCode, edges: FloatArray, axis: complex, noise: float
) -> FloatArray:
    """The edges of whatever tone precedes the preamble."""
    length, standard = edges[1] - edges[0], PILOT_BITS * code.bit_chips
    # Starting inside the preamble lets the clock settle before it gets to the unknown part.
    inside = code.preamble.size // 2
    earlier = follow(signal, edges[inside], -length, axis, noise, inside + 2 * standard)[inside:]
    earlier = earlier[earlier > -length / 2]
    if earlier.size < 3:
        return np.empty(0)
    cycles = -FM0.cells((axis * signal.chips(earlier)).real)
    evidence = np.append(0, np.cumsum(np.maximum(0.5 - np.abs(cycles - 1), -1.5)))
    margin = _ODD_PILOT_EVIDENCE * code.cycles
    evidence[: standard // 2 + 1 : standard // 2] += margin
    return np.asarray(earlier[2 * int(evidence.argmax()) : 0 : -1])


def _follow_to_end(
    signal: Signal, code: LineCode, edges: FloatArray, axis: complex, noise: float, least_cells: int
) -> tuple[FloatArray, ComplexArray, int]:
    """The edges and each chip's axis from the preamble to past the end; and the cells of data."""
    step = _STEP_BITS * code.bit_chips
    pulse_power = _PULSE_POWER * np.mean(np.abs(np.diff(signal.chips(edges))) ** 2)
    end_evidence = max(_END_EVIDENCE, _END_VARIANCES * noise / code.cell_chips)
    edges = follow(signal, edges[0], edges[1] - edges[0], axis, noise, code.first_cell + step)
    axes = np.full(edges.size - 1, axis)
    evidence = np.zeros(1)
    while True:
        received = signal.chips(edges[-step - 2 :])
        pulses = (np.abs(np.diff(received)) ** 2 > pulse_power).reshape(-1, code.cell_chips)
        received = received[1:]
        cells = code.cells((axis * received).real)
        gains = np.where(
            pulses.any(axis=1), -0.8, np.maximum(0.5 - np.abs(np.abs(cells) - 1), -0.8)
        )
        evidence = np.append(evidence, evidence[-1] + np.cumsum(gains))
        counted = evidence[least_cells:]
        (fallen,) = np.nonzero(counted < np.maximum.accumulate(counted) - end_evidence)
        if fallen.size or axes.size > code.preamble.size + (MAX_BITS + 2) * code.bit_chips:
            return (
                edges,
                axes,
                least_cells + int(counted[: fallen[0] if fallen.size else None].argmax()),
            )
        if gains.mean() > 0 and not pulses.any():
            axis = complex(fit_axis(received, np.kron(np.sign(cells), tone(code.cell_chips)))[0])
        length = (edges[-1] - edges[-1 - step // 2]) / (step // 2)
        # The clock runs in again over the last chips, whose edges are known.
        again = follow(signal, edges[-1 - step // 2], length, axis, noise, step // 2 + step)
        edges = np.append(edges, again[-step:])
        axes = np.append(axes, np.full(step, axis))


def _without_steps(received: ComplexArray, axes: ComplexArray) -> FloatArray:
    """Chips along their axes, joined so that a change of axis makes no step in the baseline."""
    changes = np.flatnonzero(np.diff(axes)) + 1
    chips = (axes * received).real
    for chip in changes:
        baseline = received[max(chip - 4, 0) : chip + 4].mean()
        chips[chip:] -= ((axes[chip] - axes[chip - 1]) * baseline).real
    return chips


def _fit(chips: FloatArray, decoded: FloatArray) -> tuple[float, float]:
    """The SNR along the axis, and the variance that is left once a filter's tails are allowed."""
    neighbours = np.pad(decoded, 1, mode="edge")
    columns = np.stack([chips, decoded, neighbours[:-2], neighbours[2:]])
    columns -= uniform_filter1d(columns, _BASELINE_CHIPS)
    chips, model = columns[0], columns[1:].T
    explained = (chips @ model[:, 0]) ** 2 / (model[:, 0] @ model[:, 0])
    snr = explained / max(chips @ chips - explained, 1e-9)
    error = chips - model @ np.linalg.lstsq(model, chips)[0]
    return float(snr), float(np.mean(error**2))


def _stands_alone(signal: Signal, edges: FloatArray, axis: complex, misfit: float) -> bool:
    """Whether silence precedes the reply, with the same noise as is left in the reply.

    A reader's command can resemble a reply. But inside one there is no silence, and at its start
    the misfit far exceeds the noise.
    """
    idle_edges = edges[0] - (edges[1] - edges[0]) * np.arange(1, _IDLE_CHIPS + 2)
    idle_edges = idle_edges[idle_edges >= 0]
    if idle_edges.size < _IDLE_CHIPS // 2:
        return misfit < _REPLY_DISTORTION
    idle_chips = detrend((axis * signal.chips(idle_edges)).real)
    idle = float(idle_chips @ idle_chips) / (idle_chips.size - 2)
    return (
        idle < _IDLE_DISTORTION + _VARIANCE_FACTOR / 2 * misfit
        and misfit < _REPLY_DISTORTION + _VARIANCE_FACTOR * idle
    )
