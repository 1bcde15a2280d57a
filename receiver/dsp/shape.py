"""The shape of noise, E[w²] / E|w|²: how unlike its two axes are, and which is the stronger."""

import cmath
import math

import numpy as np

from bstag.typing import ComplexArray, FloatArray

FLATTEST = 1 - 1e-6
"""The largest size of a shape. At 1 there would be no noise at all along one axis."""

_SIGNIFICANT = 16.0  # twice the log likelihood ratio: circular noise passes once in 3,000
_ELLIPTIC, _SPANS = 0.5, 0.1  # the least shape, and the states' least share on the quiet axis
_NOISY_WEIGHT = 0.05


def noise_shape(errors: ComplexArray) -> complex:
    """The shape of these errors; 0 unless they prove it, and for real ones.

    >>> errors = np.random.default_rng(0).normal(size=(10_000, 2)) @ [1, 3j]
    >>> round(noise_shape(errors).real, 1), noise_shape(errors.real + 1j * errors.imag / 3)
    (-0.8, 0j)
    """
    if not errors.imag.any():
        return 0j
    shape = complex(errors @ errors) / float(np.vdot(errors, errors).real)
    size = min(abs(shape), FLATTEST)
    proven = -errors.size * math.log(1 - size**2) > _SIGNIFICANT
    return shape * size / abs(shape) if proven else 0j


def noisy_axis(shape: complex) -> complex:
    """The direction of the strongest noise, as a point on the unit circle; 1 if it is circular."""
    return cmath.exp(0.5j * cmath.phase(shape))


def training_shape(shape: complex, sent: ComplexArray) -> complex:
    """By what to whiten errors that train against interference: a flatter shape, if states allow.

    Interference shows on both axes, so the quiet one alone can train. What the noisy one would
    gain at its expense is slow noise, which tracking and prediction remove at no such cost.
    """
    size = abs(shape)
    if size < _ELLIPTIC or np.var((sent / noisy_axis(shape)).imag) < _SPANS * np.var(sent):
        return shape
    ratio = _NOISY_WEIGHT * (1 - size) / (1 + size)
    return shape / size * (1 - ratio) / (1 + ratio)


def whiten(values: ComplexArray, shape: complex) -> ComplexArray:
    """In place: turn and stretch noise of this shape into circular noise of the same power.

    What lay along the noisy axis then lies along the real one.
    """
    if shape:
        values *= noisy_axis(shape).conjugate()
        values.real *= (1 + abs(shape)) ** -0.5
        values.imag *= (1 - abs(shape)) ** -0.5
    return values


def unwhiten(values: ComplexArray, shape: complex) -> ComplexArray:
    """In place: the inverse of :func:`whiten`."""
    if shape:
        values.real *= (1 + abs(shape)) ** 0.5
        values.imag *= (1 - abs(shape)) ** 0.5
        values *= noisy_axis(shape)
    return values


def covariance_of(variance: float, shape: complex) -> FloatArray:
    """The 2 × 2 covariance of (Re w, Im w), from E|w|² and the shape.

    >>> covariance_of(4, 0.5)
    array([[3., 0.],
           [0., 1.]])
    """
    return np.multiply(variance / 2, [[1 + shape.real, shape.imag], [shape.imag, 1 - shape.real]])
