"""The information that each received symbol carries about the state that was sent."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.metrics.density import OutputDensity
from receiver.metrics.fit import FEWEST_SYMBOLS, fit_channel

LEAST_FLOOR = 1e-5
"""ε when no wild symbol has been seen: it costs 1.4e-5 bit, and a wild symbol costs 17 bits."""

_LONG_STRETCH = 4096  # symbols; from here half of them fit well enough, and a table pays
_SHORT_FOLDS = 8  # a shorter stretch is fitted on 7/8 of its symbols
_TRAINING_SYMBOLS = 16384  # a fit on this many costs 1e-4 bit at most
_VARIANCE_STEP = 0.04  # in ln σ²: folds mostly share one table, for 1e-4 bit on average
_FAR = 100.0  # σ; beyond it q counts as zero, since rounding would decide the ratio
_LEAST_GAIN = 1e-6  # y is divided by the gain; a smaller one means that no signal is left


@dataclass(frozen=True, eq=False)
class Scored:
    """The data symbols of one stretch, beside the states that were sent."""

    y: ComplexArray
    states: IntArray
    gamma: ComplexArray
    """The learned Γ of the state that was sent in each symbol."""
    amplitude: FloatArray | None
    constellation: Constellation
    real: bool

    def joined(self, runs: list[slice]) -> tuple[ComplexArray, ComplexArray, FloatArray | None]:
        """Copies of y, Γ and a in these runs of symbols."""
        y, gamma = (np.concatenate([part[run] for run in runs]) for part in (self.y, self.gamma))
        a = self.amplitude
        return y, gamma, None if a is None else np.concatenate([a[run] for run in runs])


def information_bits(data: Scored, expected_variance: float) -> FloatArray:
    """log₂((1 − ε)·q(y|Γ) / Σ p(Γ′)·q(y|Γ′) + ε) for each symbol, with a circular Gaussian q.

    The symbols are dealt into folds, and each fold's q and ε are fitted on the other folds.
    """
    count = data.y.size
    long = count >= _LONG_STRETCH
    folds = 2 if long else min(_SHORT_FOLDS, count)
    bits = np.empty(count, np.float32)
    densities: dict[float, OutputDensity] = {}
    # Runs rather than single symbols, so that each fold sees every phase of a repeated pattern.
    edges = np.linspace(0, count, (16 if long else 1) * folds + 1).astype(int).tolist()
    runs = [slice(*ends) for ends in pairwise(edges)]
    for fold in range(folds):
        others = [run for number, run in enumerate(runs) if number % folds != fold]
        gain, offset, variance, floor = _train(data, others, expected_variance)
        variance = math.exp(round(math.log(variance) / _VARIANCE_STEP) * _VARIANCE_STEP)
        if variance not in densities:
            tabulate = long and data.amplitude is None
            densities[variance] = OutputDensity(data.constellation, variance, tabulate=tabulate)
        own = runs[fold::folds]
        y, gamma, a = data.joined(own)
        y -= offset if a is None else a * offset
        y *= 1 / gain
        gamma = gamma if a is None else a * gamma
        scores = _scores(np.abs(y - gamma), densities[variance].log_density(y, a), variance, floor)
        ends = accumulate((run.stop - run.start for run in own), initial=0)
        for run, (start, stop) in zip(own, pairwise(ends), strict=True):
            bits[run] = scores[start:stop]
    if not data.constellation.probabilities.all():
        # A state that the input never sends has no place in the bound: count it as wild.
        bits[data.constellation.probabilities[data.states] == 0] = math.log2(LEAST_FLOOR)
    return bits


def _scores(error: FloatArray, log_f: FloatArray, variance: float, floor: float) -> FloatArray:
    """The score of symbols that lie ``error`` from their state. Works in place, on ``error``."""
    far = error > _FAR * math.sqrt(variance)
    error[far] = 0
    work = np.square(error, out=error)
    work *= -1 / variance
    work -= log_f
    work += math.log((1 - floor) / (math.pi * variance))
    # The ratio never exceeds 1/p. Below e⁻⁴⁰ it is lost beside ε.
    work[far] = -40
    np.exp(np.clip(work, -40, 80, out=work), out=work)
    work += floor
    return np.asarray(np.log2(work, out=work))


def _train(
    data: Scored, runs: list[slice], expected_variance: float
) -> tuple[complex, complex, float, float]:
    """Gain, offset, the variance of y / gain, and ε, from these runs of symbols."""
    if sum(run.stop - run.start for run in runs) < FEWEST_SYMBOLS:
        return 1, 0, expected_variance, LEAST_FLOOR
    most = _TRAINING_SYMBOLS // len(runs)
    taken = [slice(run.start, min(run.stop, run.start + most)) for run in runs]
    fit = fit_channel(*data.joined(taken), real=data.real)
    gain, offset, variance = fit.believed(expected_variance)
    if abs(gain) < _LEAST_GAIN:
        return 1, offset, 1 / _LEAST_GAIN, LEAST_FLOOR
    return gain, offset, variance / abs(gain) ** 2, max(fit.wild_share, LEAST_FLOOR)
