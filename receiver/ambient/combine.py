"""Maximum-ratio combining over the source symbols that fall within each symbol of the tag."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.tag_path import Despread
from receiver.dsp.smoothing import block_means
from receiver.stages.matched_filter import integrate
from receiver.stages.timing import Timing

_TINY_ENERGY = 1e-6  # keeps a symbol solvable during which the source was silent
_SOFT_LIMIT = 0.3  # of the source's mean power; see find_edges
_LEVEL_SYMBOLS = 48  # shorter than a fade, and long enough to average the data
_INNER_PARTS = 0.2, 0.52, 0.85  # their bounds: clear of the edges, even at four samples a symbol
_LEAST_LEVEL = 1e-3  # of the mean: a silent part is not raised further
_FLOOR_SYMBOLS = 2**14  # give the thermal noise to 0.04 dB
_TIMING_SAMPLES = 10  # a symbol, at least: more place its edges no better


class Combined(NamedTuple):
    """z = gain·Γ + offset + w/√energy, by antenna and symbol."""

    z: ComplexArray
    energy: FloatArray
    """‖ψ‖²/N_A: the source's power during the symbol, with a mean of about one."""

    def weighted(self) -> ComplexArray:
        """z·√energy, in which every symbol has the same noise."""
        return np.asarray(self.z * np.sqrt(self.energy))


def find_edges(antennas: Sequence[Despread], valid: slice, samples_per_symbol: float) -> FloatArray:
    """The boundaries of the tag's symbols within ``valid``, from all antennas together.

    The source's envelope would hide the tag's steps and add a clock line of its own, so it is
    divided out, but for its nulls, where that would only raise the noise.
    """
    step = max(int(samples_per_symbol / _TIMING_SAMPLES), 1)
    samples_per_symbol /= step
    flat = [
        _coarse(product[valid], step) * (1 / (_coarse(power[valid], step).real + _SOFT_LIMIT))
        for product, power in antennas
    ]
    edges = np.arange(0, flat[0].size, samples_per_symbol)
    means = np.array([integrate(row, edges, 1)[:, 0] for row in flat])
    weights = np.linalg.eigh(means @ means.conj().T)[1][:, -1].conj()
    baseband = flat[0] if len(flat) == 1 else weights @ np.array(flat)
    # Fading would look like a clock that wanders fast, and let the tracker slip in a null.
    level = uniform_filter1d(np.abs(weights @ means) ** 2, _LEVEL_SYMBOLS)
    scale = (level / max(level.mean(), 1e-30) + _LEAST_LEVEL) ** -0.5
    lengths = np.asarray(np.diff(edges[:-1].astype(np.intp), append=baseband.size), np.intp)
    baseband *= np.repeat(scale.astype(np.complex64), lengths)
    return np.asarray(Timing.fit(baseband, samples_per_symbol).edges * step + valid.start)


def _coarse(values: ComplexArray, step: int) -> ComplexArray:
    return values if step == 1 else block_means(values, step)


def thermal_noise(antenna: Despread, edges: FloatArray) -> float:
    """E|w|², from the difference of two parts of each symbol.

    The tag's state, the offset and slow phase noise are the same in both, so they drop out.
    """
    edges = edges[:_FLOOR_SYMBOLS]
    bounds = np.rint(edges[:-1, None] + np.diff(edges)[:, None] * _INNER_PARTS).ravel()
    sums, energies = (integrate(row, bounds, 1)[:, 0] * np.diff(bounds) for row in antenna)
    early, late = (energies.real[part::3] + _TINY_ENERGY for part in (0, 1))
    difference = np.abs(sums[0::3] / early - sums[1::3] / late) ** 2
    return float(np.mean(difference * early * late / (early + late)) / np.diff(edges).mean())


def combine(antennas: Sequence[Despread], edges: FloatArray) -> Combined:
    """The least-squares value of each symbol between these edges: ψᴴ·r / ‖ψ‖².

    A sample that an edge cuts holds both its symbols, which makes the normal equations
    tridiagonal. At few samples a symbol, leaving that out would cap the SNR.
    """
    lengths, cut = np.diff(edges), edges - np.floor(edges)
    cut_samples = np.clip(edges.astype(np.intp), 0, antennas[0].power.size - 1)
    shape = len(antennas), lengths.size
    combined = Combined(np.empty(shape, np.complex64), np.empty(shape, np.float32))
    for (product, power), z, energy in zip(antennas, *combined, strict=True):
        shared = cut * (1 - cut) * power.real[cut_samples]
        own = integrate(power, edges, 1)[:, 0].real * lengths - shared[:-1] - shared[1:]
        own = np.maximum(own, shared[:-1] + shared[1:]) + _TINY_ENERGY * lengths
        sums = integrate(product, edges, 1).view(np.float32) * lengths[:, None]
        z.real, z.imag = solveh_banded(np.array([shared[:-1], own]), sums, check_finite=False).T
        lost = shared[1:-1] ** 2
        left = own - np.append(0, lost / own[:-1]) - np.append(lost / own[1:], 0)
        energy[:] = left / lengths.mean()
    return combined
