"""Γ(t) of a tag while it switches, as a sampling receiver sees it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bstag.typing import ComplexArray, FloatArray, IntArray


class Envelope(Protocol):
    """The complex envelope Γ(t) = 1 − i(t)/i₀ of a tag that steps through its states."""

    @property
    def memory_s(self) -> float:
        """How long the past matters: an earlier switching leaves less than 1e-6 of its step."""

    def mean_gamma(
        self, states: IntArray, switch_times_s: FloatArray, sample_edges_s: FloatArray
    ) -> ComplexArray:
        """The mean of Γ(t) between each pair of neighbouring sample edges.

        ``states[k]`` holds from ``switch_times_s[k]`` to the next switching, and the last one
        for ever. ``states[0]`` has always been held, so the tag starts settled. Both time arrays
        ascend, and the sample edges are evenly spaced. The call keeps no state: to render a long
        signal in blocks, pass each block ``memory_s`` of earlier states.
        """


@dataclass(frozen=True, eq=False)
class StepEnvelope:
    """Ideal steps between the states, or steps that settle with one time constant."""

    gamma: ComplexArray
    time_constant_s: float = 0.0

    @property
    def memory_s(self) -> float:
        return self.time_constant_s * float(np.log(1e6))

    def mean_gamma(
        self, states: IntArray, switch_times_s: FloatArray, sample_edges_s: FloatArray
    ) -> ComplexArray:
        """See :meth:`Envelope.mean_gamma`."""
        levels = self.gamma[states]
        count = sample_edges_s.size - 1
        period_s = (sample_edges_s[-1] - sample_edges_s[0]) / count
        position = (switch_times_s[1:] - sample_edges_s[0]) / period_s
        steps = np.diff(levels)
        sample = np.floor(position).astype(np.intp)
        holds = np.diff(np.clip(sample + 1, 0, count), prepend=0, append=count)
        mean = np.repeat(levels, holds)
        inside = (sample >= 0) & (sample < count)
        rest = (sample + 1 - position)[inside]
        np.add.at(mean, sample[inside], steps[inside] * rest)
        if self.time_constant_s == 0:
            return mean

        from scipy.signal import lfilter

        # τ·dΓ/dt = u − Γ, so the mean of Γ is that of u less τ/T times Γ's change over the sample.
        tau = self.time_constant_s / period_s
        lag, jumps = np.zeros((2, count + 1), complex)
        lag[0] = -np.sum(steps[sample < 0] * np.exp(position[sample < 0] / tau))
        np.add.at(lag, sample[inside] + 1, -steps[inside] * np.exp(-rest / tau))
        np.add.at(jumps, sample[inside] + 1, steps[inside])
        lag = lfilter([1.0], [1.0, -np.exp(-1 / tau)], lag)
        return np.asarray(mean - tau * (np.diff(lag) + jumps[1:]))
