"""Ambient sources and fading."""

import numpy as np

from bstag import capacity
from bstag.constellation import qam
from bstag.typing import ComplexArray
from sim.studies.validation import link
from sim.studies.validation.ledger import STANDARD_ERRORS, Ledger

_SNR_DB = 15
_OUTAGE = 0.1
_SOURCES = {"Gaussian": "gaussian", "64-QAM": "qam64", "16-QAM": "qam16"}
_RICE_FACTORS = {"Rayleigh": 0.0, "Rice, K = 3": 3.0, "Rice, K = 10": 10.0}
_MEASURED = {"PSK": "ambient-psk", "16-QAM": "ambient-qam", "OFDM": "ambient-ofdm"}


def run(ledger: Ledger) -> None:
    """Check the paper's statements on ambient sources, and the averages against Monte Carlo."""
    rng, count = ledger.rng(), 500_000 if ledger.full else 50_000
    snr_db, lengths = np.arange(-10, 30.1), 2 ** np.arange(9)
    plain = capacity.passive_capacity(snr_db).capacity_bits
    steady = capacity.ergodic_capacity_bits(snr_db, "psk8")
    ledger.check("A PSK source costs nothing", steady, "equal", plain, 1e-4, snr_db=snr_db)
    ledger.plot("ergodic", "Constant envelope", snr_db=snr_db, rate_bits=steady)

    limit = capacity.passive_capacity(_SNR_DB).capacity_bits
    for label, source in _SOURCES.items():
        rates = capacity.ergodic_capacity_bits(snr_db, source)
        ledger.plot("ergodic", f"{label}, N_A = 1", snr_db=snr_db, rate_bits=rates)
        ledger.check(f"{label} source: Jensen's bound", rates, "at most", plain, snr_db=snr_db)
        ratio = capacity.ergodic_capacity_bits(-40, source) / capacity.low_snr_asymptote_bits(-40)
        ledger.check(f"{label} source: over ρ·log₂ e", ratio, "equal", 1, 1e-3, unit="", snr_db=-40)
        by_length = np.array(
            [capacity.ergodic_capacity_bits(_SNR_DB, source, int(n)) for n in lengths]
        )
        ledger.plot("spreading", label, source_symbols=lengths, loss_bits=limit - by_length)
        name = f"{label} source: N_A = {lengths[-1]} nears R_max"
        ledger.check(name, by_length[-1], "equal", limit, 5e-3, snr_db=_SNR_DB)

        gains = np.mean(np.abs(_source_symbols(source, (count, 4), rng)) ** 2, axis=1)
        samples = capacity.capacity_curve_bits(_SNR_DB + 10 * np.log10(gains))
        ledger.check_mean(f"{label} source, N_A = 4: Monte Carlo", by_length[2], samples, _SNR_DB)

    for label, factor in _RICE_FACTORS.items():
        rates = np.asarray(capacity.outage_capacity_bits(snr_db, _OUTAGE, factor))
        ledger.plot("outage", label, snr_db=snr_db, rate_bits=rates, outage_probability=_OUTAGE)
        gains = np.abs(np.sqrt(factor) + _source_symbols("gaussian", (count,), rng)) ** 2
        faded = capacity.capacity_curve_bits(_SNR_DB + 10 * np.log10(gains / (1 + factor)))
        failures = np.mean(faded < capacity.outage_capacity_bits(_SNR_DB, _OUTAGE, factor))
        tolerance = STANDARD_ERRORS * np.sqrt(_OUTAGE * (1 - _OUTAGE) / count)
        name = f"{label}: how often the outage capacity fails"
        ledger.check(name, failures, "equal", _OUTAGE, tolerance, unit="", snr_db=_SNR_DB)

    for number, (label, scenario) in enumerate(ledger.steps(list(_MEASURED.items()), 0.05, 1)):
        settings = {"tag": {"alphabet": "apsk64"}}
        at_db = (6 + 3 * number, 15 + 3 * number)
        link.measure(ledger, f"{label} source", scenario, settings, at_db, link.AMBIENT_LOSS_BITS)


def _source_symbols(source: str, shape: tuple[int, ...], rng: np.random.Generator) -> ComplexArray:
    """Symbols of unit mean power."""
    if source == "gaussian":
        return np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2))
    points = qam(int(source.removeprefix("qam"))).gamma
    return np.asarray(rng.choice(points, shape) / np.sqrt(np.mean(np.abs(points) ** 2)))
