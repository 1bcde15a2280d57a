"""The best probabilities for fixed points.

The rate is concave in the probabilities, and max D − Σ p·D bounds its distance from the optimum.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from bstag.constellation.grid import COARSE, OutputGrid
from bstag.constellation.model import Constellation
from bstag.constellation.noise import NoiseShape
from bstag.constellation.snr import amplitude, one_snr_db
from bstag.typing import ComplexArray, FloatArray

_GAP_NATS = 2e-7
_NEWTON_POINTS = 1024  # beyond this the Hessian costs more than it saves
_NEWTON_STEPS = 60
_QUASI_NEWTON_STEPS = 600
_TO_BOUNDARY = 0.99  # of the way to a zero probability, in one step
_LINEAR_AMPLITUDE = 0.01  # below this spread the optimum no longer depends on the SNR


def optimal_probabilities(
    constellation: Constellation, snr_db: float, noise: NoiseShape | None = None
) -> Constellation:
    """The same states, with the probabilities that maximise the rate at this SNR.

    The rate is within 1e-6 bit of the optimum for up to 1,024 states, and about 1e-3 bit beyond.
    States that are of no use get the probability zero.

    Args:
        constellation: The states; their probabilities are ignored.
        snr_db: ρ, the SNR of a symbol at |Γ| = 1, in dB.
        noise: The shape of noise that is not circular, as ``sim.measured_noise`` gives it. Its
            power is that of ``snr_db``.

    Returns:
        The shaped constellation.

    Examples:
        >>> optimal_probabilities(Constellation([1, 0, -1]), 0).probabilities
        array([0.5, 0. , 0.5])
    """
    if not isinstance(constellation, Constellation):
        constellation = Constellation(constellation)
    gamma = constellation.gamma if noise is None else noise.whiten(constellation.gamma)
    points = gamma * amplitude(one_snr_db(snr_db))
    return constellation.with_probabilities(best_probabilities(points))


def best_probabilities(points: ComplexArray) -> FloatArray:
    """The optimum for points given in standard deviations of the noise on one axis."""
    spread = float(np.abs(points - points.mean()).max())
    if spread < 1e-12:
        return np.full(points.size, 1 / points.size)
    points = points * max(1.0, _LINEAR_AMPLITUDE / spread)
    if points.size > _NEWTON_POINTS:
        return quasi_newton(OutputGrid(points), np.full(points.size, 1 / points.size))
    # At a low SNR the rate itself is small, and the tolerance shrinks with it.
    return _interior_point(points, _GAP_NATS * min(1.0, max(spread, _LINEAR_AMPLITUDE) ** 2))


def _interior_point(points: ComplexArray, tolerance: float) -> FloatArray:
    """Mehrotra's primal-dual method on D + slack = level, p·slack = 0, Σ p = 1."""
    grid, rough_grid = OutputGrid(points), OutputGrid(points, COARSE)
    p: FloatArray = np.full(points.size, 1 / points.size)
    divergences = grid.divergences(p)
    slack: FloatArray = divergences.max() - divergences + np.ptp(divergences)
    for _ in range(_NEWTON_STEPS):
        if divergences.max() - p @ divergences < tolerance:
            break
        p, slack = _newton_step(p, slack, divergences, rough_grid.curvature(p))
        divergences = grid.divergences(p)
    # What the barrier alone keeps above zero is dropped, unless that costs rate.
    rate = p @ divergences
    kept = np.where((divergences < rate - 100 * tolerance) & (p < 1e-3 / p.size), 0.0, p)
    kept /= kept.sum()
    return kept if kept @ grid.divergences(kept) >= rate - tolerance / 100 else p


def _newton_step(
    p: FloatArray, slack: FloatArray, divergences: FloatArray, curvature: FloatArray
) -> tuple[FloatArray, FloatArray]:
    curvature[np.diag_indices(p.size)] *= 1 + 1e-13  # points that coincide make it singular
    factor = cho_factor(curvature + np.diag(slack / p), check_finite=False)
    level = cho_solve(factor, np.ones(p.size), check_finite=False)

    def direction(products: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        step = cho_solve(factor, divergences - p @ divergences + products / p, check_finite=False)
        step -= level * (step.sum() / level.sum())
        slack_step = (products - slack * step) / p - slack
        shrink = max((-step / p).max(), (-slack_step / slack).max(), _TO_BOUNDARY)
        return step, slack_step, _TO_BOUNDARY / shrink

    step, slack_step, length = direction(np.zeros(p.size))
    centring = ((p + length * step) @ (slack + length * slack_step) / (p @ slack)) ** 2
    # The barrier must not vanish while the optimality conditions are still far from met.
    gap = divergences.max() - p @ divergences
    target = max(centring * (p @ slack), min(1e-2 * gap, p @ slack)) / p.size
    step, slack_step, length = direction(target - length * step * slack_step)
    p = p + length * step
    return p / p.sum(), slack + length * slack_step


def quasi_newton(
    grid: OutputGrid, start: FloatArray, steps: int = _QUASI_NEWTON_STEPS
) -> FloatArray:
    """L-BFGS in √p, in which the Hessian is well scaled and zero is no boundary."""

    def loss(roots: FloatArray) -> tuple[float, FloatArray]:
        norm = roots @ roots
        divergences = grid.divergences(roots**2 / norm)
        rate = float(roots**2 @ divergences / norm)
        return -rate, -2 * roots * (divergences - rate) / norm

    options = {"maxiter": steps, "ftol": 1e-14, "gtol": 1e-10}
    roots = minimize(loss, np.sqrt(start), jac=True, method="L-BFGS-B", options=options).x  # type: ignore[call-overload]
    return np.asarray(roots**2 / (roots @ roots))
