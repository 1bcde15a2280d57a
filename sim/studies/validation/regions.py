"""Loads that reach only a part of the disk."""

import numpy as np

from bstag import capacity
from bstag.capacity import Region
from sim.studies.validation.ledger import Ledger

_QUALITY = 10  # the paper does not state it; this value gives its figures
# For each Δ: the area lost in percent and the loss in bits, as printed, each with one last digit.
_PUBLISHED = {
    0.05: ((61.2, 0.1), (1.36, 0.01)),
    0.25: ((11.0, 0.1), (0.168, 0.001)),
    0.50: ((3.85, 0.01), (0.0566, 0.0001)),
}
_WIDTH_BITS = 0.02
_OUTLINE_POINTS = 400


def run(ledger: Ledger) -> None:
    """Check the paper's tuning ranges, and bracket their capacities."""
    snr_db = np.arange(-5, 30.1, 2.5) if ledger.full else np.arange(0, 21, 5)
    passive = capacity.passive_capacity(snr_db)
    for delta, (area, loss) in ledger.steps(list(_PUBLISHED.items())):
        region, label = Region.tuning_range(_QUALITY, delta), f"Δ = {100 * delta:g} %"
        ledger.check(f"{label}: area lost", 100 * region.lost_fraction, "equal", *area, unit="%")
        ledger.check(f"{label}: loss at a high SNR", region.high_snr_loss_bits, "equal", *loss)
        results, floor = capacity.region_capacity(region, snr_db), region.lower_bound_bits(snr_db)
        rates = results.capacity_bits
        ledger.check(f"{label}: the paper's lower bound", rates, "at least", floor, snr_db=snr_db)
        name = f"{label}: width of the capacity's bracket"
        ledger.check(name, results.gap_bits, "equal", 0, _WIDTH_BITS, snr_db=snr_db)
        ledger.plot(
            "region-capacity",
            label,
            snr_db=snr_db,
            capacity_bits=rates,
            upper_bound_bits=results.upper_bound_bits,
            area_bound_bits=floor,
            passive_bits=passive.capacity_bits,
            high_snr_loss_bits=region.high_snr_loss_bits,
        )
        outline = region.outlines[0][:: max(1, region.outlines[0].size // _OUTLINE_POINTS)]
        ledger.plot("regions", label, gamma_re=outline.real, gamma_im=outline.imag)

    # A square is two resistive loads of half the power, so its capacity is known exactly.
    square = capacity.region_capacity(Region([1, 1j, -1, -1j]), 15)
    exact = 2 * capacity.resistive_capacity(15 - 10 * np.log10(2)).capacity_bits
    inside = np.clip(exact, square.capacity_bits, square.upper_bound_bits)
    ledger.check("A square's bracket holds 2·R_res(ρ/2)", inside, "equal", exact, 1e-6, snr_db=15)

    triangle = Region(np.exp(2j * np.pi * np.arange(3) / 3))
    slope = capacity.region_capacity(triangle, -40).capacity_bits / 1e-4
    name = "A triangle's low-SNR slope follows its enclosing circle"
    ledger.check(name, slope, "equal", triangle.low_snr_slope_bits, 1e-3, snr_db=-40)
    ledger.correct(
        "At a low SNR a region's capacity follows the radius of its smallest enclosing circle. "
        "The paper uses half the diameter, which is right only if two points span that circle: "
        f"an equilateral triangle carries {slope * np.log(2) / 0.75:.2f} times as much."
    )
