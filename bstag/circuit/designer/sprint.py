"""A rough, compiled gradient ascent, so that the search can try thousands of starts.

The values follow Adam's rule (Kingma and Ba 2015) and the probabilities Blahut's. The rate's
gradient comes from a sparse grid: good enough to find a hill, and never stated as a result.
"""

import numpy as np

from bstag.circuit.designer.chain import Chain, gamma_and_slopes
from bstag.jit import strict_jit
from bstag.typing import ComplexArray, FloatArray

_NODES, _STEP = 8, 1.15  # around a state, on each axis; in standard deviations of the noise
_LEAST_WEIGHT = 1e-3  # of the uniform probability, so that a state can come back
_MOMENTUM, _MEMORY = 0.9, 0.99


@strict_jit
def sprint(
    chain: Chain,
    point: FloatArray,
    frame: FloatArray,
    amplitude: float,
    squeeze: ComplexArray,
    steps: int,
    stride: float,
    even_steps: int,
) -> FloatArray:
    """Move ``point`` uphill in place, by ``stride`` at first, and give the probabilities.

    ``frame`` has the rows offset, scale, and the point's lower and upper bounds. ``amplitude`` is
    |Γ| = 1 in standard deviations of the noise. The probabilities stay equal for ``even_steps``.
    The noise is circular for ``squeeze[0]``·Γ + ``squeeze[1]``·Γ*, a symmetric map into the disk.
    """
    count, side = point.size, int(2 * amplitude / _STEP) + _NODES + 2
    weights, immittances = np.full(chain.states, 1 / chain.states), np.zeros(count)
    mean, square = np.zeros(count), np.zeros(count)
    for step in range(steps):
        for n in range(count):
            immittances[n] = frame[0, n] + frame[1, n] * np.sinh(point[n])
        gamma, slopes = gamma_and_slopes(chain, immittances)
        for state in range(chain.states):
            gamma[state] = squeeze[0] * gamma[state] + squeeze[1] * gamma[state].conjugate()
        surprise, pull = _surprise(gamma, weights, amplitude, side)
        for state in range(chain.states):
            pull[state] = squeeze[0] * pull[state] + squeeze[1] * pull[state].conjugate()
        size = stride * (1 - step / steps) ** 2 * np.sqrt(1 - _MEMORY ** (step + 1.0))
        for n in range(count):
            slope, row = 0.0, slopes[n]
            for state in range(chain.states):
                slope += row[state].real * pull[state].real + row[state].imag * pull[state].imag
            slope *= frame[1, n] * np.cosh(point[n])
            mean[n] += (1 - _MOMENTUM) * (slope - mean[n])
            square[n] += (1 - _MEMORY) * (slope * slope - square[n])
            moved = point[n] + size * mean[n] / np.sqrt(square[n] + 1e-16)
            point[n] = min(max(moved, frame[2, n]), frame[3, n])
        if step >= even_steps:
            total = 0.0
            for state in range(chain.states):
                weights[state] *= np.exp(surprise[state])
                total += weights[state]
            for state in range(chain.states):
                weights[state] = max(weights[state] / total, _LEAST_WEIGHT / chain.states)
    return weights


@strict_jit
def _surprise(
    gamma: ComplexArray, weights: FloatArray, amplitude: float, side: int
) -> tuple[FloatArray, ComplexArray]:
    """−E[ln f(y)] given each state, and the direction in which moving the state raises the rate."""
    count = gamma.size
    mass = np.zeros((side, side), np.float32)
    corners, offsets = np.zeros((count, 2), np.uint32), np.zeros((count, 2))
    kernels = np.zeros((count, 2, _NODES), np.float32)
    for state in range(count):
        for axis in range(2):
            value = gamma[state].imag if axis else gamma[state].real
            value = amplitude * (1 + value if abs(value) <= 1 else 1 + (value > 0) - (value < 0))
            corner = int(value / _STEP)
            first = (corner + 1 - _NODES // 2) * _STEP - value
            corners[state, axis], offsets[state, axis] = corner, first
            # Neighbouring values of a Gaussian differ by a factor that is itself geometric.
            kernel = np.exp(-first * first / 2) * _STEP / np.sqrt(2 * np.pi)
            factor = np.exp(-_STEP * (first + _STEP / 2))
            for node in range(_NODES):
                kernels[state, axis, node] = kernel
                kernel, factor = kernel * factor, factor * np.exp(-_STEP * _STEP)
        x, y = corners[state, 0], corners[state, 1]
        for a in range(_NODES):
            share = np.float32(weights[state]) * kernels[state, 0, a]
            for b in range(_NODES):
                mass[np.uint64(x + a), np.uint64(y + b)] += share * kernels[state, 1, b]
    for a in range(side):
        for b in range(side):
            if mass[a, b] > 0:
                mass[a, b] = -np.log(mass[a, b])

    surprise, pull = np.zeros(count), np.zeros(count, np.complex128)
    for state in range(count):
        x, y = corners[state, 0], corners[state, 1]
        total = along_x = along_y = np.float32(0)
        for b in range(_NODES):
            column = moment = np.float32(0)
            for a in range(_NODES):
                term = mass[np.uint64(x + a), np.uint64(y + b)] * kernels[state, 0, a]
                column += term
                moment += term * np.float32(a)
            total += column * kernels[state, 1, b]
            along_x += moment * kernels[state, 1, b]
            along_y += column * kernels[state, 1, b] * np.float32(b)
        surprise[state] = total
        pull[state] = weights[state] * complex(
            total * offsets[state, 0] + _STEP * along_x, total * offsets[state, 1] + _STEP * along_y
        )
    return surprise, pull
