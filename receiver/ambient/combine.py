"""Maximum-ratio combining over the source symbols that fall within each symbol of the tag."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from bstag.typing import ComplexArray, FloatArray
from receiver.stages.matched_filter import integrate
from receiver.stages.timing import Timing, find_timing

_TINY_ENERGY = 1e-6  # keeps a symbol solvable during which the source was silent
_SOFT_LIMIT = 0.3  # of the source's mean power; see Despread.timing


@dataclass(frozen=True, eq=False)
class Combined:
    """z = gain·Γ + offset + w/√energy, by antenna and symbol."""

    z: ComplexArray
    energy: FloatArray
    """‖ψ‖²/N_A: the source's power during the symbol, with a mean of about one."""


class Despread:
    """The residual times the conjugate of the waveform that lit the tag, one row an antenna."""

    def __init__(self, residuals: list[ComplexArray], references: list[ComplexArray]) -> None:
        self._products = [r.conj() * x for r, x in zip(references, residuals, strict=True)]
        self._powers = [r.conj() * r for r in references]

    def timing(self, samples_per_symbol: float) -> Timing:
        """The tag's clock, from all antennas together.

        The source's envelope would hide the tag's steps and add a clock line of its own, so it is
        divided out, but for its nulls, where that would only raise the noise.
        """
        flat = [
            product * (1 / (power.real + _SOFT_LIMIT))
            for product, power in zip(self._products, self._powers, strict=True)
        ]
        if len(flat) == 1:
            return find_timing(flat[0], samples_per_symbol)
        edges = np.arange(0, flat[0].size, samples_per_symbol)
        means = np.array([integrate(row, edges, 1)[:, 0] for row in flat])
        weights = np.linalg.eigh(means @ means.conj().T)[1][:, -1]
        return find_timing(weights.conj() @ np.array(flat), samples_per_symbol)

    def combine(self, edges: FloatArray) -> Combined:
        """The least-squares value of each symbol between these edges: ψᴴ·r / ‖ψ‖².

        A sample that an edge cuts holds both its symbols, which makes the normal equations
        tridiagonal. At few samples a symbol, leaving that out would cap the SNR.
        """
        lengths, cut = np.diff(edges), edges % 1
        cut_samples = np.clip(edges.astype(np.intp), 0, self._powers[0].size - 1)
        values, energies = [], []
        for product, power in zip(self._products, self._powers, strict=True):
            shared = cut * (1 - cut) * power.real[cut_samples]
            own = integrate(power, edges, 1)[:, 0].real * lengths - shared[:-1] - shared[1:]
            own = np.maximum(own, shared[:-1] + shared[1:]) + _TINY_ENERGY * lengths
            sums = integrate(product, edges, 1)[:, 0] * lengths
            values.append(solveh_banded(np.array([shared[:-1], own], complex), sums))
            lost = shared[1:-1] ** 2
            energy = own - np.append(0, lost / own[:-1]) - np.append(lost / own[1:], 0)
            energies.append(energy / lengths.mean())
        return Combined(np.array(values), np.array(energies))
