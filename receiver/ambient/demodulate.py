"""From what cancellation left to the tag's symbols, by way of its path, clock and frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bstag.constellation import Constellation
from bstag.frames import DATA
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.ambient.align import Numbering, sending
from receiver.ambient.combine import Combined, combine, find_edges, thermal_noise
from receiver.ambient.paths import Delays
from receiver.ambient.tag_path import Despread, TagPath
from receiver.ambient.track import Diversity, Lit, Spill
from receiver.dsp.shape import noise_shape
from receiver.plan import Plan
from receiver.stages.decisions import DecisionFollower, SoftDecisions
from receiver.stages.framing import FrameFinder
from receiver.stages.states import StateLearner

_MOST_PASSES = 4
_HEAD_SYMBOLS = 4096
_WORTH_A_PASS = 0.003  # of the SNR, lost to a path that is not yet matched
_FEWEST_PILOTS = 16
_WELL_LIT = 0.6  # a pilot with a smaller amplitude is too noisy to say where its state lies


@dataclass(frozen=True)
class Expected:
    """What is known of a run of samples beforehand."""

    index: int
    sample: float
    """Symbol ``index`` begins here, unless samples were lost."""
    rests: tuple[bool, bool]
    """Whether the tag may be at rest at the run's start, and at its end."""


