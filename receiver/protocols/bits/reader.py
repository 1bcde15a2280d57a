"""Read one window's chips, once the keying and the pattern are known."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.protocols.bits.align import Run, Template, find_runs, quality
from receiver.protocols.bits.clock import Clock
from receiver.protocols.bits.codes import PHASE, LineCode
from receiver.protocols.bits.detect import Detected, detect
from receiver.protocols.bits.keying import Stream
from receiver.protocols.bits.sequence import Prbs

TWO_STATES = Constellation([-1, 1], name="two states")
"""As far apart as a passive load's can be, which makes the measured SNR a lower bound."""

PILOT_SPACING = 13
"""Or the next number that shares no factor with the pattern's length."""

_FEWEST_CHIPS = 16
_STRAY_BITS = 8


@dataclass(frozen=True, eq=False)
class Pattern:
    """What a tag repeats."""

    chips: IntArray
    """One period of state numbers."""
    states: Constellation = TWO_STATES
    code: LineCode | None = None
    bits: IntArray = field(default_factory=lambda: np.empty(0, np.uint8))
    """One period, where there is a code."""
    prbs: Prbs | None = None
    """Its rule. With ``endless``, the period is too long to hold, and this is only a stretch."""
    endless: bool = False
    learned: tuple[int, float] = (0, 0.0)
    """If it comes from the signal: from how many chips, and at what time those end."""

    @classmethod
    def of(cls, code: LineCode, bits: IntArray, prbs: Prbs | None = None) -> "Pattern":
        endless = prbs is not None and bits.size != 2**prbs.order - 1
        return cls(code.encode(bits), TWO_STATES, code, bits, prbs, endless)

    @property
    def bit_chips(self) -> int:
        return self.code.bit_chips if self.code else 1

    def template(self, keying_kind: str) -> Template:
        key = keying_kind == PHASE
        if key not in self._templates:
            gamma = self.states.gamma[self.chips]
            self._templates[key] = Template(gamma, keying_kind, self.bit_chips)
        return self._templates[key]

    @cached_property
    def _templates(self) -> dict[bool, Template]:
        return {}


