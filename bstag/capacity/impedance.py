"""What the inputs look like as normalised impedances z = r + jx = (1 + Γ)/(1 − Γ)."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bstag.capacity.bounds import for_load
from bstag.capacity.loads import PointCapacity, RingCapacity
from bstag.capacity.restricted import RegionCapacity
from bstag.constellation.model import Constellation
from bstag.constellation.snr import real_array
from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray

Law: TypeAlias = RingCapacity | PointCapacity | RegionCapacity | Constellation | str
"""A capacity's input, an alphabet, or the uniform ``disk``, ``circle`` or ``interval``."""


def normalized_impedance(gamma: ArrayLike) -> ComplexArray:
    """z = (1 + Γ)/(1 − Γ), in units of the antenna's resistance. The open circuit gives ∞.

    Args:
        gamma: Reflection coefficients.

    Returns:
        z, in the shape of ``gamma``.

    Examples:
        >>> normalized_impedance([-1, 0, 1]).real
        array([ 0.,  1., inf])
    """
    points = _complex_array(gamma, "Γ")
    return np.divide(1 + points, 1 - points, out=np.full_like(points, np.inf), where=points != 1)


def ring_in_impedance(radius: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The ring |Γ| = a < 1 as a circle in z: its centre (1 + a²)/(1 − a²) and radius 2a/(1 − a²).

    Args:
        radius: a, the ring's |Γ|, below 1.

    Returns:
        The centre and the radius, in units of the antenna's resistance.

    Examples:
        >>> [float(value.round(3)) for value in ring_in_impedance(0.5)]
        [1.667, 1.333]
    """
    a = _inner_radius(radius)
    return (1 + a**2) / (1 - a**2), 2 * a / (1 - a**2)


def ring_angle_density(angle_rad: ArrayLike, radius: ArrayLike) -> FloatArray:
    """The density (1 − a²)/(2π·(1 + 2a·cos β + a²)) of the angle β around that circle's centre.

    Args:
        angle_rad: β, in radians.
        radius: a, the ring's |Γ|, below 1.

    Returns:
        The probability per radian.

    Examples:
        >>> float(ring_angle_density(np.pi, 0.5).round(4))
        0.4775
    """
    a, angle = _inner_radius(radius), real_array(angle_rad, "the angle")
    return np.asarray((1 - a**2) / (2 * np.pi * (1 + 2 * a * np.cos(angle) + a**2)))


def reactance_density(x: ArrayLike) -> FloatArray:
    """The Cauchy law 1/(π·(1 + x²)) of the reactance when Γ is uniform on the unit circle.

    Args:
        x: Reactances, in units of the antenna's resistance.

    Returns:
        The probability per unit of x.

    Examples:
        >>> float(reactance_density(0).round(4))
        0.3183
    """
    return np.asarray(1 / (np.pi * (1 + real_array(x, "the reactance") ** 2)))


def resistance_density(r: ArrayLike) -> FloatArray:
    """The Lomax law 1/(1 + r)² of the resistance when Γ is uniform from −1 to 1.

    Args:
        r: Resistances, in units of the antenna's resistance.

    Returns:
        The probability per unit of r.

    Examples:
        >>> resistance_density([-1, 0, 1])
        array([0.  , 1.  , 0.25])
    """
    values = real_array(r, "the resistance")
    return np.asarray((values >= 0) / (1 + np.abs(values)) ** 2)


def disk_impedance_density(z: ArrayLike) -> FloatArray:
    """The density 4/(π·|z + 1|⁴) on the right half-plane when Γ is uniform over the disk.

    Args:
        z: Load impedances, in units of the antenna's resistance.

    Returns:
        The probability per unit area of z.

    Examples:
        >>> float(disk_impedance_density(1).round(4))
        0.0796
    """
    values = _complex_array(z, "the impedance")
    distance = np.maximum(np.abs(values + 1), 1)
    return np.asarray((values.real >= 0) * 4 / (np.pi * distance**4))


def sample_gamma(law: Law, count: int, rng: np.random.Generator) -> ComplexArray:
    """Draw Γ from a capacity's input, a constellation or a uniform law.

    Args:
        law: A capacity's result, a constellation, or ``"disk"``, ``"circle"`` or ``"interval"``.
        count: How many to draw.
        rng: The source of randomness.

    Returns:
        ``count`` reflection coefficients.

    Examples:
        >>> abs(sample_gamma("circle", 2, np.random.default_rng(1))).round(9)
        array([1., 1.])
    """
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"the number of samples must be a whole number from 1 up, not {count}")
    if isinstance(law, PointCapacity):
        return rng.choice(law.points, count, p=law.probabilities).astype(complex)
    if isinstance(law, RegionCapacity | Constellation):
        if not law.gamma.size:
            raise InputError("this bracket comes from a bound and has no input; take a lower SNR")
        return rng.choice(law.gamma, count, p=law.probabilities)
    turns = rng.random(count)
    phases = np.exp(2j * np.pi * turns)
    if isinstance(law, RingCapacity):
        return np.asarray(rng.choice(law.radii, count, p=law.probabilities) * phases)
    disk = np.sqrt(rng.random(count)) * phases
    return np.asarray(
        for_load({"disk": disk, "circle": phases, "interval": 2 * turns - 1 + 0j}, law)
    )


def sample_impedance(law: Law, count: int, rng: np.random.Generator) -> ComplexArray:
    """Draw z: the impedances of what :func:`sample_gamma` draws.

    Args:
        law: A capacity's result, a constellation, or ``"disk"``, ``"circle"`` or ``"interval"``.
        count: How many to draw.
        rng: The source of randomness.

    Returns:
        ``count`` impedances, in units of the antenna's resistance.

    Examples:
        >>> bool((sample_impedance("disk", 100, np.random.default_rng(1)).real > 0).all())
        True
    """
    return normalized_impedance(sample_gamma(law, count, rng))


def _inner_radius(radius: ArrayLike) -> FloatArray:
    a = real_array(radius, "the radius")
    if a.min() < 0 or a.max() >= 1:
        raise InputError(
            "the radius must be at least 0 and below 1; "
            "the ring |Γ| = 1 is the imaginary axis, for which there is reactance_density"
        )
    return a


def _complex_array(values: ArrayLike, what: str) -> ComplexArray:
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be given as complex numbers") from None
    real_array(np.abs(array), what)
    return array