@dataclass(frozen=True, eq=False)
class Demodulated:
    """The symbols of one run of samples."""

    index: IntArray
    edges: FloatArray
    """The symbols' boundaries, in samples."""
    is_pilot: BoolArray
    lit: Lit
    noise_variance: float
    shape: complex
    """That of the noise, E[w²] / E|w|²."""
    constellation: Constellation
    thermal_noises: FloatArray
    """What the variance in each antenna's z would be with no other noise than the white one."""
    diversity: Diversity
    spill: Spill
    paths: Sequence[TagPath]

    @property
    def samples_per_symbol(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / self.index.size


class Demodulator:
    """Keeps what outlasts a run of samples: the path over the tag, and the tag's states."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._frames = plan, FrameFinder(plan)
        self._learner, self._decide = StateLearner(plan.constellation), SoftDecisions()
        self._paths: list[TagPath] = []

    def demodulate(
        self,
        residuals: Sequence[ComplexArray],
        source: Delays,
        samples_per_symbol: float,
        expected: Expected,
    ) -> Demodulated | None:
        """The symbols of one run, or None if they show no tag."""
        paths, self._paths = self._paths, []
        if not paths or paths[0].taps.size != source.lags.size:
            paths = [TagPath.fit(row, source, samples_per_symbol) for row in residuals]
            # Finding the path takes passes, which are cheaper on the head of a long run.
            head = source.head(round(_HEAD_SYMBOLS * samples_per_symbol))
            if 2 * head.valid.stop < source.valid.stop:
                self._passes(residuals, head, samples_per_symbol, expected, paths)
        return self._passes(residuals, source, samples_per_symbol, expected, self._paths or paths)

    def learn(self, index: IntArray, lit: Lit) -> None:
        """Keep the pilots among these symbols, for the states of later runs."""
        known = self._known(index)
        pilots = np.flatnonzero(known != DATA)
        self._learner.add(*self._training(lit, pilots, known[pilots]))

    def _passes(
        self,
        residuals: Sequence[ComplexArray],
        source: Delays,
        samples_per_symbol: float,
        expected: Expected,
        paths: list[TagPath],
    ) -> Demodulated | None:
        """Demodulate and refine the paths in turn, and keep the paths if they showed a tag."""
        self._paths = []
        for _ in range(_MOST_PASSES):
            antennas = [path.apply(row, source) for path, row in zip(paths, residuals, strict=True)]
            edges = find_edges(antennas, source.valid, samples_per_symbol)
            result = self._symbols(antennas, edges, expected, paths)
            if result is None:
                return None
            paths = self._refined(result, residuals, source)
            # What the reference misses is lost as signal, and comes back as noise spread by N_A.
            chip_snr = source.samples_per_chip / samples_per_symbol / result.noise_variance
            if max(path.missed for path in paths) * (1 + chip_snr) < _WORTH_A_PASS:
                break
        self._paths = paths
        return result

    def _symbols(
        self,
        antennas: Sequence[Despread],
        edges: FloatArray,
        expected: Expected,
        paths: Sequence[TagPath],
    ) -> Demodulated | None:
        combined = combine(antennas, edges)
        behind = (expected.sample - edges[0]) * (edges.size - 1) / (edges[-1] - edges[0])
        numbering = Numbering.fit(combined.weighted(), self._frames, expected.index - round(behind))
        if numbering is None:
            return None
        if numbering.slips:
            combined = combine(antennas, edges := numbering.apply(edges))
        floors = np.array([thermal_noise(antenna, edges) for antenna in antennas])
        sent = sending(combined, floors, self._frames, numbering.first, expected.rests)
        combined = Combined._make(np.ascontiguousarray(part[:, sent]) for part in combined)
        index = numbering.first + np.arange(sent.start, sent.stop)
        known = self._known(index)
        pilots = np.flatnonzero(known != DATA)
        if pilots.size < _FEWEST_PILOTS:
            return None

        states, numbers = self._learner.constellation, known[pilots]
        diversity = Diversity.fit(combined, pilots, states.gamma[numbers])
        lit = diversity.apply(combined)
        learned = self._learner.trial(*self._training(lit, pilots, numbers))
        gamma = learned.gamma[numbers]
        if learned is not states:
            diversity = Diversity.fit(combined, pilots, gamma)
            lit = diversity.apply(combined)

        def errors() -> ComplexArray:
            return np.asarray(lit.y[pilots] - lit.amplitude[pilots] * gamma)

        before = float(np.var(errors()))
        tracker = diversity.tracker(errors())
        decide = self._decide.expect(learned, tracker.errors, 0)
        follower = DecisionFollower.fit(
            lit.y, pilots, gamma, learned, tracker, amplitude=lit.amplitude, decide=decide
        )
        lit = Lit(follower.apply(lit.y), lit.amplitude)
        spill = Spill.fit(lit, pilots, gamma, decide)
        if spill.weights.any():
            decisions = decide(*lit)
            decisions[pilots] = gamma
            lit = spill.apply(lit, decisions)
        return Demodulated(
            index,
            edges[sent.start : sent.stop + 1],
            known != DATA,
            lit,
            diversity.noise_variance * min(float(np.var(errors())) / max(before, 1e-30), 1.0),
            noise_shape(errors()),
            learned,
            floors,
            diversity,
            spill,
            paths,
        )

    def _refined(
        self, result: Demodulated, residuals: Sequence[ComplexArray], source: Delays
    ) -> list[TagPath]:
        """The paths again, from the soft decisions on as many symbols as the excerpt is long."""
        length = source.excerpt.stop - source.excerpt.start
        count = min(round(length / result.samples_per_symbol), result.index.size)
        decisions = self._decide(*Lit._make(part[:count] for part in result.lit))
        pilots = np.flatnonzero(result.is_pilot[:count])
        decisions[pilots] = result.constellation.gamma[self._known(result.index[pilots])]
        paths, edges, diversity = [], result.edges[: count + 1], result.diversity
        for path, residual, tracker, noise in zip(
            result.paths, residuals, diversity.trackers, diversity.noises, strict=True
        ):
            gain, offset = tracker.everywhere(count)
            if np.isfinite(noise):
                paths.append(path.refined(residual, source, edges, gain * decisions + offset))
            else:
                paths.append(TagPath(path.taps, path.delay_samples, 0.0))
        return paths

    def _known(self, index: IntArray) -> IntArray:
        return self._plan.known[index % self._plan.known.size]

    def _training(
        self, lit: Lit, pilots: IntArray, states: IntArray
    ) -> tuple[IntArray, ComplexArray]:
        """The pilots' states and values, at the gain and offset that fit the design.

        Neither can be measured over the air, and a bias in them would grow from run to run.
        """
        used = lit.amplitude[pilots] > _WELL_LIT
        states, values = states[used], lit.y[pilots[used]] / lit.amplitude[pilots[used]]
        terms = np.column_stack([self._plan.constellation.gamma[states], np.ones(states.size)])
        (gain, offset), _, rank, _ = np.linalg.lstsq(terms, values)
        return states, (values - offset) / gain if rank == 2 else values
