"""A file as the states that carry it."""

import re
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from bstag.coding import CodingSettings, design_file_code
from bstag.coding.descriptor import describe
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.typing import IntArray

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


def encode(
    data: bytes,
    name: str,
    constellation: Constellation,
    snr_db: float,
    settings: CodingSettings,
    power_gains: ArrayLike = 1.0,
) -> Encoded:
    """Build a code for this file, alphabet and SNR, and encode the file with it.

    ``power_gains`` is a sample of a², where an ambient source or fading makes it vary.
    """
    design_snr_db = snr_db if settings.design_snr_db is None else settings.design_snr_db
    rate_bits = max(alphabet_rate_bits(constellation, design_snr_db), 1e-9)
    symbols = max(8 * len(data) / rate_bits, LEAST_SYMBOLS)
    margin_db = settings.margin_db + _SETTLING_DB_SYMBOLS / symbols
    settings = settings.model_copy(update={"margin_db": margin_db})
    code = design_file_code(
        len(data),
        constellation,
        snr_db,
        settings,
        power_gains=power_gains,
        least_symbols=LEAST_SYMBOLS,
    )
    probabilities = code.probabilities(len(constellation))
    sent = Constellation(constellation.gamma, probabilities, constellation.name, measured=True)
    notes = {"name": safe_name(name), "design_snr_db": float(design_snr_db)}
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
