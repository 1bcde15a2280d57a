"""Fitting a circuit's parasitics to measured states.

Over the air, the states are known but for a common gain and offset, so those are fitted too. The
estimate is the most probable one (MAP) under Gaussian priors, by Levenberg–Marquardt.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from bstag.typing import ComplexArray, FloatArray, IntArray
from sim.bench.built.circuit import BuiltCircuit

_DRAWS, _STARTS = 256, 3  # from the priors, and the best of them, from which a descent is tried
_STEP = 1e-5  # of a spread, for the derivatives
_EVALUATIONS = 25
_ROUNDS = 4
_MODEL_ERROR = 0.003  # in Γ: no ladder of lumped parts is closer to a board than this
_WITHIN_NOISE, _NEAR_NOISE = 1.2, 2.0
_PLAUSIBLE_SPREADS = 4.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's states beside measured ones."""

    model: ComplexArray
    """For each number on the pins."""
    measured: ComplexArray
    """With the gain and offset that bring them nearest to the model."""
    misfit: float
    """The rms distance between the two, on the scale on which the states were given."""
    deviations: FloatArray = field(default_factory=lambda: np.empty(0))
    """Of the circuit's first unknowns from their designed values, in spreads."""
    uncertainties: FloatArray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, model: ComplexArray, measured: ComplexArray) -> "Fit":
        """The fit of the gain and the offset alone."""
        left, gain = _residuals(model[np.newaxis], measured)
        aligned = model.mean() + (measured - measured.mean()) / (gain.item() or 1)
        return cls(model, aligned, rms(left))

    def is_exact(self, uncertainty: float) -> bool:
        """Whether little more than the measurement's own error is left."""
        return self.misfit < _NEAR_NOISE * floor(uncertainty)

    def is_convincing(self, uncertainty: float) -> bool:
        """Whether it is exact, with values that building could give."""
        plausible = np.all(np.abs(self.deviations) < _PLAUSIBLE_SPREADS)
        return bool(plausible) and self.is_exact(uncertainty)

    def cost(self, uncertainty: float) -> float:
        """−2·ln of the posterior, but for a constant. The misfit counts as further noise."""
        level = max(self.misfit, floor(uncertainty))
        fit = 2 * self.model.size * (2 * np.log(level) + (self.misfit / level) ** 2)
        return float(fit + self.deviations @ self.deviations)


def rms(values: ComplexArray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def floor(uncertainty: float) -> float:
    """The misfit that a right model leaves."""
    return float(np.hypot(uncertainty, _MODEL_ERROR))


def fit_parasitics(
    circuit: BuiltCircuit,
    switches: IntArray,
    measured: ComplexArray,
    uncertainty: float,
    rng: np.random.Generator,
) -> Fit:
    """Fit what all parts have in common, and each part's own values only if that is not enough.

    ``switches`` is the design's state for each number on the pins.
    """
    problem = _Problem(circuit, switches, measured, uncertainty)
    common = sum(not unknown.local for unknown in circuit.unknowns)
    draws = rng.standard_normal((_DRAWS, common))
    grows = [unknown.grows for unknown in circuit.unknowns[:common]]
    draws[:, grows] = np.abs(draws[:, grows])
    misfits = np.sum(np.abs(problem.residuals(draws)) ** 2, axis=1)
    fits: list[Fit] = []
    for start in [np.zeros(common), *draws[np.argsort(misfits)[:_STARTS]]]:
        fits.append(problem.descend(start))
        if fits[-1].misfit < _WITHIN_NOISE * floor(uncertainty):
            return fits[-1]
    best = min(fits, key=lambda fit: fit.cost(uncertainty))
    free = problem.descend(np.pad(best.deviations, (0, len(circuit.unknowns) - common)))
    return min(best, free, key=lambda fit: fit.cost(uncertainty))


class _Problem:
    def __init__(
        self, circuit: BuiltCircuit, switches: IntArray, measured: ComplexArray, uncertainty: float
    ) -> None:
        self._circuit, self._switches, self._measured = circuit, switches, measured
        self._floor = floor(uncertainty)
        self._designed = np.array([unknown.designed for unknown in circuit.unknowns])
        self._spreads = np.array([unknown.spread for unknown in circuit.unknowns])

    def residuals(self, deviations: FloatArray) -> ComplexArray:
        return _residuals(self._gamma(deviations), self._measured)[0]

    def _one_weighted(self, x: FloatArray, level: float) -> FloatArray:
        return np.asarray(self._weighted(x[np.newaxis], level)[0])

    def descend(self, x: FloatArray) -> Fit:
        """The priors weigh against the misfit that is left, so each round trusts the data more."""
        level = max(rms(self.residuals(x[np.newaxis])) / 4, self._floor)
        for _ in range(_ROUNDS):
            found = least_squares(
                self._one_weighted,
                x,
                self._jacobian,
                method="lm",
                ftol=1e-4,
                max_nfev=_EVALUATIONS,
                args=(level,),
            )
            x, fit = found.x, Fit.of(self._gamma(found.x[np.newaxis])[0], self._measured)
            last, level = level, max(fit.misfit, self._floor)
            if abs(level / last - 1) < 0.2:
                break
        slopes = self._jacobian(x, level)
        uncertainties = np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal())
        return Fit(fit.model, fit.measured, fit.misfit, x, uncertainties)

    def _gamma(self, deviations: FloatArray) -> ComplexArray:
        padded = np.pad(deviations, ((0, 0), (0, self._spreads.size - deviations.shape[1])))
        return self._circuit.gamma(self._designed + self._spreads * padded)[:, self._switches]

    def _weighted(self, deviations: FloatArray, level: float) -> FloatArray:
        left = self.residuals(deviations) * (2**0.5 / level)
        return np.hstack([left.real, left.imag, deviations])

    def _jacobian(self, x: FloatArray, level: float) -> FloatArray:
        rows = self._weighted(x + _STEP * np.eye(x.size + 1, x.size), level)
        return np.asarray((rows[:-1] - rows[-1]).T / _STEP)


def _residuals(models: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """What each row of ``models`` leaves of the measured states, and its gain."""
    models, measured = models - models.mean(axis=1, keepdims=True), measured - measured.mean()
    power = np.maximum(np.sum(np.abs(models) ** 2, axis=1), np.finfo(float).tiny)
    gains = (models.conj() @ measured / power)[:, np.newaxis]
    return measured - gains * models, gains
