"""The Gaussian channel for inputs that depend on the radius alone.

In two dimensions a radius stands for a ring with uniform phase, and in one for the pair ±a.
Lengths are in standard deviations of the noise on one axis, and information is in nats.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import i0e, i1e

from bstag.typing import FloatArray, IntArray

REACH = 8.5
"""How far from its radius a kernel is followed. Less than 1e-15 of its mass lies beyond."""

# Gauss-Legendre panels. log f has its nearest singularities about 1 from the real axis.
_PANEL_WIDTH = 1.5
_PANEL = leggauss(10)
_TINY = 1e-300


@dataclass(frozen=True)
class Kernels:
    """The output densities of several radii, each on the run of nodes that it reaches."""

    nodes: IntArray
    values: FloatArray


def ball(dimension: int, radius: float) -> float:
    """The area of a disk, or the length of an interval, of this radius."""
    return np.pi * radius**2 if dimension == 2 else 2 * radius


def shells(dimension: int, start: float, stop: float) -> tuple[FloatArray, FloatArray]:
    """Quadrature nodes between two radii, and the area or length that each stands for."""
    panels = max(1, int(np.ceil((stop - start) / _PANEL_WIDTH - 1e-6)))
    half_width = (stop - start) / panels / 2
    radii = (start + half_width * (2 * np.arange(panels)[:, None] + 1 + _PANEL[0])).ravel()
    lengths = np.tile(_PANEL[1] * half_width, panels)
    return radii, lengths * (2 * np.pi * radii if dimension == 2 else 2)


class RadialChannel:
    """Quadrature over the output's radius b, for input radii from ``inner`` to ``outer``."""

    def __init__(self, dimension: int, inner: float, outer: float) -> None:
        self.dimension, self.inner, self.outer = dimension, inner, outer
        self.noise_entropy = dimension / 2 * float(np.log(2 * np.pi * np.e))
        # Allowed in each bound for quadrature, and for the digits that large radii use up.
        self.rounding = 1e-10 + 1e-13 * outer
        self.start = max(0.0, inner - REACH)
        panels = np.ceil((outer + REACH - self.start) / _PANEL_WIDTH)
        self.b, self.volumes = shells(dimension, self.start, self.start + panels * _PANEL_WIDTH)
        self._run = min(self.b.size, int(2 * REACH / _PANEL_WIDTH * _PANEL[0].size) + 3)

    def kernels(self, radii: FloatArray) -> Kernels:
        """f(y|a) ∝ exp(−(a² + b²)/2)·I₀(ab); in one dimension cosh stands for I₀."""
        first = np.minimum(np.searchsorted(self.b, radii - REACH), self.b.size - self._run)
        nodes = first[:, None] + np.arange(self._run)
        a, b = radii[:, None], self.b[nodes]
        bell = np.exp(-0.5 * (b - a) ** 2) / (2 * np.pi) ** (self.dimension / 2)
        return Kernels(nodes, bell * (i0e(a * b) if self.dimension == 2 else _coshe(a * b)))

    def kernel_derivatives(self, radii: FloatArray, kernels: Kernels) -> tuple[Kernels, Kernels]:
        """The first two derivatives in t = a²/2, in which a ring can leave the centre smoothly.

        With g(x) = I₀(x) or cosh x at x = ab, d/dt = b²·(1/x)·d/dx.
        """
        b = self.b[kernels.nodes]
        x = np.maximum(radii[:, None] * b, 1e-100)
        n = self.dimension
        first = (i1e(x) / i0e(x) if n == 2 else np.tanh(x)) / x
        # g″ + (n − 1)·g′/x = g gives the second; its series avoids the cancellation near zero.
        series = (1 - x**2 * 2 / (n * (n + 4))) / (n * (n + 2))
        second = np.where(x < 0.02, series, (1 - n * first) / x**2)
        first, second = b**2 * first, b**4 * second
        return (
            Kernels(kernels.nodes, kernels.values * (first - 1)),
            Kernels(kernels.nodes, kernels.values * (second - 2 * first + 1)),
        )

    def density(self, kernels: Kernels, weights: FloatArray) -> FloatArray:
        """The output density f at the nodes."""
        terms = kernels.values * weights[:, None]
        return np.bincount(kernels.nodes.ravel(), terms.ravel(), self.b.size) + _TINY

    def integrate(self, kernels: Kernels, function: FloatArray) -> FloatArray:
        """∫ kernel·function dy for each kernel."""
        return np.asarray(
            np.einsum("ij,ij->i", kernels.values, (function * self.volumes)[kernels.nodes])
        )

    def divergences(self, radii: FloatArray, log_density: FloatArray) -> FloatArray:
        """D(f(·|a) ‖ f) at each radius."""
        return -self.integrate(self.kernels(radii), log_density) - self.noise_entropy

    def rate(self, density: FloatArray) -> float:
        """I = h(y) − h(w)."""
        return -float((self.volumes * density) @ np.log(density)) - self.noise_entropy

    def dense(self, kernels: Kernels) -> FloatArray:
        """The kernels on all nodes, one row each."""
        rows = np.zeros((len(kernels.values), self.b.size))
        np.put_along_axis(rows, kernels.nodes, kernels.values, axis=1)
        return rows


def _coshe(x: FloatArray) -> FloatArray:
    return np.asarray(0.5 + 0.5 * np.exp(-2 * np.minimum(x, 50.0)))
