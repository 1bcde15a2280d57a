"""Scenarios from built-in names, files and the command line."""

import difflib
import math
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bstag.circuit import load_tag
from bstag.errors import InputError
from bstag.files.settings import read_toml, validate
from sim.scenario.model import Scenario

_BUILTIN = Path(__file__).parent / "builtin"
DEFAULT_SCENARIO = "bistatic"

# Sections that only a tag file has.
_TAG_KEYS = {"antenna", "ladder", "states", "gamma"}


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_scenario(
    name_or_path: str | Path = DEFAULT_SCENARIO, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A built-in scenario or a TOML file, with dotted keys overridden.

    Args:
        name_or_path: A built-in name such as ``bistatic``, or a file. A tag file stands for the
            default scenario with that tag, slowed down if the tag needs it.
        overrides: New values by dotted key. Texts may have units, and None clears a key.

    Returns:
        The checked scenario.

    Raises:
        InputError: There is no such scenario, or a setting is unknown or out of range.

    Examples:
        >>> load_scenario("ideal", {"channel.snr_db": 10}).channel.snr_db
        10.0
    """
    path, name = Path(name_or_path), str(name_or_path).lower()
    if name in scenario_names() and not path.is_file():
        path = _BUILTIN / f"{name}.toml"
    elif not path.is_file():
        near = difflib.get_close_matches(name, scenario_names(), 1)
        hint = f"did you mean {near[0]}?" if near else f"try {', '.join(scenario_names())}"
        raise InputError(f"{name_or_path} is neither a file nor a built-in scenario; {hint}")
    data = read_toml(path)
    keys = {key.lower() for key in data}
    if _TAG_KEYS & keys:
        scenario = _around_tag(path)
    else:
        named = data if "name" in keys else {"name": path.stem, **data}
        scenario = _relative_to(validate(Scenario, named, str(name_or_path)), path.parent)
    return scenario.with_settings(overrides) if overrides else scenario


def _around_tag(path: Path) -> Scenario:
    # The designer calls every file tag.toml, so there the folder is the better name.
    name = path.resolve().parent.name if path.stem == "tag" else path.stem
    scenario = load_scenario(DEFAULT_SCENARIO, {"tag.file": str(path), "name": name})
    most_hz = load_tag(path).max_symbol_rate_hz
    if most_hz is None or scenario.tag.symbol_rate_hz <= most_hz:
        return scenario
    unit_hz = 10 ** (math.floor(math.log10(most_hz)) - 1)  # two digits, rounded down
    return scenario.with_settings({"tag.symbol_rate_hz": most_hz // unit_hz * unit_hz})


def _relative_to(scenario: Scenario, folder: Path) -> Scenario:
    """Paths inside a file are relative to that file. A bare name may be a built-in one."""
    tag = scenario.tag
    for key, value, content in (
        ("tag.file", tag.file, tag.circuit),
        ("tag.alphabet", tag.alphabet, tag.points),
    ):
        if value is not None and content is None:
            path = folder / value.replace("\\", "/")
            if path.is_file() or path.suffix[1:].isalpha():
                scenario = scenario.with_settings({key: str(path)})
    return scenario


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from ``key=value`` texts. A value is TOML or else plain text; ``none`` clears.

    >>> parse_settings(["seed=2", "tag.symbol_rate_hz=50 kHz", "channel.leakage_db=none"])
    {'seed': 2, 'tag.symbol_rate_hz': '50 kHz', 'channel.leakage_db': None}
    """
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"{assignment!r} is not KEY=VALUE, as in channel.leakage_db=40")
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            changes[key] = None if text.lower() == "none" else text
    return changes
