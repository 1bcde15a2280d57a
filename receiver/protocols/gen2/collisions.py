"""Two tags that answer in one slot: tell that from one tag, and separate their RN16s.

The samples are leakage + g₁·a(t) + g₂·b(t), with four states. Where g₁ and g₂ differ in phase, one
direction in the IQ plane sees a alone (zero forcing). Independent component analysis finds it, as
the projection that is most nearly binary. Where they differ in size, the stronger tag can be read
as it is. The first reply is then subtracted and the other is read (successive interference
cancellation), in turns, until each fits as well as a lone reply must.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray
from receiver.protocols.gen2.activity import over_noise
from receiver.protocols.gen2.bursts import EARLY_CHIPS, Extent, clock_of
from receiver.protocols.gen2.chips import Signal, power
from receiver.protocols.gen2.linecode import PILOT_BITS, LineCode
from receiver.protocols.gen2.message import RN16_BITS
from receiver.protocols.gen2.reply import TagReply, decode_rn16
from receiver.protocols.gen2.search import LENGTH_RATIO, Hit, candidates, find_hits

# Tags that answer one Query differ by up to 22 % in link frequency, and their starts likewise.
_LENGTHS = LENGTH_RATIO ** np.arange(-6, 7)
_DURATIONS = 0.85, 1.35  # of one RN16 at the hit's chip length
_BEFORE_CHIPS, _AFTER_CHIPS = 13, 5
_ANGLES = np.exp(1j * np.pi * np.arange(64) / 64)
_DELAYS = (-0.5, -0.2, 0.0, 0.2, 0.5, 1.0)  # in chips: the taps that model a receiver's filter
_DIFFERENT_BITS = 4  # two RN16s differ in fewer once in 100 times
_LENIENCY, _HITS_TRIED, _ROUNDS = 0.7, 4, 3
# A reply's misfit that a second tag could explain: over the noise, and over the reply's own power.
_OVER_NOISE, _OVER_REPLY = 3.0, 0.004
# A tag's two states leave less of the variance than this, and noise must not explain the rest.
_NOT_BINARY, _NOT_NOISE = 0.1, 3.0
_STRONG, _DIP = 20.0, 0.45  # a burst's power over the noise; a pulse's level over the carrier's
_STATES_APART = 0.25
_LEFT_OVER = 0.12  # of a separated reply's power: more is a third tag, or the reply is not real


@dataclass(frozen=True)
class Collision:
    """A slot in which several tags replied, and whose replies could not be separated."""

    start_sample: float
    stop_sample: float
    commanded: bool
    """It follows a Gen2 command. Otherwise it may be another signal altogether."""


def excess_misfit(reply: TagReply) -> float:
    """The misfit of a reply without a good CRC, if the silence before it does not explain it."""
    if reply.message.crc_ok or reply.overtalk or reply.idle.size < 4:
        return 0.0
    misfit, noise = _misfit(reply.received[0], reply.decoded, reply.idle)
    return misfit if misfit > _OVER_NOISE * noise + _OVER_REPLY else 0.0


def lasts_an_rn16(extent: Extent, length: float, codes: Iterable[LineCode]) -> bool:
    chips = (extent.stop - extent.start) / length
    return not extent.interrupted and any(
        _DURATIONS[0] < chips / (code.preamble.size + bits * code.bit_chips) < _DURATIONS[1]
        for code in codes
        for bits in (RN16_BITS + 1, RN16_BITS + 1 + PILOT_BITS)
    )


def separate(signal: Signal, extent: Extent, length: float, limit: float) -> list[TagReply]:
    """The two RN16s in a burst, or none. ``length`` is about that of their chips."""
    first = max(int(extent.start - _BEFORE_CHIPS * length), 0)
    last = int(min(extent.stop + _AFTER_CHIPS * length, limit, signal.size))
    samples = signal.samples(first, last)
    burst = _Burst(samples - samples[: int(length) + 1].mean(), extent.start - first, length)
    inside = _smoothed(signal, extent, length)
    for view in (burst.samples, *((burst.samples * w).real for w in _separating(inside))):
        if (one := burst.read(view, None, False)) and (pair := burst.cancel(one)):
            return [
                replace(
                    reply,
                    start_sample=reply.start_sample + first,
                    stop_sample=reply.stop_sample + first,
                    collision=True,
                )
                for reply in sorted(pair, key=lambda reply: reply.start_sample)
            ]
    return []


def has_more_states(signal: Signal, hit: Hit, extent: Extent) -> bool:
    """Whether the chips of a burst have clearly more than two states."""
    edges = clock_of(signal, hit, extent)[0][EARLY_CHIPS + 1 :]
    if edges.size < RN16_BITS:
        return False
    inside = signal.chips(edges)
    idle = signal.chips(extent.start - hit.chip_samples * np.arange(1, 12))
    after = signal.chips(extent.stop + hit.chip_samples * np.arange(1, 6))
    # Only a reader takes the carrier away, and a weak reply fails to decode all by itself.
    levels = np.abs(np.concatenate([idle, inside]) + signal.level)
    if levels.min() < _DIP * np.median(levels):
        return False
    if np.var(inside) < _STRONG * max(float(np.var(idle)), float(np.var(after)) / 2):
        return False
    if over_noise(signal, hit.chip_samples, extent.start, extent.stop) < _STRONG / 4:
        return False  # slow noise has calm moments
    inside -= inside.mean()
    along = (inside * np.exp(-0.5j * np.angle(inside @ inside))).real
    ordered, below = np.sort(along), np.arange(1, along.size)
    between = np.max(np.cumsum(ordered)[:-1] ** 2 / (below * (along.size - below)))
    left = float(np.var(inside) - between)
    return bool(left > _NOT_BINARY * np.var(inside) + _NOT_NOISE * np.var(idle))


def _smoothed(signal: Signal, extent: Extent, length: float) -> ComplexArray:
    """The burst as means over half chips, a quarter of a chip apart."""
    quarters = signal.chips(np.arange(extent.start, extent.stop, length / 4))
    return np.asarray(quarters[1:] + quarters[:-1]) / 2


def _separating(values: ComplexArray) -> list[complex]:
    """The two w for which Re(w·value) has the lowest kurtosis, if the values span a plane."""
    values = values - values.mean()
    shape = complex(values @ values) / float(np.vdot(values, values).real + 1e-300)
    if abs(shape) > 0.995:
        return []
    b = shape / (1 + (1 - abs(shape) ** 2) ** 0.5)
    weights = _ANGLES - (_ANGLES * b).conj()  # evenly spaced after whitening
    squares = np.outer(weights, values).real ** 2
    kurtosis = np.mean(squares**2, axis=1) / np.mean(squares, axis=1) ** 2
    lowest = np.flatnonzero((kurtosis < np.roll(kurtosis, 1)) & (kurtosis <= np.roll(kurtosis, -1)))
    return list(weights[lowest[np.argsort(kurtosis[lowest])][:2]])


class _Burst:
    def __init__(self, samples: ComplexArray, start: float, length: float) -> None:
        self.samples, self._start, self._length = samples, start, length

    def read(self, view: np.ndarray, code: LineCode | None, strict: bool) -> TagReply | None:
        """The RN16 that fits a view of the samples best."""
        signal, length = Signal(view), self._length
        lengths = length * _LENGTHS[length * _LENGTHS > 1.4]
        last = self._start + (3 * PILOT_BITS if code and code.cycles == 1 else 280) * length
        hits = find_hits(signal, lengths, self._start - 4 * length, min(last, view.size * 0.6))
        kinds = ([hit for hit in hits if bool(hit.trigger) == tone] for tone in (False, True))
        replies = [
            decode_rn16(signal, candidate, strict)
            for kind in kinds
            for hit in kind[:_HITS_TRIED]
            for candidate in candidates(signal, hit, _LENIENCY)
            if code in (None, candidate.code)
        ]
        sound = [reply for reply in replies if reply and reply.message.kind == "rn16"]
        return max(sound, key=lambda reply: reply.significance, default=None)

    def cancel(self, one: TagReply) -> tuple[TagReply, TagReply] | None:
        """Both replies, from a first reading of one."""
        other = self.read(self._without(one), one.code, False)
        for _ in range(_ROUNDS):
            if other is None:
                return None
            views = self._without(other, one), self._without(one, other)
            first, second = (self.read(view, one.code, True) for view in views)
            if first and second:
                return (first, second) if _are_two(first, second) else None
            one = first or self.read(views[0], one.code, False) or one
            other = second or self.read(self._without(one, other), one.code, False)
        return None

    def _without(self, reply: TagReply, *others: TagReply) -> ComplexArray:
        """The samples less one reply, whose filter is fitted together with the others'."""
        own, ramp = self._model(reply), np.linspace(-1, 1, self.samples.size)
        model = np.vstack([own, *map(self._model, others), ramp, np.ones(ramp.size)])
        products = model @ model.T + 1e-6 * ramp.size * np.eye(len(model))
        taps = np.linalg.solve(products, model @ self.samples)
        return np.asarray(self.samples - taps[: len(own)] @ own)

    def _model(self, reply: TagReply) -> FloatArray:
        """The reply's waveform at several delays, its level, and a drift of its gain."""
        edges = reply.start_sample + reply.edges
        area = np.append(0, np.cumsum(np.diff(edges) * (reply.decoded + 1)))
        times = np.arange(self.samples.size + 1)
        shifted = [np.interp(times - delay * self._length, edges, area) for delay in _DELAYS]
        rows = np.diff([*shifted, np.clip(times, edges[0], edges[-1])])
        return np.vstack([rows, rows[_DELAYS.index(0)] * np.linspace(-1, 1, self.samples.size)])


