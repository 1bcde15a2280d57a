"""From what cancellation left to the tag's symbols, by way of its path, clock and frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bstag.constellation import Constellation
from bstag.frames import DATA
from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray
from receiver.ambient.align import Aligner
from receiver.ambient.combine import Combined, Despread
from receiver.ambient.paths import Delays
from receiver.ambient.tag_path import find_delay, refine_path
from receiver.ambient.track import Tracked, follow_decisions, track
from receiver.plan import Plan
from receiver.stages.states import StateLearner

_MOST_PASSES = 4
_WORTH_A_PASS = 0.003  # of the SNR, lost to a path that is not yet matched
_FEWEST_PILOTS = 16
_WELL_LIT = 0.6  # a pilot with a smaller amplitude is too noisy to say where its state lies


@dataclass(frozen=True, eq=False)
class Demodulated:
    """The symbols of one run of samples."""

    index: IntArray
    edges: FloatArray
    """The symbols' boundaries, in samples."""
    is_pilot: BoolArray
    fit: Tracked
    constellation: Constellation
    thermal_snr: float
    """What the SNR would be with no other noise than the white one."""
    one_axis_share: float
    """The share of the noise that lies along one direction, as phase noise does."""
    paths: Sequence[ComplexArray] = ()
    """The taps of the path over the tag to each antenna, with unit power."""

    @property
    def samples_per_symbol(self) -> float:
        return float(self.edges[-1] - self.edges[0]) / self.index.size


class Demodulator:
    """Keeps what outlasts a run of samples: the path over the tag, and the tag's states."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._aligner = plan, Aligner(plan)
        self._learner = StateLearner(plan.constellation)
        self._paths: list[ComplexArray] = []

    def demodulate(
        self,
        residuals: list[ComplexArray],
        source: Delays,
        samples_per_symbol: float,
        index_at_zero: float,
    ) -> Demodulated | None:
        """The symbols of one run, or None if they show no tag.

        ``index_at_zero`` is the symbol that is expected at the first sample.
        """
        paths, self._paths = self._paths, []
        if not paths or paths[0].size != source.lags.size:
            paths = [find_delay(row, source, samples_per_symbol) for row in residuals]
        for _ in range(_MOST_PASSES):
            references = [source.filter(taps) for taps in paths]
            despread = Despread(residuals, references)
            edges = despread.find_edges(source.valid, samples_per_symbol)
            expected = round(index_at_zero + edges[0] / samples_per_symbol)
            result = self._symbols(despread, edges, expected)
            if result is None:
                return None
            symbols, decisions = result
            levels = symbols.fit.gains * decisions + symbols.fit.offsets
            refined = [
                refine_path(taps, residual, reference, source, symbols.edges, level)
                for taps, residual, reference, level in zip(
                    paths, residuals, references, levels, strict=True
                )
            ]
            paths = [taps for taps, _ in refined]
            # What the reference misses is lost as signal, and comes back as noise spread by N_A.
            chip_snr = source.samples_per_chip / samples_per_symbol / symbols.fit.noise_variance
            if max(missed for _, missed in refined) * (1 + chip_snr) < _WORTH_A_PASS:
                break
        self._paths = paths
        return replace(symbols, paths=paths)

    def learn(self, index: IntArray, y: ComplexArray, amplitude: FloatArray) -> None:
        """Keep the pilots among these symbols, for the states of later runs."""
        self._learner.add(*self._training(index, y, amplitude))

    def _symbols(
        self, despread: Despread, edges: FloatArray, expected: int
    ) -> tuple[Demodulated, ComplexArray] | None:
        combined = despread.combine(edges)
        weighted = combined.z * np.sqrt(combined.energy)
        first = self._aligner.first_index(weighted, expected)
        if first is None:
            return None
        if (mended := self._aligner.without_slips(weighted, first, edges)) is not None:
            first, edges = mended
            combined = despread.combine(edges)
        sent = self._aligner.sent(first, edges.size - 1)
        combined = Combined(combined.z[:, sent], combined.energy[:, sent])
        index = first + np.arange(sent.start, sent.stop)
        known = self._known(index)
        pilots = np.flatnonzero(known != DATA)
        if pilots.size < _FEWEST_PILOTS:
            return None
        states = self._learner.constellation
        fit = track(combined, pilots, states.gamma[known[pilots]])
        learned = self._learner.trial(*self._training(index, fit.y, fit.amplitude))
        if learned is not states:
            fit = track(combined, pilots, learned.gamma[known[pilots]])
        decisions = fit.soft_decisions(learned, pilots, learned.gamma[known[pilots]])
        fit = follow_decisions(fit, decisions, pilots)
        edges = edges[sent.start : sent.stop + 1]
        powers = np.mean(np.abs(fit.gains) ** 2, axis=1) * fit.settled_gain**2
        thermal_snr = float(np.sum(powers / np.maximum(despread.thermal_noise(edges), 1e-30)))
        squares = (fit.y - fit.amplitude * decisions)[pilots] ** 2
        excess = abs(squares.sum()) ** 2 - np.sum(np.abs(squares) ** 2)  # over what chance gives
        share = float(max(excess, 0) ** 0.5 / max(np.abs(squares).sum(), 1e-30))
        return Demodulated(index, edges, known != DATA, fit, learned, thermal_snr, share), decisions

    def _known(self, index: IntArray) -> IntArray:
        return self._plan.known[index % self._plan.known.size]

    def _training(
        self, index: IntArray, y: ComplexArray, amplitude: FloatArray
    ) -> tuple[IntArray, ComplexArray]:
        """The pilots' states and values, at the gain and offset that fit the design.

        Neither can be measured over the air, and a bias in them would grow from run to run.
        """
        known = self._known(index)
        used = (known != DATA) & (amplitude > _WELL_LIT)
        states, values = known[used], y[used] / amplitude[used]
        terms = np.column_stack([self._plan.constellation.gamma[states], np.ones(states.size)])
        (gain, offset), _, rank, _ = np.linalg.lstsq(terms, values)
        return states, (values - offset) / gain if rank == 2 else values
