"""What a backscatter tag can carry: capacities with certificates, bounds, regions and fading."""

from bstag.capacity.alphabets import alphabet, apsk
from bstag.capacity.bounds import (
    entropy_power_bound_bits,
    high_snr_asymptote_bits,
    low_snr_asymptote_bits,
    shannon_bound_bits,
    uniform_disk_rate_bits,
    uniform_interval_rate_bits,
)
from bstag.capacity.curve import capacity_curve_bits, snr_for_rate_db
from bstag.capacity.fading import ergodic_capacity_bits, outage_capacity_bits
from bstag.capacity.impedance import (
    disk_impedance_density,
    normalized_impedance,
    reactance_density,
    resistance_density,
    ring_angle_density,
    ring_in_impedance,
    sample_gamma,
    sample_impedance,
)
from bstag.capacity.loads import passive_capacity, reactive_capacity, resistive_capacity
from bstag.capacity.region import Region
from bstag.capacity.restricted import region_capacity

__all__ = [
    "Region",
    "alphabet",
    "apsk",
    "capacity_curve_bits",
    "disk_impedance_density",
    "entropy_power_bound_bits",
    "ergodic_capacity_bits",
    "high_snr_asymptote_bits",
    "low_snr_asymptote_bits",
    "normalized_impedance",
    "outage_capacity_bits",
    "passive_capacity",
    "reactance_density",
    "reactive_capacity",
    "region_capacity",
    "resistance_density",
    "resistive_capacity",
    "ring_angle_density",
    "ring_in_impedance",
    "sample_gamma",
    "sample_impedance",
    "shannon_bound_bits",
    "snr_for_rate_db",
    "uniform_disk_rate_bits",
    "uniform_interval_rate_bits",
]