def _are_two(one: TagReply, other: TagReply) -> bool:
    """An echo, a filter's tail or a changing gain leaves a copy of a reply, with a few bits off."""
    a, b = (
        np.diff(r.received[0]) @ np.diff(r.decoded) / np.sum(np.diff(r.decoded) ** 2)
        for r in (one, other)
    )
    if min(abs(a - b), abs(a + b)) < _STATES_APART * max(abs(a), abs(b)):
        return False  # two of the four states coincide, and bits could belong to either tag
    for reply in one, other:
        misfit, noise = _misfit(reply.received[0], reply.decoded, reply.idle)
        if reply.idle.size < 4 or misfit > _OVER_NOISE * noise + _LEFT_OVER:
            return False
    return int(np.count_nonzero(one.message.bits != other.message.bits)) >= _DIFFERENT_BITS


@jit
def _misfit(chips: ComplexArray, decoded: FloatArray, idle: ComplexArray) -> tuple[float, float]:
    """The steps between chips that the reply leaves, and those of the silence, over its own."""
    cross, sent, total, noise = 0j, 0.0, 0.0, 0.0
    for n in range(1, chips.size):
        step, change = chips[n] - chips[n - 1], decoded[n] - decoded[n - 1]
        cross, sent, total = cross + step * change, sent + change * change, total + power(step)
    for n in range(1, idle.size):
        noise += power(idle[n] - idle[n - 1]) * (chips.size - 1) / (idle.size - 1)
    explained = power(cross) / sent
    return total / explained - 1, noise / explained
