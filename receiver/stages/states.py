"""Learn where the tag's states really lie."""

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, IntArray
from receiver.dsp.selection import regress

_SIGNIFICANCE = 4.0  # standard deviations by which the states must scatter more than noise does


class StateLearner:
    """Gathers the pilots of a whole capture, and moves each state as far as they justify.

    A smooth warp, such as a detuned antenna gives, is fitted to all states together. What is left
    of each state's mean is shrunk by its share of noise, so a tag that is as designed stays so.
    """

    def __init__(self, nominal: Constellation, design: ComplexArray | None = None) -> None:
        """``design`` holds the complex states where ``nominal`` is only their projection."""
        self.constellation = self._nominal = nominal
        x = nominal.gamma if design is None else design
        x = x - nominal.probabilities @ x
        u, v = x.real, x.imag
        self._warps = np.array([u**i * v**j for i in range(4) for j in range(4 - i)], complex).T
        self._sums = np.zeros(len(nominal), complex)
        self._counts = np.zeros(len(nominal))

    def trial(self, states: IntArray, y: ComplexArray) -> Constellation:
        """The constellation that these pilots, with all earlier ones, show."""
        nominal, size = self._nominal, len(self._nominal)
        errors = y - nominal.gamma[states]
        sums, counts = self._totals(states, errors)
        seen = counts > 0
        weights = np.sqrt(counts[seen])
        means = sums[seen] / counts[seen]
        own = np.bincount(states, minlength=size)
        scatter = errors - (_sum_by(states, errors, size) / np.maximum(own, 1))[states]
        freedom = states.size - np.count_nonzero(own)
        if freedom < 8:
            return self.constellation
        noise = float(np.sum(np.abs(scatter) ** 2)) / freedom

        shift = np.zeros(size, complex)
        if seen.sum() > 2 * self._warps.shape[1]:
            shift = self._warps @ regress(self._warps[seen] * weights[:, None], means * weights)
        left = means - shift[seen]
        excess = np.sum(np.abs(left * weights) ** 2) - noise * seen.sum()
        if excess > _SIGNIFICANCE * noise * np.sqrt(seen.sum() * (1 if y.imag.any() else 2)):
            spread = counts[seen] * excess / counts.sum()
            shift[seen] += left * spread / (spread + noise)
        if not shift.any():
            return nominal
        return Constellation(
            nominal.gamma + shift, nominal.probabilities, nominal.name, measured=True
        )

    def add(self, states: IntArray, y: ComplexArray) -> Constellation:
        """Like :meth:`trial`, and keep the pilots."""
        self.constellation = self.trial(states, y)
        self._sums, self._counts = self._totals(states, y - self._nominal.gamma[states])
        return self.constellation

    def _totals(self, states: IntArray, errors: ComplexArray) -> tuple[ComplexArray, np.ndarray]:
        size = len(self._nominal)
        counts = np.bincount(states, minlength=size)
        return self._sums + _sum_by(states, errors, size), self._counts + counts


def _sum_by(states: IntArray, values: ComplexArray, size: int) -> ComplexArray:
    return np.bincount(states, values.real, size) + 1j * np.bincount(states, values.imag, size)


def project(constellation: Constellation, states: IntArray, z: ComplexArray) -> Constellation:
    """The states as a magnitude-only capture sees them: along the direction of the leakage."""
    gamma = constellation.gamma[states]
    terms = np.column_stack([gamma.real, gamma.imag])
    along = complex(*np.linalg.lstsq(terms - terms.mean(axis=0), z.real, rcond=1e-6)[0])
    seen = (constellation.gamma * (along / abs(along)).conjugate()).real
    return Constellation(seen, constellation.probabilities, constellation.name, measured=True)
