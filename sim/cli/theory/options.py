"""The options of ``capacity`` and ``rate``, and the reading of their values."""

import re
from pathlib import Path
from typing import Annotated

import typer

from bstag.errors import InputError

MAX_SNRS = 2000
MAX_SAMPLES = 1_000_000

Snr = Annotated[
    str | None,
    typer.Option(
        "--snr-db",
        metavar="X",
        help="The SNR of one symbol at |Γ| = 1, in dB. 0:20:5 or 0,10,20 gives several.",
    ),
]
RateBits = Annotated[
    float | None, typer.Option("--rate-bits", metavar="R", help="Find the SNR that this needs.")
]
Impedance = Annotated[
    bool,
    typer.Option(
        "--impedance", help="Give the input as impedances z, in units of the antenna's resistance."
    ),
]
Samples = Annotated[
    int | None,
    typer.Option(
        "--samples", metavar="N", min=1, max=MAX_SAMPLES, help="Draw N values of Γ and z."
    ),
]


def parse_snrs(text: str | None, rate_bits: float | None, samples: int | None) -> list[float]:
    """The SNRs of ``--snr-db``; none if the rate is to decide the SNR.

    >>> parse_snrs("-5:5:5", None, None), parse_snrs("15 dB", None, None)
    ([-5.0, 0.0, 5.0], [15.0])
    """
    from bstag.constellation.snr import checked_snr_db

    if text is None:
        if rate_bits is None:
            raise InputError("give --snr-db X, or --rate-bits R for the SNR that a rate needs")
        return []
    try:
        values = [float(text)]
    except ValueError:
        from sim.studies.sweep.values import parse_values

        values = parse_values("snr_db", text)
    if not all(type(value) in (int, float) for value in values):
        raise InputError(f"--snr-db {text} is not in dB; write it like 15, 0:20:5 or 0,10,20")
    if len(values) > MAX_SNRS:
        raise InputError(f"{len(values):,} SNRs are more than {MAX_SNRS:,}; take larger steps")
    if samples and len(values) > 1:
        raise InputError("--samples draws from one input; give one SNR")
    return [float(value) for value in checked_snr_db(values)]


def parse_span(option: str, text: str) -> tuple[float, float]:
    """The ends of ``LEAST:GREATEST``. One number is both, and an end may be ``inf``.

    >>> parse_span("--reactance", "-inf:0"), parse_span("--resistance", "0.5")
    ((-inf, 0.0), (0.5, 0.5))
    """
    try:
        least, *rest = map(float, text.replace("−", "-").split(":"))
        (greatest,) = rest or [least]
    except ValueError:
        raise InputError(f"{option} {text} is not LEAST:GREATEST, as in 0:5 or 1:inf") from None
    return least, greatest


def read_power_gains(path: Path) -> list[float]:
    """The numbers in a text file of one column or one row, which may have a heading."""
    from bstag.files.tables import is_blank_or_comment
    from bstag.files.text import read_text

    lines = [line for line in read_text(path).splitlines() if not is_blank_or_comment(line)]
    if lines and not re.match(r'[\s"]*[-+.,]*\d', lines[0]):
        del lines[0]
    # Where no number has a point, a line's only comma is a decimal one.
    decimal_comma = not any("." in line or line.count(",") > 1 for line in lines)
    rows = [re.findall(r'[^\s;"]+' if decimal_comma else r'[^\s,;"]+', line) for line in lines]
    try:
        if not rows or (len(rows) > 1 and max(map(len, rows)) > 1):
            raise ValueError
        return [float(cell.replace(",", ".")) for row in rows for cell in row]
    except ValueError:
        raise InputError(f"{path} is not a list of gains; give one value of |a|² a line") from None
