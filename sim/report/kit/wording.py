"""Numbers, keys and sources as a reader sees them."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from bstag.files.units import format_quantity

RATE_LABEL = "Rate (bit/symbol)"
SNR_LABEL = "SNR ρ at |Γ| = 1 (dB)"
SNR_LIMITS_DB = (-60, 100)  # within which a capacity curve can be drawn
CAPACITY_NAMES = {
    "passive": "Capacity",
    "real": "Real-channel capacity",
    "ergodic": "Ergodic capacity",
}
CONSTELLATION = "Constellation"
PROTOCOL_NAMES = {"gen2": "EPC Gen2", "nfc": "NFC"}

ABOVE_CAPACITY = (
    "The measured SNR is then too low to compare with: the tag's states lie further apart than "
    "was assumed, or the noise is not steady and Gaussian."
)
_CHANCE = 2.5  # times the 95 % interval's half, or five standard errors

# A key ends in its unit.
_UNITS = {
    "bits": "bit",
    "bps": "bit/s",
    "db": "dB",
    "dbc": "dBc",
    "dbfs": "dBFS",
    "dbi": "dBi",
    "dbm": "dBm",
    "deg": "°",
    "hz": "Hz",
    "m": "m",
    "ohm": "Ω",
    "ppm": "ppm",
    "rad": "rad",
    "s": "s",
}
PREFIXED_UNITS = ("Hz", "Bd", "S/s", "s", "bit/s")
_ACRONYMS = {word.lower(): word for word in ("SNR", "IQ", "DC", "ADC", "TX", "RX", "MRC", "OFDM")}

_SOURCES = {
    "simulation": "The samples came from a simulation: no radio and no tag took part.",
    "virtual-bench": (
        "The samples came from the virtual bench, which emulates the radio and the board: "
        "no physical hardware took part."
    ),
    "hardware": "The samples came from a radio on a bench.",
    "recording": "The samples came from a recording.",
}


def origin(sources: Iterable[str]) -> str:
    """One sentence on where the samples of one or several results came from."""
    distinct = list(dict.fromkeys(sources))
    if len(distinct) > 1:
        return f"The samples came from different sources: {listing(distinct)}."
    return _SOURCES[distinct[0]] if distinct else ""


def unused_sections(scenario: Mapping[str, Any] | None, *, coded: bool = False) -> list[str]:
    """The sections of a stored scenario that played no part in its result."""
    link = str((scenario or {}).get("link"))
    rig = str((scenario or {}).get("rig", link))
    used = {"ambient": link == "ambient", "bench": rig.startswith("pluto"), "coding": coded}
    return [section for section, is_used in used.items() if not is_used]


def name_and_unit(key: str) -> tuple[str, str]:
    """A key's words and its unit.

    >>> name_and_unit("channel.snr_db"), name_and_unit("tag.symbol_rate_hz"), name_and_unit("seed")
    (('SNR', 'dB'), ('Symbol rate', 'Bd'), ('Seed', ''))
    """
    words = key.rpartition(".")[2].split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    if unit == "Hz":
        unit = {"symbol_rate": "Bd", "sample_rate": "S/s"}.get("_".join(words[-2:]), unit)
    name = " ".join(_ACRONYMS.get(word, word) for word in words)
    return name[:1].upper() + name[1:], unit


def setting_names(keys: Iterable[str]) -> list[str]:
    """Settings in words, or as their keys if two would read alike.

    >>> setting_names(["channel.snr_db", "budget.distance_m", "ambient.source_symbols"])
    ['SNR', 'Distance', 'Source symbols']
    """
    names = {key: name_and_unit(key)[0] for key in keys}
    return list(names if len(set(names.values())) < len(names) else names.values())


def value_text(key: str, value: Any, digits: int = 6) -> str:
    """The value of a setting or an estimate, with the unit that its key ends in.

    >>> value_text("tag.symbol_rate_hz", 5e4), value_text("snr_db", -3.0), value_text("a", None)
    ('50 kBd', '−3 dB', 'none')
    """
    if value is None:
        return "none"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    unit = name_and_unit(key)[1]
    if key.endswith("_share"):
        return f"{fixed(100 * value, 2)} %" if not 0 < value < 5e-5 else "< 0.01 %"
    if unit in PREFIXED_UNITS:
        return format_quantity(value, unit, digits).replace("-", "−")
    text = f"{value:.0f}" if value == round(value) or abs(value) >= 1e4 else f"{value:.{digits}g}"
    return f"{text.replace('-', '−')} {unit}".replace(" °", "°").strip()


def fixed(value: float | None, decimals: int = 3) -> str:
    """A number with a true minus sign, or a dash where there is none."""
    return "—" if value is None else f"{value:z.{decimals}f}".replace("-", "−")


def interval(bounds: Iterable[float]) -> str:
    """An interval of rates."""
    return " to ".join(map(fixed, bounds))


def margin(value: float, bounds: Iterable[float]) -> str:
    """An interval as distances from its value; both are given where they differ much.

    >>> margin(2, (1.9, 2.1)), margin(0.994, (0.978, 0.995))
    ('± 0.100', '+0.001/−0.016')
    """
    below, above = (abs(bound - value) for bound in bounds)
    if abs(above - below) <= max(0.25 * max(above, below), 1e-3):
        return f"± {fixed(max(above, below))}"
    return f"+{fixed(above)}/−{fixed(below)}"


def exceeds(rate_bits: float, low_bits: float, capacity_bits: float) -> bool:
    """Whether a rate, given its interval's lower end, is above capacity by more than chance."""
    return rate_bits - capacity_bits > _CHANCE * (rate_bits - low_bits) + 1e-3


def share(part: float, whole: float) -> str:
    """A percentage, or a dash where the whole is nothing."""
    return f"{fixed(100 * part / whole, 1)} %" if whole > 0 else "—"


def count(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun: "1 point", "2,000 points"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listing(words: Iterable[str]) -> str:
    """Words joined as in "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def capital(text: str) -> str:
    """Text that starts in a capital, unless it starts with a key or a symbol."""
    is_word = text.partition(" ")[0].rstrip(":,;").isalpha() and text[0].isascii()
    return text[0].upper() + text[1:] if is_word else text


def loss_label(name: str) -> str:
    """A loss as a reader sees it. ``result.json`` keeps the names that programs know."""
    return {"alphabet": CONSTELLATION, "the rest": "Unattributed"}.get(name, capital(name))


def sentence(text: str) -> str:
    """A message as a sentence."""
    return capital(text) if not text or text[-1] in ".!?" else f"{capital(text)}."
