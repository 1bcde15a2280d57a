"""From a lock to normalised symbols: combine, equalise, remove tones, track, learn the states."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.carrier.lock import Lock
from receiver.carrier.parts import symbol_parts
from receiver.dsp.shape import covariance_of, noise_shape
from receiver.plan import Plan
from receiver.stages.combining import Combiner
from receiver.stages.decisions import DecisionFollower, SoftDecisions, is_slow
from receiver.stages.equaliser import Equaliser, pattern_novelty
from receiver.stages.noise import phase_noise_share, thermal_floor, thermal_variance
from receiver.stages.states import StateLearner, project
from receiver.stages.tones import Tones
from receiver.stages.tracking import Tracker
from receiver.stages.transients import cancel_transients

_LEAST_NOVELTY = 0.5  # a pattern that its own neighbours predict better cannot train an equaliser
_CLOSE_ENOUGH = 0.05  # of the noise variance; the tracker hardly feels states that move so little
_FLOOR_SYMBOLS = 2**15  # of each window of a steady capture, which is long
_WELL_TRAINED_PILOTS = 4096
_SAME_NOISE = 0.03  # two standard deviations between the noise estimates of two windows


@dataclass(frozen=True, eq=False)
class Demodulated:
    """One y for each symbol of a lock."""

    y: ComplexArray
    constellation: Constellation
    noise_variance: float
    tag_amplitude: float
    """That of |Γ| = 1 on ``channel``, in the samples' unit."""
    open_amplitude: float
    """The carrier there, as the pilots say it would be with the tag open."""
    estimates: dict[str, float]
    covariance: FloatArray | None = None
    """That of (Re w, Im w); None where the noise is circular."""
    channel: int = 0
    """The first of the lock's channels that holds the tag."""
    followed: ComplexArray | None = None
    """As in :class:`~receiver.symbols.Symbols`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedPlan(Plan):
    """A pattern that may not be quite the one that is played."""

    check: Callable[[ComplexArray, IntArray], None]
    """Sees the first lock's symbols and their numbers, before any stage can learn a mistake,
    and again once they are equalised and tracked. It may raise, and changes nothing else."""


class Pilots(NamedTuple):
    """The symbols whose states a receiver may know."""

    places: IntArray
    states: IntArray
    novelty: ComplexArray | None = None
    """In a repeated pattern, the part of each that its neighbours do not predict."""
    check: Callable[[ComplexArray], None] | None = None


class NormalisedSymbols(NamedTuple):
    """y = Γ + w, and how it was come by."""

    y: ComplexArray
    constellation: Constellation
    errors: ComplexArray
    """The pilots', as large as those of the data."""
    followed: ComplexArray | None
    gains: ComplexArray
    """Each channel's, after the equaliser; zero where it holds no tag."""
    equaliser: Equaliser
    steady: bool
    """An earlier training has served."""
    estimates: dict[str, float]


class _Tracked(NamedTuple):
    """An equaliser's output without its tones, and the drift in it."""

    z: ComplexArray
    tracker: Tracker
    tones: Tones | None


@dataclass(frozen=True, eq=False)
class _Training:
    """What the pilots have shown. It holds for as long as their noise stays the same."""

    equaliser: Equaliser
    noise: float
    tones: bool
    transients: bool = True


