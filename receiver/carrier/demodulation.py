"""From a lock to normalised symbols: combine, equalise, remove tones, track, learn the states."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from receiver.stages.noise import phase_noise_share, thermal_noise, thermal_variance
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


class _Pilots(NamedTuple):
    places: IntArray
    novelty: ComplexArray | None
    check: Callable[[ComplexArray], None] | None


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
        self._novelty, self._equalise, self._slow = None, True, False
        self._check = plan.check if isinstance(plan, CheckedPlan) else None
        if plan.pilot_spacing is not None:
            pattern = plan.constellation.gamma[plan.known]
            self._novelty = pattern_novelty(pattern)
            self._equalise = bool(np.var(self._novelty) > _LEAST_NOVELTY * np.var(pattern))
            self._slow = is_slow(pattern)

    def demodulate(self, lock: Lock, pilots: IntArray) -> Demodulated:
        """y = Γ + w from all of a lock's channels, knowing only the symbols at ``pilots``."""
        numbers = lock.numbers[pilots] % self._plan.known.size
        states = self._plan.known[numbers]
        novelty = None if self._novelty is None else self._novelty[numbers]
        check, self._check, span = self._check, None, slice(pilots[0], pilots[-1])
        known = _Pilots(pilots, novelty, check and (lambda y: check(y[span], lock.numbers[span])))
        channels = symbol_parts(lock, pilots, self._plan.constellation.gamma[states])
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
        if training.transients and not self._slow:
            decide = self._decide.expect(learned, tracker.errors, y.size)
            edges, before = lock.timing.edges, tracker.noise_variance
            cleaned = cancel_transients(y, edges, pilots, learned.gamma[states], decide)
            training = replace(training, transients=cleaned is not None)
            if cleaned is not None:
                gain, offset = tracker.everywhere(y.size)
                z, learned = cleaned * gain + offset, learner.trial(states, cleaned[pilots])
                tracker = Tracker.fit(z, pilots, learned.gamma[states])
                y = tracker.apply(z)
                estimates["transients_db"] = _db(before / tracker.noise_variance)
        if pilots.size >= _WELL_TRAINED_PILOTS:
            self._training = training
        sent, errors, followed = learned.gamma[states], tracker.errors, None
        if not (self._real or self._slow):
            follower = DecisionFollower.fit(y, pilots, sent, learned, tracker, decide=self._decide)
            y, errors = follower.apply(y), follower.errors
            followed = follower.correction if follower.fast else None
        variance = max(float(np.vdot(errors, errors).real) / errors.size, 1e-12) * (1 + self._real)

        # The SNR refers to a state at rest, which an equaliser against drift would take away.
        equaliser = training.equaliser
        if equaliser.blocks_drift(parts, pilots, sent):
            equaliser = Equaliser.matched(parts.shape[1])
        at_rest = complex(equaliser.weights.sum())
        gain = complex(_typical(tracker.gain[None])[0]) / at_rest
        gains, floor_symbols = gains * gain, _FLOOR_SYMBOLS if steady else None

        def floor(null: int) -> float:
            snr = sum(
                abs(own) ** 2 / max(thermal_noise(channel[:floor_symbols], per_symbol, null), 1e-30)
                for own, channel in zip(gains.tolist(), channels, strict=True)
                if own
            )
            return max((1 + self._real) / float(snr), 1e-12)

        per_symbol = lock.timing.samples_per_symbol
        carriers = np.array([baseband.carrier_amplitude for baseband in lock.basebands])
        estimates |= equaliser.estimates | {
            "thermal_snr_db": -_db(thermal_variance(floor, variance / equaliser.noise_gain)),
            "phase_noise_share": phase_noise_share(errors, complex(np.vdot(gains, carriers))),
        }
        if tones is not None and tones.cycles.size:
            estimates["tone_db"] = tones.estimates["tone_db"]
            estimates["tone_hz"] = tones.estimates["tone_cycles"] * self._plan.symbol_rate_hz
        first = int(np.argmax(gains != 0))
        # The level of the samples is that of the states' mean, however slowly they settle.
        mean = complex(learned.probabilities @ learned.gamma)
        level = channels[first][pilots].mean() - gains[first] * at_rest * (sent.mean() - mean)
        return Demodulated(
            y.real.astype(np.complex64) if self._real else y,
            learner.add(states, y[pilots]),
            variance,
            float(abs(gains[first])),
            float(abs(carriers[first] + level + gains[first] * (1 - mean))),
            estimates,
            covariance_of(variance, shape) if (shape := noise_shape(errors)) else None,
            first,
            followed,
        )

    def _equalised(
        self, parts: ComplexArray, known: _Pilots, sent: ComplexArray
    ) -> tuple[_Training, _Tracked]:
        """An earlier training serves while it fits."""
        earlier, pilots = self._training, known.places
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