@dataclass(frozen=True, eq=False)
class Stretch:
    """The chips of a window's runs, one after the other, in whole bits."""

    pattern: Pattern
    times: FloatArray
    """At which each chip starts."""
    places: IntArray
    sent: IntArray
    fresh: BoolArray
    """A run starts with this chip."""
    is_pilot: BoolArray
    detected: Detected
    runs: list[Run]

    @property
    def quality(self) -> float:
        return quality(self.runs)

    @property
    def chip(self) -> float:
        """The mean length of a chip."""
        samples = sum(float(np.ptp(run.edges)) for run in self.runs)
        return samples / sum(run.edges.size - 1 for run in self.runs)

    @cached_property
    def wrong_bits(self) -> BoolArray:
        """For each bit, whether it was decided wrongly, with no help from what was sent."""
        pattern, detected, step = self.pattern, self.detected, self.pattern.bit_chips
        assert pattern.code is not None
        # Noise along one direction shows in Im y, and so can be taken out of Re y.
        error = (detected.y - (2 * self.sent - 1))[self.is_pilot]
        across = float(error.imag @ error.imag) + 1e-30
        lean = float(error.real @ error.imag) / across
        lean *= lean**2 * across * error.size > 9 * float(error.real @ error.real)
        before = np.roll(2 * self.sent - 1, 1).astype(np.float32)
        unaided = detected.y + detected.echo * before
        soft, echo = (v.real - lean * v.imag for v in (unaided, detected.echo))
        bits = pattern.code.decode(soft, echo, self.fresh[::step].copy())
        return np.asarray(bits != pattern.bits[self.bit_places])

    @property
    def bit_places(self) -> IntArray:
        step = self.pattern.bit_chips
        return np.asarray(self.places[::step] // step % self.pattern.bits.size)

    @cached_property
    def counted_bits(self) -> BoolArray:
        """The bits of which no chip was a pilot."""
        counted = np.ones(self.sent.size // self.pattern.bit_chips, bool)
        counted[np.flatnonzero(self.is_pilot) // self.pattern.bit_chips] = False
        return counted


def read_stretch(
    stream: Stream, clock: Clock, pattern: Pattern, real: bool, expected: float | None = None
) -> Stretch | None:
    """All chips of a stream that follow the pattern. ``expected`` is an earlier ``quality``."""
    if clock.throughout.size <= _FEWEST_CHIPS:
        return None
    if (following := stream.following(clock.throughout)) is not stream:
        stream, clock = following, Clock(following)
    if pattern.endless:
        soft = along_axis(stream.parts(clock.throughout) @ stream.plain)
        if (found := stretch_of_prbs(soft, pattern)) is None:
            return None
        pattern = found
    runs = find_runs(stream, clock, pattern.template(stream.keying.kind), expected)
    whole = len(runs) == 1 and np.ptp(runs[0].edges) > stream.size - 4 * stream.chip
    runs = [run for run in (_trimmed(run, pattern, packet=not whole) for run in runs) if run]
    if sum(run.edges.size - 1 for run in runs) < _FEWEST_CHIPS:
        return None
    rows = [stream.parts(run.edges) for run in runs]
    sizes = np.array([len(row) for row in rows])
    firsts = np.cumsum(sizes) - sizes
    parts = np.concatenate(rows)
    parts = np.ascontiguousarray(parts.real) if real else parts
    places = np.repeat([run.place for run in runs] - firsts, sizes) + np.arange(len(parts))
    places %= pattern.chips.size
    sent = pattern.chips[places]
    if len(runs) > 1 and len(pattern.states) == 2:
        inverted = np.repeat(_inverted(parts @ stream.plain, sent, firsts), sizes)
        if stream.keying.kind == PHASE:
            parts[inverted] *= -1
        elif pattern.code is None or not pattern.code.polar:
            sent = sent ^ inverted
    fresh = np.zeros(sent.size, bool)
    fresh[firsts] = True
    spacing = PILOT_SPACING + pattern.bit_chips // 4 * 16  # so that most bits have no pilot
    while math.gcd(spacing, pattern.chips.size) > 1:
        spacing += 1
    is_pilot = fresh.copy()
    is_pilot[::spacing] = True
    detected = detect(parts, stream.plain, pattern.states.gamma[sent], is_pilot)
    times = np.concatenate([run.edges[:-1] for run in runs])
    return Stretch(pattern, times, places, sent, fresh, is_pilot, detected, runs)


def stretch_of_prbs(soft: FloatArray, pattern: Pattern) -> Pattern | None:
    """The part of a long PRBS that these chips hold, from its shift register's state."""
    code, prbs = pattern.code, pattern.prbs
    assert code is not None and prbs is not None
    if soft.size < 3 * prbs.order * code.bit_chips:
        return None
    soft = soft / (np.mean(np.abs(soft)) + 1e-30)
    best, fewest = None, 0.25
    for shift, sign in np.ndindex(code.bit_chips, 1 + code.polar):
        own = (1 - 2 * sign) * soft[shift:][: (soft.size // code.bit_chips - 1) * code.bit_chips]
        bits = code.decode(own, np.zeros(own.size), np.zeros(own.size // code.bit_chips, bool))
        for decided in (bits, 1 - bits):  # some standards send the sequence inverted
            true = prbs.around(decided)
            if true is not None and (wrong := float(np.mean(true != decided))) < fewest:
                true = prbs.after(true, true.size + 4)
                true = np.append(
                    prbs.reciprocal.after(true[prbs.order - 1 :: -1], prbs.order + 4)[
                        : prbs.order - 1 : -1
                    ],
                    true,
                )
                best, fewest = (true if decided is bits else 1 - true), wrong
    return None if best is None else Pattern.of(code, best, prbs)


def along_axis(values: np.ndarray) -> FloatArray:
    """The values about their mean, along the direction in which they spread most."""
    values = values - values.mean()
    if np.iscomplexobj(values):
        values = values * np.exp(-0.5j * np.angle(values @ values))
    return np.asarray(values.real, np.float32)


def _trimmed(run: Run, pattern: Pattern, *, packet: bool) -> Run | None:
    """In whole bits, and without the few chips by which a packet seems to outlast its bits."""
    bit_chips, count = pattern.bit_chips, run.edges.size - 1
    skipped = -run.place % bit_chips
    if packet and pattern.code is not None:
        period = pattern.bits.size * bit_chips
        early, late = -run.place % period, (run.place + count) % period
        most = min(_STRAY_BITS * bit_chips, period // 3)
        skipped, count = early if early <= most else skipped, count - late * (late <= most)
    count = (count - skipped) // bit_chips * bit_chips
    if count < 2 * bit_chips:
        return None
    return replace(run, edges=run.edges[skipped : skipped + count + 1], place=run.place + skipped)


def _inverted(z: ComplexArray, sent: IntArray, firsts: IntArray) -> BoolArray:
    """For each run, whether its polarity is the opposite of that of the run before it, in all."""
    products = np.diff(z, prepend=z[0]) * np.diff(sent, prepend=sent[0])
    products[firsts] = 0
    gains = np.add.reduceat(products, firsts)
    flips = (gains[1:] * gains[:-1].conj()).real < 0
    return np.asarray(np.append(0, np.cumsum(flips)) % 2 == 1)
