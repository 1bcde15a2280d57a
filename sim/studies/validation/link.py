"""Rates measured from samples: by simulated links here, and by saved runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bstag import capacity
from bstag.capacity.elliptic import elliptic_capacity_bits
from bstag.constellation import NoiseShape
from bstag.constellation.snr import MAX_SNR_DB, MIN_SNR_DB
from bstag.typing import FloatArray
from sim.experiment import run as experiment
from sim.scenario import load_scenario
from sim.studies.comparison import compare
from sim.studies.validation.ledger import STANDARD_ERRORS, Ledger
from sim.studies.validation.result import Measurement

# What the receiver may lose against the alphabet's rate at the true SNR.
IDEAL_LOSS_BITS = 0.02
IMPAIRED_LOSS_BITS = 0.05
AMBIENT_LOSS_BITS = 0.1
# Those hold up to this SNR. Above it the ADC and the pulse's cut band count for more.
_RATED_DB, _LOSS_ABOVE_BITS = 20.0, 0.1

_SYMBOLS = {False: 100_000, True: 1_000_000}  # in a short run and in a full one
# Tolerances grow with the interval, so a link that scored few of its symbols must fail for that.
_WIDEST_INTERVAL_BITS = 0.05
_HALF_WIDTH = 1.96  # of a 95 % interval, in standard errors


def run(ledger: Ledger) -> None:
    """Measure links that should come near the capacities, and the built-in realistic ones."""
    links: list[tuple[str, str, dict[str, Any], tuple[float, ...], float]] = [
        (
            "APSK for each SNR",
            "ideal",
            {"tag.alphabet": "apsk"},
            (-4, 4, 10, 16, 22),
            IDEAL_LOSS_BITS,
        ),
        ("64-PSK", "ideal", {"tag.alphabet": "psk64"}, (14, 24), IDEAL_LOSS_BITS),
        ("Bistatic, real parts", "bistatic", {}, (7, 20), IMPAIRED_LOSS_BITS),
        ("Monostatic, real parts", "monostatic", {}, (13, 25), IMPAIRED_LOSS_BITS),
    ]
    for label, scenario, settings, snrs_db, loss_bits in ledger.steps(links):
        measure(ledger, label, scenario, settings, snrs_db, loss_bits)


def measure(
    ledger: Ledger,
    label: str,
    name: str,
    settings: Mapping[str, Any],
    snrs_db: Sequence[float],
    loss_bits: float = IDEAL_LOSS_BITS,
) -> None:
    """Run a built-in scenario at each SNR, for the plot of the ledger's group, and check it."""
    if not (ledger.measuring and snrs_db):
        return
    as_link = replace(ledger, group="link")
    found: list[Measurement] = []
    for snr_db in snrs_db:
        seed = ledger.seed + len(ledger.measurements) + len(found)
        point = {"channel.snr_db": snr_db, "seed": seed, "symbols": _SYMBOLS[ledger.full]}
        try:
            result = experiment.measure(load_scenario(name, {**settings, **point}))
        except Exception as error:
            as_link.fail(f"{label} at {snr_db:g} dB", error)
            continue
        found.append(
            Measurement.model_validate(
                {**dict(result), "label": label, "group": ledger.group}, from_attributes=True
            )
        )
    if not found:
        return
    ledger.measurements += found
    rates, theory, losses, true_db = np.transpose(
        [
            (m.rate_bits, m.constellation_rate_bits, m.receiver_loss_bits, m.true_snr_db)
            for m in found
        ]
    ).astype(float)
    widths = [m.rate_ci_bits[1] - m.rate_ci_bits[0] for m in found]
    name = f"{label}: width of the interval"
    as_link.check(name, widths, "at most", _WIDEST_INTERVAL_BITS, snr_db=true_db)
    chance = _chance_bits(found)
    as_link.check(
        f"{label}: theory at the measured SNR", rates, "equal", theory, chance, snr_db=true_db
    )
    # The receiver's errors pass for noise, and show only against the true SNR.
    allowed = np.where(true_db < _RATED_DB + 0.01, loss_bits, _LOSS_ABOVE_BITS)
    as_link.check(
        f"{label}: loss at the true SNR", losses, "at most", allowed, chance, snr_db=true_db
    )
    _check_capacity(as_link, label, found)


def read_added(paths: Sequence[str | Path]) -> list[Measurement]:
    """The rates in saved links, sweeps and designs, named by their folders."""
    found = []
    for entry in compare(paths).entries if paths else []:
        for point in [entry.rates] if entry.sweep is None else entry.sweep.points:
            if point is not None and point.rate_bits is not None:
                known = {key: value for key, value in point if value is not None}
                absent = {"source": "design", "rate_ci_bits": (point.rate_bits,) * 2}
                named = {"label": entry.label, "group": "added"}
                found.append(Measurement.model_validate(absent | known | named))
    return found


def check_added(ledger: Ledger, added: Sequence[Measurement]) -> None:
    """No saved rate may exceed its capacity."""
    ledger.measurements += added
    for label in dict.fromkeys(m.label for m in added):
        _check_capacity(ledger, label, [m for m in added if m.label == label])


def _check_capacity(ledger: Ledger, label: str, found: Sequence[Measurement]) -> None:
    """Against the passive load's capacity, computed anew, and the run's own if that is less."""
    snr_db = np.clip([m.snr_db for m in found], MIN_SNR_DB, MAX_SNR_DB)
    limit = np.array(capacity.capacity_curve_bits(snr_db))
    for n, m in enumerate(found):
        # In noise that is not circular and white, a rate can truly exceed that curve.
        if m.circular_capacity_bits not in (None, m.capacity_bits):
            limit[n] = _shaped_capacity_bits(m, limit[n])
    limit = np.minimum(limit, [m.capacity_bits for m in found])
    rates, tolerance = [m.rate_bits for m in found], _chance_bits(found) + 1e-4
    ledger.check(f"{label}: below capacity", rates, "at most", limit, tolerance, snr_db=snr_db)


def _shaped_capacity_bits(measured: Measurement, circular_bits: float) -> float:
    if measured.noise is not None:
        return elliptic_capacity_bits(NoiseShape(measured.noise.covariance))
    # A sweep's point keeps only what the shape adds.
    return circular_bits + measured.capacity_bits - (measured.circular_capacity_bits or 0)


def _chance_bits(found: Sequence[Measurement]) -> FloatArray:
    """How far each rate may lie from its expectation."""
    widths: FloatArray = np.array([m.rate_ci_bits[1] - m.rate_ci_bits[0] for m in found])
    return widths / 2 * STANDARD_ERRORS / _HALF_WIDTH
