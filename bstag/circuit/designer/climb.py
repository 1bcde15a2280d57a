"""The local search: part values and probabilities together, by L-BFGS on exact gradients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bstag.circuit.designer.chain import Chain, chain_of, gamma_and_slopes
from bstag.circuit.designer.layout import Bench, Draft, Slot
from bstag.circuit.designer.sprint import sprint
from bstag.constellation.noise import NoiseShape
from bstag.constellation.rate import rate_with_gradients
from bstag.constellation.snr import amplitude
from bstag.typing import ComplexArray, FloatArray

USUAL_STATES = 256
"""An evaluation of more states costs more, and the search makes fewer."""

_IDEAL_RANGE = (1e-4, 1e3)  # of an ideal part's immittance, over its slot's scale
_LINE_RANGE_RAD = (np.radians(0.1), np.pi)
_LOGIT_RANGE = 12.0
# A sprint counts as the evaluations that take as long: one for each so many steps × states.
_SPRINT_WORK_PER_EVALUATION, _STEP_OVERHEAD_STATES = 4000, 32


@dataclass(frozen=True)
class Candidate:
    """A draft, the logarithms of its probabilities up to a constant, and its rate."""

    draft: Draft
    logits: FloatArray
    rate_bits: float = -np.inf

    def with_immittances(self, immittances: FloatArray) -> "Candidate":
        return Candidate(replace(self.draft, immittances=immittances), self.logits)


@dataclass
class Climber:
    """Improves candidates for one SNR, and counts its evaluations of the rate."""

    bench: Bench
    snr_db: float
    uniform: bool
    on_evaluation: Callable[[], None] = lambda: None
    noise: NoiseShape | None = None
    """Its shape alone counts; ``snr_db`` gives its power."""
    coarse: bool = True
    evaluations: int = 0

    def rate_bits(self, chain: Chain, immittances: FloatArray, logits: FloatArray) -> float:
        """The rate at one point."""
        return self._evaluate(chain, immittances, logits)[0]

    def sprint(self, draft: Draft, steps: int, stride: float, even_steps: int) -> Candidate:
        """A quick and rough climb, with equal probabilities for the first ``even_steps``."""
        chain, (point, frame) = chain_of(draft, self.bench), self._coordinates(draft)
        size, even_steps = amplitude(self.snr_db), steps if self.uniform else even_steps
        size, squeeze = size * np.abs(self._whitening).sum(), self._whitening.copy()
        squeeze /= np.abs(squeeze).sum()
        logits = np.log(sprint(chain, point, frame, size, squeeze, steps, stride, even_steps))
        logits -= logits.max() - _LOGIT_RANGE / 4
        draft = replace(draft, immittances=frame[0] + frame[1] * np.sinh(point))
        work = steps * (min(chain.states, USUAL_STATES) + _STEP_OVERHEAD_STATES)
        self.evaluations += work // _SPRINT_WORK_PER_EVALUATION
        return Candidate(draft, logits, self.rate_bits(chain, draft.immittances, logits))

    def climb(self, start: Candidate, steps: int) -> Candidate:
        """At most about ``steps`` evaluations uphill."""
        from scipy.optimize import Bounds, minimize

        draft, count = start.draft, len(start.draft.slots)
        chain = chain_of(draft, self.bench)
        point, (offset, scale, low, high) = self._coordinates(draft)

        # The curvature in a logit is about its probability; this brings it near to 1.
        stretch = np.sqrt(start.logits.size)
        if shape := not self.uniform:
            limit = np.full(start.logits.size, _LOGIT_RANGE / stretch)
            point = np.append(point, start.logits / stretch)
            low, high = np.append(low, -limit), np.append(high, limit)
        gain = 1 / min(1, np.log2(1 + 10 ** (self.snr_db / 10)))  # the stopping rule is absolute

        def unpack(point: FloatArray) -> tuple[FloatArray, FloatArray]:
            logits = point[count:] * stretch if shape else start.logits
            return offset + scale * np.sinh(point[:count]), logits

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            rate_bits, by_immittance, by_logit = self._evaluate(chain, *unpack(point))
            slope = by_immittance * scale * np.cosh(point[:count])
            return -gain * rate_bits, -gain * (
                np.append(slope, by_logit * stretch) if shape else slope
            )

        if np.all(low == high):
            return replace(start, rate_bits=-loss(point)[0] / gain)
        best = minimize(
            loss,
            point,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(low, high),
            options={"maxfun": steps, "maxcor": 25, "ftol": 1e-9, "gtol": 1e-6},
        )
        immittances, logits = unpack(best.x)
        return Candidate(replace(draft, immittances=immittances), logits, -float(best.fun) / gain)

    def range_of(self, slot: Slot) -> tuple[float, float]:
        """The least and the greatest immittance. That of an X slot passes through zero."""
        if slot.kind == "T":
            return _LINE_RANGE_RAD
        ends: list[float] = []
        for letter in "LC" if slot.kind == "X" else slot.kind:
            if self.bench.parts:
                ends += [*slot.immittance(letter, self.bench.limits(letter), self.bench.omega)]
            else:
                least, most = slot.scale * np.array(_IDEAL_RANGE)
                ends += [slot.sign(letter) * size for size in (least, most + abs(slot.offset))]
        return min(ends), max(ends)

    @cached_property
    def _whitening(self) -> ComplexArray:
        """a and b of a·Γ + b·Γ*, which makes the noise circular."""
        one, other = self.noise.whiten([1, 1j]) if self.noise else (1, 1j)
        return np.array([(one - 1j * other) / 2, (one + 1j * other) / 2])

    def _whitened(self, points: ComplexArray) -> ComplexArray:
        a, b = self._whitening
        return np.asarray(a * points + b * points.conj()) if self.noise else points

    def _coordinates(self, draft: Draft) -> tuple[FloatArray, FloatArray]:
        """Each slot's u, and rows with its offset, its scale, and the least and the greatest u."""
        offset, scale = np.array([(slot.offset, slot.scale) for slot in draft.slots]).T
        ranges = np.array([self.range_of(slot) for slot in draft.slots]).T
        ranges = np.where([slot.held for slot in draft.slots], draft.immittances, ranges)
        low, high = np.arcsinh((ranges - offset) / scale)
        point = np.clip(np.arcsinh((draft.immittances - offset) / scale), low, high)
        return point, np.array([offset, scale, low, high])

    def _evaluate(
        self, chain: Chain, immittances: FloatArray, logits: FloatArray
    ) -> tuple[float, FloatArray, FloatArray]:
        self.evaluations += 1
        self.on_evaluation()
        gamma, slopes = gamma_and_slopes(chain, immittances)
        weights = np.exp(logits - logits.max())
        weights /= weights.sum()
        rate_bits, by_gamma, by_weight = rate_with_gradients(
            self._whitened(gamma), weights, self.snr_db, coarse=self.coarse
        )
        return (
            rate_bits,
            (slopes @ self._whitened(by_gamma).conj()).real,
            weights * (by_weight - weights @ by_weight),
        )
