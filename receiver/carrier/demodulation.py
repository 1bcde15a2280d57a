"""From a lock to normalised symbols."""

from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.carrier.locking import Lock
from receiver.metrics import OutputDensity
from receiver.plan import Plan
from receiver.stages import equaliser, spurs
from receiver.stages.combining import combining_weights
from receiver.stages.decisions import follow_decisions
from receiver.stages.matched_filter import integrate
from receiver.stages.noise import NoiseBudget, noise_budget
from receiver.stages.states import StateLearner, project
from receiver.stages.tracking import Normalised, normalise
from receiver.stages.transients import cancel_transients

_FINE_PARTS_FROM = 10  # samples a symbol, from which it is cut into eight parts and not four
_LEAST_NOVELTY = 0.5  # a pattern that its own neighbours predict better cannot train an equaliser
_MAX_TONES = 3
_CLOSE_ENOUGH = 0.05  # of the noise variance; soft decisions hardly feel such a change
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
    """That of |Γ| = 1 at the first antenna, in the samples' unit."""
    open_amplitude: float
    """The carrier there, as the pilots say it would be with the tag open."""
    estimates: dict[str, float]
    covariance: FloatArray | None = None
    """That of (Re w, Im w); None where the noise is circular."""


@dataclass(frozen=True, eq=False)
class _Training:
    """What an antenna's pilots have shown. It holds for as long as their noise stays the same."""

    filter: equaliser.Equaliser
    noise_variance: float
    clean: bool = False
    """They showed no tone and no transients."""


