"""APSK on the rings that achieve capacity, and constellations by name."""

import re
from pathlib import Path

import numpy as np

from bstag.capacity.loads import best_rings, passive_capacity
from bstag.constellation.families import checked_size, psk, qam
from bstag.constellation.model import Constellation
from bstag.constellation.shaping import optimal_probabilities
from bstag.constellation.snr import one_snr_db
from bstag.errors import InputError
from bstag.files.tables import read_gamma_csv

_MAX_RINGS = 32  # 4·32² points
# This far above its natural SNR an APSK nears its entropy, and ring theory says no more about it.
_SATURATION_DB = 6.0
_INNERMOST_RATIO = 0.2  # of the next radius: four points at the very centre would be one state
_NAME = re.compile(
    r"(?:(?P<before>\d{1,9})-?)?(?P<family>apsk|psk|qam)-?(?P<after>\d{1,9})?"
    r"(?:@(?P<snr>[-+]?(?:\d+\.?\d*|\.\d+))(?:db)?)?"
)
_ALIASES = {"bpsk": "psk2", "qpsk": "psk4"}


def apsk(size: int | None = None, design_snr_db: float | None = None) -> Constellation:
    """The APSK of Dumphart, Sager and Wittneben: 4K² points on K rings.

    Ring k, counted from the rim, holds 8(K − k) + 4 points and shares its probability equally
    among them. Radii and probabilities are those of the best K rings at the design SNR.
    Without a size, K is the number of rings that achieve capacity. Without a design SNR, it is
    15 dB + 20·log₁₀(K/4), which gives the paper's 15 dB for 64 points and 21 dB for 256.
    If the design SNR has use for fewer than K rings, the points are those of that natural SNR,
    with the probabilities that are best at the design SNR. A design SNR more than 6 dB above the
    natural one counts as 6 dB above. An innermost ring at the centre is widened to a fifth of the
    next, so that its four states differ.

    Args:
        size: The number of states: 4, 16, 36, 64 and so on.
        design_snr_db: The SNR in dB for which the rings are chosen.

    Returns:
        The constellation, with its probabilities.

    Examples:
        >>> len(apsk(design_snr_db=15)), apsk(256).name
        (64, 'apsk256@21')
    """
    if design_snr_db is not None:
        design_snr_db = one_snr_db(design_snr_db)
    if size is not None:
        rings = round(np.sqrt(checked_size(size, "APSK") / 4))
        if size != 4 * rings**2:
            raise InputError(f"there is no {size}-APSK; give 4·K² points: 4, 16, 36, 64, 100, …")
    elif design_snr_db is not None:
        rings = min(passive_capacity(design_snr_db).radii.size, _MAX_RINGS)
    else:
        raise InputError("APSK needs a size or a design SNR, as in apsk64 or apsk@15")
    natural_db = round(15 + 20 * float(np.log10(rings / 4)), 1)
    snr_db = natural_db if design_snr_db is None else design_snr_db
    ring_db = min(snr_db, natural_db + _SATURATION_DB)
    too_many = snr_db < natural_db and passive_capacity(snr_db).radii.size < rings
    radii, shares = best_rings(rings, natural_db if too_many else ring_db)
    if rings > 1:
        radii[-1] = max(radii[-1], _INNERMOST_RATIO * radii[-2])
    counts = 8 * np.arange(rings)[::-1] + 4
    turns = [(np.arange(count) + (k + 1) % 2 / 2) / count for k, count in enumerate(counts)]
    result = Constellation(
        np.repeat(radii, counts) * np.exp(2j * np.pi * np.concatenate(turns)),
        np.repeat(shares / counts, counts),
        f"apsk{counts.sum()}@{snr_db:g}",
    )
    return optimal_probabilities(result, snr_db) if too_many else result


def is_alphabet_name(text: str) -> bool:
    """Whether the text has the form of a name such as ``psk16``, rather than of a path."""
    return _parse(text) is not None


def alphabet(name: str | Path, snr_db: float | None = None) -> Constellation:
    """A constellation by its name (``psk16``, ``qam256``, ``apsk64@15``) or from a CSV.

    Args:
        name: The name, or the path of a CSV with the columns ``gamma_re``, ``gamma_im`` and,
            optionally, ``probability``.
        snr_db: The design SNR in dB of an APSK whose name gives none.

    Returns:
        The constellation, with equal probabilities where the name or the file gives none.

    Examples:
        >>> len(alphabet("16-QAM")), alphabet("apsk", snr_db=10).name
        (16, 'apsk16@10')
    """
    match = _parse(name) if isinstance(name, str) else None
    if match is None:
        return _from_csv(Path(name))
    digits = match["before"] or match["after"]
    size = None if digits is None else int(digits)
    if match["family"] == "apsk":
        return apsk(size, snr_db if match["snr"] is None else float(match["snr"]))
    if size is None or match["snr"] is not None:
        family = match["family"]
        raise InputError(f"{name!r}: {family.upper()} takes a size and no SNR, as in {family}16")
    return psk(size) if match["family"] == "psk" else qam(size)


def _parse(text: str) -> re.Match[str] | None:
    name = text.lower().replace(" ", "")
    match = _NAME.fullmatch(_ALIASES.get(name, name))
    return None if match is None or (match["before"] and match["after"]) else match


def _from_csv(path: Path) -> Constellation:
    if not path.suffix and not path.exists():
        raise InputError(
            f"{str(path)!r} is neither an alphabet nor a file; "
            "give a name such as psk16, qam256, apsk64@15 or apsk@20, or a CSV of states"
        )
    gamma, probabilities = read_gamma_csv(path)
    try:
        return Constellation(gamma, probabilities, path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
