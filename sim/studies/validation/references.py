"""The figures that results are compared with."""

from importlib.resources import files

import numpy as np

from bstag.typing import ComplexArray, FloatArray

CITATION = (
    "G. Dumphart, J. Sager and A. Wittneben, “Load Modulation for Backscatter Communication: "
    "Channel Capacity and Near-Capacity Schemes”, IEEE Transactions on Wireless Communications, "
    "2023, doi:10.1109/TWC.2023.3313110"
)

# The published curves carry an integration error of their own, which reaches 0.0018 bit.
PUBLISHED_TOLERANCE_BITS = 2e-3
EXACT_TOLERANCE_BITS = 1e-6


def published(column: str) -> tuple[FloatArray, FloatArray]:
    """The SNRs and rates of one of the paper's curves."""
    return _column("published_rates.csv", column)


def published_at(column: str, snr_db: float) -> float:
    """One point of one of the paper's curves."""
    snrs_db, rates_bits = published(column)
    return float(rates_bits[snrs_db == snr_db].item())


def exact(column: str) -> tuple[FloatArray, FloatArray]:
    """The SNRs and rates of one column of the independent table."""
    return _column("exact_rates.csv", column)


def published_apsk64() -> ComplexArray:
    """The points of the paper's 64-APSK."""
    table = _table("published_apsk64.csv")
    return np.asarray(table["gamma_re"] + 1j * table["gamma_im"])


def _column(name: str, column: str) -> tuple[FloatArray, FloatArray]:
    table = _table(name)
    given = ~np.isnan(table[column])
    return table["snr_db"][given], table[column][given]


def _table(name: str) -> dict[str, FloatArray]:
    header, *rows = (files(__package__) / "reference" / name).read_text("utf-8").splitlines()
    return dict(zip(header.split(","), np.genfromtxt(rows, delimiter=",").T, strict=True))