class Demodulator:
    """The stages that work on symbols. It remembers what the pilots have taught it."""

    def __init__(self, plan: Plan, *, real_channel: bool) -> None:
        self._plan, self._real = plan, real_channel
        self._learner = None if real_channel else StateLearner(plan.constellation)
        self._tabulated: tuple[ComplexArray, float, OutputDensity] | None = None
        self._trainings: dict[int, _Training] = {}
        self._novelty, self._equalise = None, True
        if plan.pilot_spacing is not None:
            pattern = plan.constellation.gamma[plan.known]
            self._novelty = equaliser.pattern_novelty(pattern)
            self._equalise = np.var(self._novelty) > _LEAST_NOVELTY * np.var(pattern)

    def demodulate(self, lock: Lock, pilots: IntArray) -> Demodulated:
        """Equalise, normalise and combine the antennas, knowing only the symbols at ``pilots``."""
        places = (lock.alignment.lag + pilots) % self._plan.known.size
        states = self._plan.known[places]
        novelty = None if self._novelty is None else self._novelty[places]
        antennas = range(len(lock.basebands))
        branches = [self._branch(antenna, lock, pilots, states, novelty) for antenna in antennas]
        fits, budgets = [fit for fit, _ in branches], [budget for _, budget in branches]
        assert self._learner is not None
        y, noise = fits[0].y, fits[0].noise_variance
        weights = np.ones(1, complex)
        if len(fits) > 1:
            sent = self._learner.trial(states, y[pilots]).gamma[states]
            errors = np.array([fit.y[pilots] - sent for fit in fits])
            # Tracking has hidden a part of each antenna's noise from its own pilots.
            hidden = [fit.noise_variance for fit in fits] / np.mean(np.abs(errors) ** 2, axis=1)
            errors *= np.sqrt(hidden)[:, None]
            weights = combining_weights(errors)
            y = weights.astype(np.complex64) @ np.array([fit.y for fit in fits])
            noise = float(np.mean(np.abs(weights @ errors) ** 2))
        phase = float(np.abs(weights) ** 2 @ [budget.phase for budget in budgets])
        estimates = {
            "thermal_snr_db": _db(sum(1 / budget.thermal for budget in budgets)),
            "phase_noise_share": phase / noise,
            "equaliser_noise_gain_db": _db(fmean(budget.equaliser_gain for budget in budgets)),
        }
        return Demodulated(
            y.real.astype(np.complex64) if self._real else y,
            self._learner.add(states, y[pilots]),
            noise * (1 + self._real),
            abs(budgets[0].gain),
            abs(lock.basebands[0].carrier_amplitude + budgets[0].offset + budgets[0].gain),
            estimates,
        )

    def _branch(
        self,
        antenna: int,
        lock: Lock,
        pilots: IntArray,
        states: IntArray,
        novelty: ComplexArray | None,
    ) -> tuple[Normalised, NoiseBudget]:
        baseband, edges = lock.basebands[antenna], lock.timing.edges
        samples_per_symbol = (edges[-1] - edges[0]) / (edges.size - 1)
        count = 8 if samples_per_symbol >= _FINE_PARTS_FROM else 4
        parts = integrate(baseband.samples, edges, count)
        if lock.mirrored:
            np.conjugate(parts, out=parts)
        if self._learner is None:
            seen = project(self._plan.constellation, states, parts[pilots].mean(axis=1))
            self._learner = StateLearner(seen, self._plan.constellation.gamma)
        sent = self._learner.constellation.gamma[states]
        training, z, fit = self._equalised(
            parts, self._trainings.get(antenna), pilots, sent, novelty
        )

        learned = self._learner.trial(states, fit.y[pilots])
        if np.mean(np.abs(learned.gamma[states] - sent) ** 2) > _CLOSE_ENOUGH * fit.noise_variance:
            fit = normalise(z, pilots, learned.gamma[states])
        steady = training is self._trainings.get(antenna)
        if not training.clean:
            cleaned, learned = self._clean(z, fit, learned, edges, pilots, states)
            training, fit = replace(training, clean=cleaned is fit), cleaned
        if pilots.size >= _WELL_TRAINED_PILOTS:
            self._trainings[antenna] = training
        sent = learned.gamma[states]
        if not self._real:
            fit = follow_decisions(fit, pilots, sent, self._density(learned, fit).posterior_mean)

        return fit, noise_budget(
            parts,
            samples_per_symbol,
            training.filter,
            fit,
            pilots,
            sent,
            real=self._real,
            floor_symbols=_FLOOR_SYMBOLS if steady else None,
        )

    def _equalised(
        self,
        parts: ComplexArray,
        earlier: _Training | None,
        pilots: IntArray,
        sent: ComplexArray,
        novelty: ComplexArray | None,
    ) -> tuple[_Training, ComplexArray, Normalised]:
        """The equaliser, its output, and that normalised. An earlier one serves while it fits."""
        count = parts.shape[1]
        if earlier is not None and earlier.filter.weights.shape[1] == count:
            fit = normalise(z := earlier.filter.apply(parts), pilots, sent)
            if abs(fit.noise_variance / earlier.noise_variance - 1) < _SAME_NOISE:
                return earlier, z, fit
        chosen = equaliser.Equaliser.matched(count)
        fit = normalise(z := chosen.apply(parts), pilots, sent)
        if self._equalise:
            trained = equaliser.train(parts, fit.gain, fit.offset, pilots, sent, novelty)
            if not trained.is_matched:
                chosen = trained
                fit = normalise(z := chosen.apply(parts), pilots, sent)
        return _Training(chosen, fit.noise_variance), z, fit

    def _clean(
        self,
        z: ComplexArray,
        fit: Normalised,
        learned: Constellation,
        edges: FloatArray,
        pilots: IntArray,
        states: IntArray,
    ) -> tuple[Normalised, Constellation]:
        """Take out tones and transients, which needs soft decisions among the real states."""
        assert self._learner is not None
        sent = learned.gamma[states]
        density = self._density(learned, fit)
        for _ in range(_MAX_TONES):
            if (stray := _stray_tone(fit, pilots, sent, density)) is None:
                break
            fit = normalise(z := z - stray * fit.gain, pilots, sent)
            density = self._density(learned, fit)
        cleaned = cancel_transients(fit.y, edges, pilots, sent, density.posterior_mean)
        if cleaned is not None:
            learned = self._learner.trial(states, cleaned[pilots])
            fit = normalise(cleaned * fit.gain + fit.offset, pilots, learned.gamma[states])
        return fit, learned

    def _density(self, states: Constellation, fit: Normalised) -> OutputDensity:
        """The density for soft decisions. The last one serves while it is close enough."""
        variance = fit.noise_variance * (1 + self._real)
        if self._tabulated is not None:
            gamma, its_variance, density = self._tabulated
            moved = states.probabilities @ np.abs(states.gamma - gamma) ** 2
            if abs(its_variance - variance) + moved < _CLOSE_ENOUGH * variance:
                return density
        self._tabulated = states.gamma, variance, OutputDensity(states, variance)
        return self._tabulated[2]


def _stray_tone(
    fit: Normalised, pilots: IntArray, sent: ComplexArray, density: OutputDensity
) -> ComplexArray | None:
    plain = spurs.has_tone(fit.y[pilots] - sent, pilots, fit.y.size)
    if not plain and fit.offset.size == 1:
        return None
    errors = fit.y - density.posterior_mean(fit.y)
    errors[pilots] = fit.y[pilots] - sent
    hidden = None
    if fit.offset.size > 1:
        hidden = spurs.hidden_tone(errors + (fit.offset - fit.offset.mean()) / fit.gain, pilots)
    return spurs.weak_tone(errors, pilots) if plain and hidden is None else hidden


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
