"""Recordings of a pattern, and what cheap radios do to them, made without the simulator."""

import numpy as np

from receiver.sources.base import ArraySource
from sim import analyze_pattern

FOUR = np.array([1, 0.2 + 0.7j, -0.6, 0.1 - 0.5j])


class Bench:
    """A tag that repeats a random pattern. Every recording of it has the same noise."""

    def __init__(
        self,
        states=FOUR,
        period=100,
        *,
        snr_db=12,
        symbols=3000,
        per_symbol=12.5,
        leakage_db=30,
        cycles=0.04,
        seed=0,
    ):
        rng = np.random.default_rng(seed)
        self.pattern = rng.permutation(np.resize(states, period))
        self.per_symbol, self.n = per_symbol, np.arange(int(symbols * per_symbol))
        self.clock = self.n * 1.003 / per_symbol + rng.uniform(0, period)
        self._leakage, self._gain = np.exp(2j * np.pi * rng.random(2)) * [
            10 ** (leakage_db / 20),
            1,
        ]
        self.carrier = np.exp(2j * np.pi * cycles * self.n)
        sigma = np.sqrt(per_symbol / 2) * 10 ** (-snr_db / 20)
        self.noise = sigma * (rng.standard_normal((self.n.size, 2)) @ [1, 1j])

    def gamma(self, clock=None):
        clock = self.clock if clock is None else clock
        return self.pattern[clock.astype(int) % self.pattern.size]

    def record(self, gamma=None):
        gamma = self.gamma() if gamma is None else gamma
        return (self._leakage + self._gain * gamma) * self.carrier + self.noise

    def during(self, first, length, every=10**9):
        """The samples of ``length`` symbols from symbol ``first``, and again after ``every``."""
        time = self.n / self.per_symbol - first
        return (time >= 0) & (time % every < length)

    def dropped(self, buffer, lost, seed=0):
        """``lost`` samples are missing after each buffer; a pair is a range to draw them from."""
        low, high = lost if isinstance(lost, tuple) else (lost, lost)
        counts = np.random.default_rng(seed).integers(low, high + 1, self.n.size // buffer + 1)
        kept = self.n + np.append(0, np.cumsum(counts))[self.n // buffer]
        return self.record()[kept[kept < self.n.size]]

    def analyse(self, samples):
        return analyze_pattern(ArraySource(samples, 1e6), self.pattern, 1e6 / self.per_symbol)


def skewed(samples, lag):
    return (samples.real + 1j * np.roll(samples.imag, lag))[3:-3]
