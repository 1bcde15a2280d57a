"""A file as the states that carry it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bstag.coding import CodingSettings, design_file_code
from bstag.coding.descriptor import describe
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.errors import InputError
from bstag.typing import IntArray
from sim.transmission.reception import Reception

MAX_PAYLOAD_BYTES = 10**8
LOSS_ALLOWANCE = 2
"""A code allows for so many times the share of symbols that the trial lost."""
_MOST_ERASURES = 0.9

LEAST_SYMBOLS = 1024
"""The receiver needs about this many to find the tag's clock and gain."""
# With few pilots the receiver loses more, at worst about 0.7 dB on 4,000 symbols. This, over the
# number of symbols, is added to the margin.
_SETTLING_DB_SYMBOLS = 3000.0

_NAME_BYTES = 200  # file systems allow 255, and a suffix may follow


@dataclass(frozen=True, eq=False)
class Encoded:
    """A file, ready to be framed and sent."""

    states: IntArray
    """The data symbols, without pilots."""
    constellation: Constellation
    """The alphabet with the probabilities that the code gives it."""
    descriptor: dict[str, Any]
    """What a `Collector` needs, ready for JSON. Of the file it has only the name and the size."""


def file_bytes(path: str | Path) -> int:
    """The size of a file that is not too large to send."""
    if (size := Path(path).stat().st_size) > MAX_PAYLOAD_BYTES:
        raise InputError(f"{path} is above the limit of {MAX_PAYLOAD_BYTES:,} bytes; split it")
    return size


def encode(
    data: bytes,
    name: str,
    constellation: Constellation,
    reception: Reception,
    settings: CodingSettings,
) -> Encoded:
    """Build a code for this file, these states and this link, and encode the file with it."""
    seen, snr_db = reception.seen(constellation), reception.snr_db
    symbols = max(8 * len(data) / max(alphabet_rate_bits(seen, snr_db), 1e-9), LEAST_SYMBOLS)
    harsher = {
        "margin_db": settings.margin_db + _SETTLING_DB_SYMBOLS / symbols,
        "erasure_share": min(
            settings.erasure_share + LOSS_ALLOWANCE * reception.lost_share, _MOST_ERASURES
        ),
    }
    code = design_file_code(
        len(data),
        seen,
        snr_db,
        settings.model_copy(update=harsher),
        power_gains=reception.power_gains,
        least_symbols=LEAST_SYMBOLS,
    )
    sent = constellation.with_probabilities(code.probabilities(len(constellation)))
    notes = {"name": safe_name(name), "design_snr_db": float(snr_db)}
    return Encoded(code.encode(data), sent, describe(code) | notes)


def safe_name(name: str) -> str:
    r"""A file name that stays inside its folder, and that every system accepts.

    >>> safe_name(r"..\photos\tag: 1.png"), safe_name(".."), safe_name("nul.txt")
    ('tag_ 1.png', 'payload', '_nul.txt')
    """
    name = re.split(r"[/\\]", name)[-1]
    name = "".join(c if c.isprintable() and c not in '<>:"|?*' else "_" for c in name)
    name = name.encode()[-_NAME_BYTES:].decode(errors="ignore").strip().rstrip(". ")
    if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", name):
        return f"_{name}"
    return name or "payload"
