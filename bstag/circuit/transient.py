"""Γ(t) of a circuit while it switches, rendered from its modes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.circuit.modes import Modes
from bstag.envelope import Envelope, StepEnvelope
from bstag.typing import ComplexArray, FloatArray, IntArray

_BRIEF_SAMPLES = 0.05  # transients with less area than this go whole into one sample
_FAINT_SAMPLES = 1e-4  # as does a single mode with less than this, if it dies within a symbol
_NEGLIGIBLE = 1e-8  # of Γ in one sample
_WELL_CONDITIONED = 100.0  # modes near critical damping are large, and cancel
_TABLE_STATES = 1024
_GONE = np.log(1e6)  # time constants
_EDGE_ROUNDING = 1e-7  # samples; a switching on an edge belongs to the sample that follows


@dataclass(frozen=True, eq=False)
class CircuitEnvelope:
    """The :class:`bstag.envelope.Envelope` of a circuit, with charge and current carried on.

    The drive is e^(jωt), so this is the mean over the carrier's phase at the switching instants.
    """

    gamma: ComplexArray
    modes: Modes
    settled_s: float = np.inf
    """If transients are known to be over by then, samples twice as long take each one whole."""

    @property
    def memory_s(self) -> float:
        return float(_GONE * self.modes.slowest_s)

    def mean_gamma(
        self, states: IntArray, switch_times_s: FloatArray, sample_edges_s: FloatArray
    ) -> ComplexArray:
        """See :meth:`bstag.envelope.Envelope.mean_gamma`."""
        mean = StepEnvelope(self.gamma).mean_gamma(states, switch_times_s, sample_edges_s)
        if len(states) < 2:
            return mean
        modes, period_s = self.modes, (sample_edges_s[-1] - sample_edges_s[0]) / mean.size
        starts = (switch_times_s - sample_edges_s[0]) / period_s
        shortest = np.diff(starts[1:]).min(initial=mean.size)

        over = self.settled_s < period_s * min(0.5, shortest) and self.gamma.size <= _TABLE_STATES
        if over or self._reach_s < _BRIEF_SAMPLES * period_s * min(1, shortest):
            sample = np.floor(starts[1:] + _EDGE_ROUNDING).astype(np.intp)
            inside = (sample >= 0) & (sample < mean.size)
            areas_s = self._areas_s[states[1:][inside], states[:-1][inside]]
            np.add.at(mean, sample[inside], areas_s / period_s)
            return mean

        from bstag.circuit.render import add_transients

        poles, areas = modes.poles_per_s * period_s, modes.area_s / period_s
        reach = np.maximum(modes.reach_s / period_s, _NEGLIGIBLE)
        faint = (reach < _FAINT_SAMPLES) | (-poles.real > 1 / _FAINT_SAMPLES)
        followed = _from_the_end(~faint | (-poles.real * shortest < _GONE))
        followed[:, 0] = True
        lasts = _from_the_end(np.log(reach / _NEGLIGIBLE) / -poles.real)
        rest_row = ((areas * ~followed)[:, None] @ modes.project)[:, 0]
        ratios = np.exp(poles)
        per_sample = np.stack([ratios.real, ratios.imag], axis=1)
        add_transients(
            mean,
            states.astype(np.intp),
            starts + _EDGE_ROUNDING,
            *self._matrices,
            poles,
            per_sample,
            areas,
            followed.sum(axis=1),
            lasts,
            rest_row,
        )
        return mean

    @cached_property
    def _matrices(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """In single precision where it will do, since fetching them takes most of the time."""
        modes = self.modes
        kind = np.complex64 if np.abs(modes.project).max() < _WELL_CONDITIONED else np.complex128
        return modes.steady, modes.project.astype(kind), modes.shape.astype(kind)

    @cached_property
    def _reach_s(self) -> float:
        """A bound on the area of any transient; infinite where a table of them is too large."""
        if self.gamma.size > _TABLE_STATES:
            return np.inf
        modes = self.modes
        sums = (np.abs(area) @ modes.amplitudes(state) for state, area in enumerate(modes.area_s))
        return float(max(map(np.max, sums)))

    @cached_property
    def _areas_s(self) -> ComplexArray:
        """∫(Γ − Γ_s)dt on entering the state s (row) from a settled state (column)."""
        rows = (self.modes.area_s[:, None] @ self.modes.project)[:, 0]
        areas = rows @ self.modes.steady.T
        return np.asarray(areas - np.diag(areas)[:, None])


@dataclass(frozen=True, eq=False)
class SlowOpening:
    """The envelope of switches that close at once, but open only after a delay.

    Between two symbols the tag then passes through the state in which the switches of both are
    closed. A switch's resistance crosses the circuit's own impedances in a small part of its
    switching time, so a late step is nearer to it than a slope would be.
    """

    prompt: Envelope
    delay_s: float

    @property
    def memory_s(self) -> float:
        return self.prompt.memory_s + self.delay_s

    def mean_gamma(
        self, states: IntArray, switch_times_s: FloatArray, sample_edges_s: FloatArray
    ) -> ComplexArray:
        """See :meth:`bstag.envelope.Envelope.mean_gamma`."""
        return self.prompt.mean_gamma(*self.closed(states, switch_times_s), sample_edges_s)

    def closed(self, states: IntArray, times_s: FloatArray) -> tuple[IntArray, FloatArray]:
        """The states of the switches themselves, and the times from which they hold."""
        late_s = np.append(-np.inf, times_s[1:] + self.delay_s)
        changes_s = np.unique(np.concatenate([times_s, late_s[1:]]))
        newest = np.searchsorted(times_s, changes_s, side="right") - 1
        oldest = np.searchsorted(late_s, changes_s, side="right") - 1
        closed = states[newest]
        for back in range(1, 1 + int((newest - oldest).max())):
            closed = closed | states[np.maximum(newest - back, oldest)]
        differs = np.append(True, closed[1:] != closed[:-1])
        return closed[differs], changes_s[differs]


def _from_the_end(values: NDArray[Any]) -> NDArray[Any]:
    """For each mode, the largest value among it and the faster ones."""
    return np.ascontiguousarray(np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1])
