"""The three capacities, their bounds and their asymptotes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bstag import capacity
from bstag.capacity.loads import Capacities, ring_divergence_bits
from sim.studies.validation import references
from sim.studies.validation.ledger import Ledger

GAP_BITS = 1e-6
_TABLE_DB = (-12, 0, 10, 15, 20, 28)
_CERTIFICATE_DB = (4, 10, 15)
_AUTHORS_TABLE_AT_40_DB_BITS = 11.8711  # in github.com/GrDu/BackscatterAtCapacity


def run(ledger: Ledger) -> None:
    """Check the capacities against the paper, an independent table and their own bounds."""
    solvers: dict[str, Callable[[Any], Capacities[Any]]] = {
        "passive": capacity.passive_capacity,
        "reactive": capacity.reactive_capacity,
        "resistive": capacity.resistive_capacity,
    }
    snr_db = np.r_[-30 : 40 : 0.1 if ledger.full else 1, 40:101:10]
    rates = {}
    for load, solve in ledger.steps(list(solvers.items())):
        label, results = f"{load.capitalize()} load", solve(snr_db)
        rates[load] = results.capacity_bits
        ours = solve(references.published(load)[0]).capacity_bits
        ledger.check_published("capacity", label, load, ours)
        _check_exact(ledger, label, load, solve)
        name = f"{label}: the dual bound less the rate"
        ledger.check(name, results.gap_bits, "equal", 0, GAP_BITS, snr_db=snr_db)
        ledger.plot("gaps", label, snr_db=snr_db, gap_bits=results.gap_bits)

    disk = capacity.uniform_disk_rate_bits
    ours = disk(references.published("uniform_disk")[0])
    ledger.check_published("capacity", "Uniform disk", "uniform_disk", ours)
    at_db, table = references.exact("uniform_disk")
    name = "Uniform disk: the independent table"
    ledger.check(name, disk(at_db), "equal", table, references.EXACT_TOLERANCE_BITS, snr_db=at_db)

    chain = {
        "log₂(1 + ρ/e)": capacity.entropy_power_bound_bits(snr_db),
        "R_ud": disk(snr_db),
        "R_max": rates["passive"],
        "log₂(1 + ρ)": capacity.shannon_bound_bits(snr_db),
        "½·log₂(1 + 4ρ/(πe))": capacity.entropy_power_bound_bits(snr_db, "resistive"),
        "R_res": rates["resistive"],
        "R_psk": rates["reactive"],
        "2·R_res": 2 * rates["resistive"],
    }
    for low, high in (
        ("log₂(1 + ρ/e)", "R_ud"),
        ("R_ud", "R_max"),
        ("R_max", "log₂(1 + ρ)"),
        ("½·log₂(1 + 4ρ/(πe))", "R_res"),
        ("R_res", "R_psk"),
        ("R_psk", "R_max"),
        ("R_max", "2·R_res"),
    ):
        ledger.check(f"{low} ≤ {high}", chain[low], "at most", chain[high], 1e-12, snr_db=snr_db)
    _check_asymptotes(ledger)
    _keep_certificates(ledger)


def _check_exact(
    ledger: Ledger, label: str, load: str, solve: Callable[[Any], Capacities[Any]]
) -> None:
    columns = (load, load) if load == "reactive" else (f"{load}_low", f"{load}_high")
    (snr_db, low), (_, high) = map(references.exact, columns)
    ours = solve(snr_db).capacity_bits
    name, tolerance = f"{label}: the independent table", references.EXACT_TOLERANCE_BITS
    ledger.check(name, ours, "equal", np.clip(ours, low, high), tolerance, snr_db=snr_db)


def _check_asymptotes(ledger: Ledger) -> None:
    low = capacity.passive_capacity(-40).capacity_bits
    for name, ratio, expected in (
        ("Low SNR: R_max over ρ·log₂ e", low / capacity.low_snr_asymptote_bits(-40), 1),
        ("Low SNR: R_ud over R_max", capacity.uniform_disk_rate_bits(-40) / low, 0.5),
    ):
        ledger.check(name, ratio, "equal", expected, 1e-4, unit="", snr_db=-40)
    for name, rate_bits, load in (
        ("R_max nears log₂(ρ/e)", capacity.passive_capacity(80).capacity_bits, "passive"),
        ("R_psk nears ½·log₂(4πρ/e)", capacity.reactive_capacity(80).capacity_bits, "reactive"),
        ("R_res nears ½·log₂(4ρ/(πe))", capacity.resistive_capacity(80).capacity_bits, "resistive"),
    ):
        asymptote = capacity.high_snr_asymptote_bits(80, load)
        ledger.check(f"High SNR: {name}", rate_bits, "equal", asymptote, 1e-3, snr_db=80)
    gain_db = capacity.snr_for_rate_db(12, "resistive") - capacity.snr_for_rate_db(12, "reactive")
    ledger.check("High SNR: a reactive load's gain of π²", gain_db, "equal", 9.94, 0.01, unit="dB")

    snr_db = np.arange(-12, 28.1, 0.5)
    for label, bound_bits in {
        "shannon": capacity.shannon_bound_bits(snr_db),
        "entropy-power": capacity.entropy_power_bound_bits(snr_db),
        "resistive-entropy-power": capacity.entropy_power_bound_bits(snr_db, "resistive"),
        "reactive-asymptote": capacity.high_snr_asymptote_bits(snr_db, "reactive"),
    }.items():
        ledger.plot("bounds", label, snr_db=snr_db, rate_bits=bound_bits)


def _keep_certificates(ledger: Ledger) -> None:
    radii = np.linspace(0, 1, 201)
    for result in capacity.passive_capacity(_CERTIFICATE_DB):
        excess = ring_divergence_bits(result, radii) - result.capacity_bits
        label = f"{result.snr_db:g} dB"
        ledger.plot("certificate", label, radius=radii, excess_bits=excess)
        ledger.plot("certificate-rings", label, radius=result.radii, excess_bits=0)

    results = capacity.passive_capacity([*_TABLE_DB, 40])
    published = [references.published_at("passive", snr_db) for snr_db in _TABLE_DB]
    shortfall = results.capacity_bits - [*published, _AUTHORS_TABLE_AT_40_DB_BITS]
    ledger.plot(
        "brackets",
        "Passive load",
        snr_db=results.snr_db,
        published_bits=results.capacity_bits - shortfall,
        capacity_bits=results.capacity_bits,
        upper_bound_bits=results.upper_bound_bits,
    )
    ledger.correct(
        f"The published capacity is low: by {shortfall[0]:.4f} bit at −12 dB, {shortfall[1]:.4f} "
        f"at 0 dB and {shortfall[4]:.4f} at 20 dB. The table in the authors' later code is "
        f"{shortfall[-1]:.3f} bit low at 40 dB. The rings found here achieve more than those "
        "values, and the dual bound shows that nothing achieves more than the rings."
    )
