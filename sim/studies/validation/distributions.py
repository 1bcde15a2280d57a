"""The inputs that achieve capacity, in Γ and as impedances."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import brentq
from scipy.special import i0e

from bstag import capacity
from bstag.typing import FloatArray
from sim.studies.validation.ledger import Ledger

SHOWN_DB = (4, 12, 18, 24)
_FALSE_ALARM = 1e-7  # the chance that a right density fails its check


def run(ledger: Ledger) -> None:
    """Follow the rings over the SNR, and check the impedance laws against samples."""
    snr_db = np.arange(0, 24.01, 0.05 if ledger.full else 0.1)
    rings = [capacity.passive_capacity(value) for value in ledger.steps(snr_db.tolist(), 0, 0.7)]
    for k in range(max(result.radii.size for result in rings)):
        rows = [(r.snr_db, r.radii[k], r.probabilities[k]) for r in rings if r.radii.size > k]
        at_db, radii, probabilities = np.transpose(rows)
        ledger.plot("rings", f"Ring {k + 1}", snr_db=at_db, radius=radii, probability=probabilities)
    points = list(capacity.resistive_capacity(snr_db[::2]))
    ledger.plot(
        "mass-points",
        "Resistive load",
        snr_db=np.concatenate([np.full(result.points.size, result.snr_db) for result in points]),
        gamma_re=np.concatenate([result.points for result in points]),
        probability=np.concatenate([result.probabilities for result in points]),
    )
    for result in capacity.passive_capacity(SHOWN_DB):
        label = f"{result.snr_db:g} dB"
        ledger.plot("inputs", label, radius=result.radii, probability=result.probabilities)

    _check_birth(ledger)
    counts = [result.radii.size for result in rings]
    ledger.check(
        "No ring is lost as the SNR grows",
        np.diff(counts),
        "at least",
        0,
        unit="",
        snr_db=snr_db[1:],
    )
    count = capacity.passive_capacity(15).radii.size
    ledger.check("Rings of the paper's 64-APSK", count, "equal", 4, unit="", snr_db=15)
    _check_ring_densities(ledger)
    _check_impedances(ledger)


def _check_birth(ledger: Ledger) -> None:
    low_db, high_db = 4.0, 6.0
    while high_db - low_db > 1e-5:
        middle_db = (low_db + high_db) / 2
        alone = capacity.passive_capacity(middle_db).radii.size == 1
        low_db, high_db = (middle_db, high_db) if alone else (low_db, middle_db)
    name, root = "The second ring's birth", brentq(_centre_less_rim, 2, 4)
    ledger.check(f"{name}: the paper's SNR", high_db, "equal", 4.8, 0.1, unit="dB")
    ledger.check(f"{name}: ρ by quadrature", 10 ** (high_db / 10), "equal", root, 1e-4, unit="")
    ledger.correct(
        f"The second ring is born at ρ = {root:.4f}, not at the 3.011 that the paper quotes. "
        f"The difference is {10 * np.log10(3.011 / root):.3f} dB."
    )


def _centre_less_rim(rho: float) -> float:
    """D at Γ = 0 less D at |Γ| = 1, for the rim alone, without the capacity package."""

    def log_density(b: float, radius: float) -> float:
        return float(np.log(rho / np.pi * i0e(2 * rho * radius * b)) - rho * (b - radius) ** 2)

    def integrand(b: float) -> float:
        rim = log_density(b, 1)
        return float(2 * np.pi * b * (np.exp(rim) - np.exp(log_density(b, 0))) * rim)

    return quad(integrand, 0, 8)[0]


def _check_ring_densities(ledger: Ledger) -> None:
    result = capacity.passive_capacity(80)
    density = result.probabilities[:3] / result.radii[:3]
    ratios = density[1:] / density[0]
    for name, ratio, conjecture in zip(
        ("λ₂/λ₁: 2/3", "λ₃/λ₁: 1/√3"), ratios, (2 / 3, 3**-0.5), strict=True
    ):
        title = f"The paper's conjecture for {name}"
        ledger.check(title, ratio, "equal", conjecture, 0.01, unit="", snr_db=80)
    ledger.correct(
        "The paper conjectures that the densities λ along the second and third ring tend to 2/3 "
        f"and 1/√3 = 0.577 of the rim's. That is near, but at 80 dB they are {ratios[0]:.3f} and "
        f"{ratios[1]:.3f}."
    )


def _check_impedances(ledger: Ledger) -> None:
    rng, count = ledger.rng(), 2_000_000 if ledger.full else 200_000

    def compare(
        label: str,
        samples: FloatArray,
        density: Callable[[FloatArray], FloatArray],
        span: tuple[float, float],
    ) -> None:
        grid = np.linspace(*span, 1201)
        values = density(grid)
        counts = np.histogram(samples, grid)[0] / samples.size
        distance = np.abs(np.cumsum(counts) - cumulative_trapezoid(values, grid)).max()
        # Dvoretzky, Kiefer and Wolfowitz's bound, once for each end of an interval.
        tolerance = 2 * np.sqrt(np.log(2 / _FALSE_ALARM) / (2 * samples.size))
        ledger.check(f"{label}: CDF against samples", distance, "equal", 0, tolerance, unit="")
        sampled = counts.reshape(-1, 40).mean(axis=1) / (grid[1] - grid[0])
        ledger.plot("laws", label, value=grid[::10], density=values[::10])
        ledger.plot("histograms", label, value=grid[20::40], density=sampled)

    reactances = capacity.sample_impedance("circle", count, rng).imag
    compare("Cauchy law of x", reactances, capacity.reactance_density, (-5, 5))
    resistances = capacity.sample_impedance("interval", count, rng).real
    compare("Lomax law of r", resistances, capacity.resistance_density, (0, 5))

    radius = capacity.passive_capacity(12).radii[1]
    centre, size = capacity.ring_in_impedance(radius)
    around = (
        capacity.normalized_impedance(radius * capacity.sample_gamma("circle", count, rng)) - centre
    )
    ledger.check("A ring's radius as a circle in z", np.abs(around), "equal", size, 1e-9, unit="")
    compare(
        "Angle β on a ring",
        np.angle(-around) + np.pi,
        lambda b: capacity.ring_angle_density(b, radius),
        (0, 2 * np.pi),
    )

    x = np.sinh(np.linspace(-7, 7, 801))
    compare(
        "Uniform disk, law of r",
        capacity.sample_impedance("disk", count, rng).real,
        lambda r: np.asarray(np.trapezoid(capacity.disk_impedance_density(r[:, None] + 1j * x), x)),
        (0, 5),
    )
    ledger.correct(
        "In the appendix on impedances, the denominator of [r, x] is 1 + a² − 2a·cos θ; it is "
        "printed with a plus. The angle β on a ring does have a density in closed form, "
        "(1 − a²)/(2π·(1 + 2a·cos β + a²)), and the uniform disk has 4/(π·|z + 1|⁴)."
    )
