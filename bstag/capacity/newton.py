"""Damped Newton steps on the radii and weights of a fixed number of rings."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from bstag.capacity.radial import RadialChannel
from bstag.typing import FloatArray

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-11
_MOST_DAMPING = 1e3
_LONGEST_MOVE = 0.5  # the quadratic model of a kernel holds for about this far
_NOISE_NATS = 3e-15  # rounding in the objective
_MERGE_DISTANCE = 0.05
# Optimal rings are over 1 apart. Twins much closer than that are one ring, found too slowly.
_TWIN_DISTANCE = 0.6
_NEGLIGIBLE_WEIGHT = 1e-11


@dataclass(frozen=True)
class Rings:
    """Radii in ascending order, and their probabilities."""

    radii: FloatArray
    weights: FloatArray


class _Point:
    """Rings with their output density, and the objective −∫ f·log(f/u) + ∫ f.

    Its maximum over weights of any sum is a multiple of the optimal input, which spares a
    constraint. The level u is chosen so that the multiple is near one.
    """

    def __init__(self, channel: RadialChannel, rings: Rings, log_level: float | None) -> None:
        self.rings = rings
        self.kernels = channel.kernels(rings.radii)
        self.density = channel.density(self.kernels, rings.weights)
        mass, log_density = channel.volumes * self.density, np.log(self.density)
        self.log_level = float(mass @ log_density) if log_level is None else log_level
        self.surprise = self.log_level - log_density
        self.objective = float(mass @ (self.surprise + 1))


def polish(channel: RadialChannel, rings: Rings, tolerance: float, steps: int) -> Rings:
    """Climb until D is level across the rings and flat at each, to within the tolerance.

    The outermost ring stays at the rim. Rings that meet are merged, and those whose weight
    vanishes are dropped.
    """
    rings = _climb(channel, rings, tolerance, steps)
    distinct = tidy(rings.radii, rings.weights, _TWIN_DISTANCE)
    if distinct.radii.size == rings.radii.size:
        return rings
    return polish(channel, distinct, tolerance, steps)


def _climb(channel: RadialChannel, rings: Rings, tolerance: float, steps: int) -> Rings:
    point = _Point(channel, rings, None)
    damping = _FIRST_DAMPING
    for _ in range(steps):
        model = _Model(channel, point)
        if model.residual < tolerance:
            break
        while damping < _MOST_DAMPING:
            trial = model.step(damping)
            if trial is not None and trial.objective > point.objective - _NOISE_NATS:
                point, damping = trial, max(damping / 5, _LEAST_DAMPING)
                break
            damping *= 4
        else:
            break
    return Rings(point.rings.radii, point.rings.weights / point.rings.weights.sum())


class _Model:
    """The objective to second order, in the weights w and the moves w·Δt of t = a²/2."""

    def __init__(self, channel: RadialChannel, point: _Point) -> None:
        self._channel, self._point = channel, point
        radii, weights = point.rings.radii, point.rings.weights
        first, second = channel.kernel_derivatives(radii, point.kernels)
        excess = channel.integrate(point.kernels, point.surprise)
        slope = channel.integrate(first, point.surprise)
        bend = channel.integrate(second, point.surprise)
        self._free = (radii < channel.outer) & ((radii > channel.inner) | (slope > 0))
        self.residual = max(np.ptp(excess), np.abs(slope * (radii + 1))[self._free].max(initial=0))

        self._rows = np.vstack([channel.dense(point.kernels), channel.dense(first)[self._free]])
        self._second = second
        scaled = self._rows * np.sqrt(channel.volumes / point.density)
        self._hessian = scaled @ scaled.T
        self._scale = np.diag(self._hessian).copy()
        moves = radii.size + np.arange(self._free.sum())
        self._hessian[moves, moves] -= (bend / weights)[self._free]
        self._gradient = np.concatenate([excess, slope[self._free]])

    def step(self, damping: float) -> _Point | None:
        """Where the damped step leads, or None if the model cannot be trusted that far."""
        try:
            factor = cho_factor(self._hessian + np.diag(damping * self._scale), check_finite=False)
        except LinAlgError:
            return None
        step = cho_solve(factor, self._gradient, check_finite=False)
        channel, rings = self._channel, self._point.rings
        count = rings.radii.size
        weights = np.maximum(rings.weights + step[:count], rings.weights / 20)
        shift = np.zeros(count)
        shift[self._free] = step[count:] / np.maximum(weights, rings.weights / 2)[self._free]
        # The moves bend f at second order. Cancelling that lets a step follow a curved valley.
        bent = channel.density(self._second, weights * shift**2 / 2)
        step -= cho_solve(
            factor, self._rows @ (channel.volumes * bent / self._point.density), check_finite=False
        )
        weights = np.maximum(rings.weights + step[:count], rings.weights / 20)
        shift[self._free] = step[count:] / np.maximum(weights, rings.weights / 2)[self._free]
        moved = np.sqrt(np.clip(rings.radii**2 + 2 * shift, channel.inner**2, channel.outer**2))
        radii = np.where(self._free, moved, rings.radii)
        if np.abs(radii - rings.radii).max() > _LONGEST_MOVE:
            return None
        return _Point(channel, tidy(radii, weights), self._point.log_level)


def tidy(radii: FloatArray, weights: FloatArray, distance: float = _MERGE_DISTANCE) -> Rings:
    """Sort the rings, merge those within the distance and drop those without weight."""
    order = np.argsort(radii)
    order = order[weights[order] > _NEGLIGIBLE_WEIGHT]
    radii, weights = radii[order], weights[order]
    last = np.append(np.diff(radii) > distance, True)
    group = np.cumsum(last) - last
    totals = np.bincount(group, weights).astype(float)
    # Keeping the mean square changes f least. The outermost ring stays where it is.
    inward = np.bincount(group, weights * (radii[last][group] ** 2 - radii**2)) / totals
    inward[-1] = 0
    return Rings(np.sqrt(radii[last] ** 2 - inward), totals)
