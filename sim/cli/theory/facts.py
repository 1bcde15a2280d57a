"""The theory at one SNR, under the keys that ``--json`` prints."""

from typing import Any

import numpy as np

from bstag import capacity
from bstag.capacity.impedance import Law
from bstag.capacity.loads import Bracket, PointCapacity, RingCapacity
from bstag.capacity.restricted import RegionCapacity
from bstag.constellation import Constellation
from bstag.typing import ComplexArray

Facts = dict[str, Any]

_MAX_RINGS = 128  # whose densities are tabulated; 40 dB has 103
_ANGLES_RAD = np.linspace(-np.pi, np.pi, 181)
_RESISTANCES, _REACTANCES = np.linspace(0, 10, 101), np.linspace(-10, 10, 201)


def bracket(result: Bracket) -> Facts:
    """A capacity and its certificate."""
    names = ("snr_db", "capacity_bits", "upper_bound_bits", "gap_bits")
    return {name: getattr(result, name) for name in names}


def bounds(load: str, snr_db: float) -> Facts:
    """The bounds and asymptotes of a load's capacity, from the highest down."""
    found = {"shannon_bound_bits": capacity.shannon_bound_bits(snr_db, load)}
    if load == "passive":
        found["uniform_disk_bits"] = capacity.uniform_disk_rate_bits(snr_db)
    if load == "resistive":
        found["uniform_interval_bits"] = capacity.uniform_interval_rate_bits(snr_db)
    if load != "reactive":
        found["entropy_power_bound_bits"] = capacity.entropy_power_bound_bits(snr_db, load)
    found["low_snr_asymptote_bits"] = capacity.low_snr_asymptote_bits(snr_db, load)
    found["high_snr_asymptote_bits"] = capacity.high_snr_asymptote_bits(snr_db, load)
    return found


def restricted(region: capacity.Region, snr_db: float) -> Facts:
    """The paper's figures for a region. One without area has no finite loss."""
    return {
        "area": region.area,
        "lost_fraction": region.lost_fraction,
        "high_snr_loss_bits": region.high_snr_loss_bits if region.area else None,
        "low_snr_slope_bits": region.low_snr_slope_bits,
        "lower_bound_bits": region.lower_bound_bits(snr_db),
        "passive_capacity_bits": capacity.passive_capacity(snr_db).capacity_bits,
    }


def about_input(sent: Law, as_impedance: bool, draws: int | None, seed: int) -> Facts:
    """What ``--impedance`` and ``--samples`` add."""
    added: Facts = {"impedance": _impedance(sent)} if as_impedance else {}
    return added | ({"samples": _samples(sent, draws, seed)} if draws else {})


def _impedance(sent: Law) -> Facts:
    """The input in z: its points, or its circles and its densities on fixed grids."""
    if isinstance(sent, Constellation | RegionCapacity):
        return {"points": _impedances(sent.gamma) if sent.gamma.size else []}
    if isinstance(sent, PointCapacity):
        return {"points": _impedances(sent.points.astype(complex))}
    if isinstance(sent, RingCapacity):
        rim = {"x": _REACTANCES, "reactance_density": capacity.reactance_density(_REACTANCES)}
        if not (inner := sent.radii[1:]).size:
            return rim
        centres, radii = capacity.ring_in_impedance(inner)
        angles = capacity.ring_angle_density(_ANGLES_RAD, inner[:_MAX_RINGS, None])
        return rim | {
            "centres": centres,
            "radii": radii,
            "angle_rad": _ANGLES_RAD,
            "angle_density": angles,
        }
    if sent == "interval":
        return {"r": _RESISTANCES, "resistance_density": capacity.resistance_density(_RESISTANCES)}
    density = capacity.disk_impedance_density(_RESISTANCES[:, None] + 1j * _REACTANCES)
    return {"r": _RESISTANCES, "x": _REACTANCES, "disk_density": density}


def _samples(sent: Law, count: int, seed: int) -> Facts:
    """Draws from the input, as Γ and as z."""
    gamma = capacity.sample_gamma(sent, count, np.random.default_rng(seed))
    return {"seed": seed, "gamma": gamma, "impedance": _impedances(gamma)}


def _impedances(gamma: ComplexArray) -> list[complex | None]:
    """None stands for the open circuit, since JSON has no infinity."""
    return [z if np.isfinite(z) else None for z in capacity.normalized_impedance(gamma).tolist()]
