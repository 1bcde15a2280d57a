"""Integrals over the output plane of a finite set of points.

Lengths are in standard deviations of the noise on one axis, and information is in nats. The
Gaussian kernel separates, so on a rectangle of grid nodes the output density is Xᵀ·diag(p)·Y,
with one small matrix for each axis. The plane is cut into tiles, and only those near a point
are visited, so neither time nor memory grows with the SNR.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bstag.typing import BoolArray, ComplexArray, FloatArray, IntArray

_TILE_NODES = 192  # along each side; the unit disk at 22 dB still fits one tile
_TINY = 1e-300
# Kernels are held above e^-150, so that their products never become slow subnormal numbers.
_LOWEST_EXPONENT = -150.0
NOISE_ENTROPY = float(np.log(2 * np.pi * np.e))


@dataclass(frozen=True)
class Rule:
    """The trapezoidal rule's step, and how far from a point its kernel is followed."""

    step: float
    reach: float


# The worst case is a pair of points about 6 apart: FINE errs by 1e-8 bit there, COARSE by 2e-4.
FINE = Rule(step=0.3, reach=7.5)
COARSE = Rule(step=0.8, reach=5.2)


@dataclass(frozen=True)
class _Tile:
    members: IntArray
    x: FloatArray
    y: FloatArray
    along_x: FloatArray  # the probability of each node's cell, one row for each member
    along_y: FloatArray

    def mass(self, probabilities: FloatArray) -> FloatArray:
        mass: FloatArray = (self.along_x.T * probabilities[self.members]) @ self.along_y + _TINY
        return mass


class OutputGrid:
    """The kernels of fixed points, ready for any probabilities."""

    def __init__(self, points: ComplexArray, rule: Rule = FINE) -> None:
        self._points = points
        self._offset = NOISE_ENTROPY - 2 * np.log(rule.step)
        self._alone = np.zeros(points.size, dtype=bool)
        span = max(np.ptp(points.real), np.ptp(points.imag)) + 2 * rule.reach
        if span < (_TILE_NODES - 1) * rule.step:
            self._tiles = [_tile(points, np.arange(points.size), rule)]
        else:
            self._alone = _alone(points, 2 * rule.reach)
            self._tiles = list(_tiles(points, np.flatnonzero(~self._alone), rule))

    def divergences(self, probabilities: FloatArray) -> FloatArray:
        """D(f(·|Γₘ) ‖ f) for each point. Their mean under the probabilities is the rate."""
        result = self._start(probabilities)
        for tile in self._tiles:
            smoothed = tile.along_x @ np.log(tile.mass(probabilities))
            result[tile.members] -= np.einsum("ij,ij->i", smoothed, tile.along_y)
        return result

    def divergences_and_slopes(self, probabilities: FloatArray) -> tuple[FloatArray, ComplexArray]:
        """The divergences, and the gradient of each in its own point while f stays as it is."""
        result = self._start(probabilities)
        slopes = np.zeros(self._points.size, dtype=complex)
        for tile in self._tiles:
            log_mass = np.log(tile.mass(probabilities))
            terms = tile.along_x @ log_mass
            terms *= tile.along_y
            total, moment = terms.sum(axis=1), 1j * (terms @ tile.y)
            np.matmul(tile.along_x, log_mass * tile.x[:, None], out=terms)
            moment += np.einsum("ij,ij->i", terms, tile.along_y)
            result[tile.members] -= total
            slopes[tile.members] -= moment - total * self._points[tile.members]
        return result, slopes

    def curvature(self, probabilities: FloatArray) -> FloatArray:
        """∫ f(y|Γₘ)·f(y|Γₙ) / f(y) dy: the rate's Hessian in the probabilities, negated."""
        result = np.diag(self._alone / np.maximum(probabilities, _TINY))
        for tile in self._tiles:
            kernels = tile.along_x[:, :, None] * tile.along_y[:, None, :]
            kernels /= np.sqrt(tile.mass(probabilities))
            rows = np.maximum(kernels, 1e-100, out=kernels).reshape(tile.members.size, -1)
            result[np.ix_(tile.members, tile.members)] += rows @ rows.T
        return result

    def _start(self, probabilities: FloatArray) -> FloatArray:
        # A point that cannot be mistaken for another has the divergence −log p.
        return np.where(self._alone, -np.log(np.maximum(probabilities, _TINY)), -self._offset)


def _alone(points: ComplexArray, distance: float) -> BoolArray:
    plane = np.column_stack([points.real, points.imag])
    return np.asarray(KDTree(plane).query(plane, k=2)[0])[:, 1] > distance


def _tiles(points: ComplexArray, crowded: IntArray, rule: Rule) -> Iterator[_Tile]:
    members: dict[tuple[int, int], list[int]] = {}
    plane = np.column_stack([points.real, points.imag])[crowded]
    first = np.ceil((plane - rule.reach) / rule.step).astype(int) // _TILE_NODES
    last = np.floor((plane + rule.reach) / rule.step).astype(int) // _TILE_NODES
    for index, low, high in zip(crowded.tolist(), first.tolist(), last.tolist(), strict=True):
        for column in range(low[0], high[0] + 1):
            for row in range(low[1], high[1] + 1):
                members.setdefault((column, row), []).append(index)
    for (column, row), indices in members.items():
        yield _tile(points, np.array(indices), rule, column, row)


def _tile(
    points: ComplexArray,
    members: IntArray,
    rule: Rule,
    column: int | None = None,
    row: int | None = None,
) -> _Tile:
    x, along_x = _axis(points.real[members], rule, column)
    y, along_y = _axis(points.imag[members], rule, row)
    return _Tile(members, x, y, along_x, along_y)


def _axis(centres: FloatArray, rule: Rule, tile: int | None) -> tuple[FloatArray, FloatArray]:
    nodes = axis_nodes(centres, rule, tile)
    return nodes, axis_kernels(centres, nodes, rule)


def axis_nodes(centres: FloatArray, rule: Rule, tile: int | None = None) -> FloatArray:
    """The nodes within reach. They sit at multiples of the step, so sums are smooth in Γ."""
    first = int(np.ceil((centres.min() - rule.reach) / rule.step))
    last = int(np.floor((centres.max() + rule.reach) / rule.step))
    if tile is not None:
        first, last = max(first, tile * _TILE_NODES), min(last, (tile + 1) * _TILE_NODES - 1)
    return np.arange(first, last + 1) * rule.step


def axis_kernels(centres: FloatArray, nodes: FloatArray, rule: Rule) -> FloatArray:
    """The probability of each node's cell, one row for each centre."""
    kernel = nodes - centres[:, None]
    kernel *= kernel
    kernel *= -0.5
    kernel += np.log(rule.step / np.sqrt(2 * np.pi))
    np.maximum(kernel, _LOWEST_EXPONENT, out=kernel)
    return np.exp(kernel, out=kernel)