class Demodulator:
    """The stages that work on symbols. It remembers what the pilots have taught it."""

    def __init__(self, plan: Plan, *, real_channel: bool) -> None:
        self._plan, self._real = plan, real_channel
        self._learner = None if real_channel else StateLearner(plan.constellation)
        self._decide = SoftDecisions(real=real_channel)
        self._training: _Training | None = None
        self._novelty, self._equalise, self._held = None, True, None
        self._check = plan.check if isinstance(plan, CheckedPlan) else None
        if plan.pilot_spacing is not None:
            pattern = plan.constellation.gamma[plan.known]
            self._novelty = pattern_novelty(pattern)
            self._equalise = bool(np.var(self._novelty) > _LEAST_NOVELTY * np.var(pattern))
            self._held = pattern == np.roll(pattern, 1) if is_slow(pattern) else None

    def demodulate(self, lock: Lock, pilots: IntArray) -> Demodulated:
        """y = Γ + w from all of a lock's channels, knowing only the symbols at ``pilots``."""
        numbers, plan = lock.numbers, self._plan
        places = numbers[pilots] % plan.known.size
        check, self._check, span = self._check, None, slice(pilots[0], pilots[-1])
        known = Pilots(
            pilots,
            plan.known[places],
            None if self._novelty is None else self._novelty[places],
            check and (lambda y: check(y[span], numbers[span])),
        )
        held = None if self._held is None else self._held[numbers % self._held.size]
        fine = self._training is None or not self._training.equaliser.is_matched
        channels = symbol_parts(lock, pilots, plan.constellation.gamma[known.states], held, fine)
        found = self.normalise(channels, known, lock.timing.edges)

        # The SNR refers to a state at rest, which an equaliser against drift would take away.
        equaliser, sent = found.equaliser, found.constellation.gamma[known.states]
        first = int(np.argmax(found.gains != 0))
        if equaliser.blocks_drift(channels[first], pilots, sent):
            equaliser = Equaliser.matched(channels[0].shape[1])
        gains = found.gains / equaliser.weights.sum()
        floor = partial(
            thermal_floor,
            [channel[: _FLOOR_SYMBOLS if found.steady else None] for channel in channels],
            gains / (1 + self._real) ** 0.5,
            lock.timing.samples_per_symbol,
        )
        errors, shape = found.errors, noise_shape(found.errors)
        variance = max(float(np.vdot(errors, errors).real) / errors.size, 1e-12) * (1 + self._real)
        carriers = np.array([baseband.carrier_amplitude for baseband in lock.basebands])
        estimates = {
            **found.estimates,
            **equaliser.estimates,
            "thermal_snr_db": -_db(thermal_variance(floor, variance / equaliser.noise_gain)),
            "phase_noise_share": phase_noise_share(errors, complex(np.vdot(gains, carriers))),
        }
        # The level of the samples is that of the states' mean, however slowly they settle.
        mean = complex(found.constellation.probabilities @ found.constellation.gamma)
        level = channels[first][pilots].mean() - found.gains[first] * (sent.mean() - mean)
        return Demodulated(
            found.y,
            found.constellation,
            variance,
            float(abs(gains[first])),
            float(abs(carriers[first] + level + gains[first] * (1 - mean))),
            estimates,
            covariance_of(variance, shape) if shape else None,
            first,
            found.followed,
        )

    def normalise(
        self, channels: list[ComplexArray], known: Pilots, edges: FloatArray
    ) -> NormalisedSymbols:
        """The same from any front end.

        Args:
            channels: For each, the means over 4 or 8 parts of each symbol, one row a symbol.
            known: The symbols whose states may be used.
            edges: The symbols' boundaries, in samples.
        """
        pilots, states = known.places, known.states
        if self._learner is None:
            seen = project(self._plan.constellation, states, [c[pilots].mean(1) for c in channels])
            self._learner = StateLearner(seen, self._plan.constellation.gamma)
        learner, sent = self._learner, self._learner.constellation.gamma[states]
        parts, gains, estimates = channels[0], np.ones(1, complex), {}
        if len(channels) > 1:
            plain = Equaliser.matched(parts.shape[1])
            combiner = Combiner.fit([plain.apply(channel) for channel in channels], pilots, sent)
            parts, estimates = combiner.apply(channels), combiner.estimates
            gains = _typical(combiner.gains)

        training, (z, tracker, tones) = self._equalised(parts, known, sent)
        steady, y = training is self._training, tracker.apply(z)
        if known.check:
            known.check(y)
        learned = learner.trial(states, y[pilots])
        moved = np.mean(np.abs(learned.gamma[states] - sent) ** 2)
        if moved > _CLOSE_ENOUGH * tracker.noise_variance * (1 - abs(noise_shape(tracker.errors))):
            tracker = Tracker.fit(z, pilots, learned.gamma[states])
            y = tracker.apply(z)
        # Decisions on a slow pattern are alike for long, and would pass for what they are to find.
        decides = self._held is None
        if training.transients and decides:
            decide, before = self._decide.expect(learned, tracker.errors, y.size), tracker
            cleaned = cancel_transients(y, edges, pilots, learned.gamma[states], decide)
            training = replace(training, transients=cleaned is not None)
            if cleaned is not None:
                gain, offset = tracker.everywhere(y.size)
                z, learned = cleaned * gain + offset, learner.trial(states, cleaned[pilots])
                tracker = Tracker.fit(z, pilots, learned.gamma[states])
                y = tracker.apply(z)
                estimates["transients_db"] = _db(before.noise_variance / tracker.noise_variance)
        if pilots.size >= _WELL_TRAINED_PILOTS:
            self._training = training
        sent, errors, followed = learned.gamma[states], tracker.errors, None
        if decides and not self._real:
            follower = DecisionFollower.fit(y, pilots, sent, learned, tracker, decide=self._decide)
            y, errors = follower.apply(y), follower.errors
            followed = follower.correction if follower.fast else None
        if tones is not None and tones.cycles.size:
            estimates["tone_db"] = tones.estimates["tone_db"]
            estimates["tone_hz"] = tones.estimates["tone_cycles"] * self._plan.symbol_rate_hz
        return NormalisedSymbols(
            y.real.astype(np.complex64) if self._real else y,
            learner.add(states, y[pilots]),
            errors,
            followed,
            gains * _typical(tracker.gain[None]),
            training.equaliser,
            steady,
            estimates,
        )

    def _equalised(
        self, parts: ComplexArray, known: Pilots, sent: ComplexArray
    ) -> tuple[_Training, _Tracked]:
        """An earlier training serves while it fits."""
        earlier, pilots = self._training, known.places
        if earlier is not None and earlier.equaliser.is_matched:
            earlier = self._training = replace(earlier, equaliser=Equaliser.matched(parts.shape[1]))
        if earlier is not None and earlier.equaliser.weights.shape[1] == parts.shape[1]:
            tracked = _track(earlier.equaliser.apply(parts), pilots, sent, earlier.tones)
            if abs(tracked.tracker.geometric_variance / earlier.noise - 1) < _SAME_NOISE:
                return earlier, tracked
        chosen = Equaliser.matched(parts.shape[1])
        plain = chosen.apply(parts)
        if known.check:
            known.check(plain)
        tracked = _track(plain, pilots, sent, True)
        if self._equalise:
            # Or it would learn a notch for each tone.
            calm = parts if tracked.z is plain else parts + (tracked.z - plain)[:, None]
            trained = Equaliser.fit(calm, pilots, sent, tracked.tracker, known.novelty)
            if not trained.is_matched:
                chosen, tracked = trained, _track(trained.apply(parts), pilots, sent, True)
        has_tones = tracked.tones is not None and tracked.tones.cycles.size > 0
        return _Training(chosen, tracked.tracker.geometric_variance, has_tones), tracked


def _track(z: ComplexArray, pilots: IntArray, sent: ComplexArray, seek_tones: bool) -> _Tracked:
    tracker = Tracker.fit(z, pilots, sent)
    tones = Tones.fit(z, pilots, sent, tracker) if seek_tones else None
    if tones is not None and tones.cycles.size:
        z = tones.apply(z)
        tracker = Tracker.fit(z, pilots, sent)
    return _Tracked(z, tracker, tones)


def _typical(gains: ComplexArray) -> ComplexArray:
    """Each row's mean size, at the angle of its mean: a gain that turns must not average away."""
    return np.asarray(np.abs(gains).mean(axis=1) * np.exp(1j * np.angle(gains.sum(axis=1))))


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)
