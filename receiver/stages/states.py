"""Learn where the tag's states really lie."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bstag.capacity.region import enclosing_circle
from bstag.constellation import Constellation
from bstag.typing import ComplexArray, FloatArray, IntArray
from receiver.dsp.selection import regress
from receiver.dsp.shape import noise_shape, noisy_axis

_SIGNIFICANCE = 4.0  # standard deviations by which the states must scatter more than noise does
_ROUNDING = 1e-3  # rounding for print takes |Γ| so far beyond 1


class StateLearner:
    """Gathers the pilots of a whole capture, and moves each state as far as they justify.

    A smooth warp, such as a detuned antenna gives, is fitted to all states together. What is left
    of each state's mean is shrunk by its share of noise, so a tag that is as designed stays so
    (the James-Stein estimator).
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
        own = np.bincount(states, minlength=size)
        scatter = errors - (_sum_by(states, errors, size) / np.maximum(own, 1))[states]
        freedom = states.size - int(np.count_nonzero(own))
        if freedom < 8:
            return self.constellation
        if shape := noise_shape(scatter):
            # The quiet axis shows errors that the noisy one would hide.
            axis = noisy_axis(shape)
            along, across = (
                self._shift((sums / turn).real, counts, (scatter / turn).real, freedom).real
                for turn in (axis, 1j * axis)
            )
            shift: ComplexArray = axis * (along + 1j * across)
        else:
            shift = self._shift(sums, counts, scatter, freedom)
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

    def _shift(
        self, sums: NDArray[Any], counts: FloatArray, scatter: NDArray[Any], freedom: int
    ) -> ComplexArray:
        """How far each state lies from its place, given the sums of its errors."""
        seen, noise = counts > 0, float(np.vdot(scatter, scatter).real) / freedom
        weights, means = np.sqrt(counts[seen]), sums[seen] / counts[seen]
        shift = np.zeros(counts.size, complex)
        if seen.sum() > 2 * self._warps.shape[1]:
            shift = self._warps @ regress(self._warps[seen] * weights[:, None], means * weights)
        left = means - shift[seen]
        excess = np.sum(np.abs(left * weights) ** 2) - noise * seen.sum()
        if excess > _SIGNIFICANCE * noise * np.sqrt(seen.sum() * (1 if scatter.imag.any() else 2)):
            spread = counts[seen] * excess / counts.sum()
            shift[seen] += left * spread / (spread + noise)
        return shift

    def _totals(self, states: IntArray, errors: ComplexArray) -> tuple[ComplexArray, np.ndarray]:
        size = len(self._nominal)
        counts = np.bincount(states, minlength=size)
        return self._sums + _sum_by(states, errors, size), self._counts + counts


def _sum_by(states: IntArray, values: ComplexArray, size: int) -> ComplexArray:
    return np.bincount(states, values.real, size) + 1j * np.bincount(states, values.imag, size)


def project(
    constellation: Constellation, states: IntArray, channels: Sequence[ComplexArray]
) -> Constellation:
    """The states as a magnitude-only capture sees them: along the direction of the leakage.

    ``channels`` hold the pilots' values. The one that follows their ``states`` best decides.
    """
    gamma = constellation.gamma[states] - constellation.gamma[states].mean()
    terms, values = np.column_stack([gamma.real, gamma.imag]), np.array(channels).real.T
    slopes = np.linalg.lstsq(terms, values.astype(float), rcond=1e-6)[0]
    best = np.argmax(np.var(terms @ slopes, axis=0) / (np.var(values, axis=0) + 1e-30))
    seen = (constellation.gamma * np.exp(-1j * np.angle(complex(*slopes[:, best])))).real
    return Constellation(seen, constellation.probabilities, constellation.name, measured=True)


class Rescaling(NamedTuple):
    """The map Γ → (Γ − shift) / factor, which brings states into the unit disk."""

    factor: float = 1.0
    shift: complex = 0j

    def __call__(self, gamma: ComplexArray) -> ComplexArray:
        return (gamma - self.shift) / self.factor

    @property
    def gain_db(self) -> float:
        """What it adds to the SNR, which refers to |Γ| = 1."""
        return 20 * math.log10(self.factor)

    def __str__(self) -> str:
        if self.factor == 1:
            return f"moved by {abs(self.shift):.2g} into the unit disk, which changes no figure"
        return (
            f"scaled back by the factor {self.factor:.3f} to fit the unit disk, which raises the "
            f"SNR by {self.gain_db:.2f} dB"
        )


def passive_rescaling(gamma: ComplexArray, doubt: ArrayLike = 0.0) -> Rescaling | None:
    """The one rule for states that no passive tag can have; None for states that one can.

    A gain and an offset that all states share cannot be measured over the air. So states beyond
    |Γ| = 1 are shrunk by the least factor that makes their smallest enclosing circle fit the unit
    disk, and moved no further than that needs. The SNR is then the lowest that a passive tag
    could have, and the capacity at it bounds the rate. Each state is first drawn inward by its
    ``doubt``, the error that its measurement may have.

    >>> print(passive_rescaling(np.array([1.15, -1.15, 0.5j])))
    scaled back by the factor 1.150 to fit the unit disk, which raises the SNR by 1.21 dB
    >>> passive_rescaling(np.array([1.02, -1]), doubt=0.03) is None
    True
    """
    slack = np.asarray(doubt) + _ROUNDING
    if np.all(np.abs(gamma) <= 1 + slack):
        return None
    centre = enclosing_circle(gamma)[0]
    distance = np.maximum(np.abs(gamma - centre), 1e-12)
    drawn = centre + (gamma - centre) * np.maximum(1 - np.asarray(doubt) / distance, 0)
    centre, radius, _ = enclosing_circle(drawn)
    if radius > 1 + _ROUNDING:
        return Rescaling(radius, centre)
    return Rescaling(1.0, centre * max(1 - max(1 - radius, 0) / max(abs(centre), 1e-12), 0))
