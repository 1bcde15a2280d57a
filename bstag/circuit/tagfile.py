"""Reading and writing tag files."""

import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from bstag.circuit.antenna import Antenna
from bstag.circuit.tag import MAX_STATES, Tag
from bstag.circuit.touchstone import Reflection, read_touchstone
from bstag.errors import InputError
from bstag.files.settings import parse_toml, read_toml, validate
from bstag.files.text import nearest, resolve_path
from bstag.files.units import parse_complex

_BUILTIN = files("bstag.circuit") / "builtin"


def builtin_tags() -> list[str]:
    """The names of the packaged tags."""
    return sorted(f.name.removesuffix(".toml") for f in _BUILTIN.iterdir() if ".toml" in f.name)


def is_touchstone(path: str | Path) -> bool:
    """Whether the name is that of a Touchstone file."""
    return re.search(r"\.([syz]\d+p|ts)$", str(path), re.IGNORECASE) is not None


def load_tag(source: str | Path) -> Tag:
    """Read a tag file, or a built-in tag by its name. Paths in a file are relative to it.

    Args:
        source: A path, or one of ``board-915``, ``dipole-915``, ``coil-13m56``, ``ladder-ideal``
            and ``bank-ideal``.

    Returns:
        The tag.

    Examples:
        >>> load_tag("dipole-915")
        <Tag 'dipole-915': 256 states at 915 MHz, a ladder of 13 parts>
    """
    path, name = Path(source), str(source).casefold()
    if not path.is_file() and name in builtin_tags():
        text = (_BUILTIN / f"{name}.toml").read_text(encoding="utf-8")
        return Tag.from_dict(parse_toml(text, name), name)
    if not path.suffix and not path.exists():
        guess = nearest(name, builtin_tags())
        remedy = f"Did you mean {guess}?" if guess else f"Those are {', '.join(builtin_tags())}."
        raise InputError(f"{source} is neither a file nor a built-in tag. {remedy}")
    if is_touchstone(path):
        raise InputError(
            f"{path} is a Touchstone file, not a tag file. "
            "Make one from a file for each state with `bstag tag FILE… --save tag.toml`."
        )
    data = read_toml(path)
    if not any(key.casefold() == "name" for key in data):
        data["name"] = path.stem
    return Tag.from_dict({key: _inline(key, value, path) for key, value in data.items()}, str(path))


def measured_tag(
    paths: Sequence[str | Path], frequency_hz: float | None = None, antenna: Antenna | None = None
) -> Tag:
    """A built tag, from one Touchstone file for each state in the order of the state numbers.

    Args:
        paths: The load in each state, measured without the antenna.
        frequency_hz: The carrier. It may be None if the files hold one frequency.
        antenna: What Γ refers to; the files' reference resistance if None.

    Returns:
        The tag, with the measurements inside it.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     paths = [Path(folder, "open.s1p"), Path(folder, "match.s1p")]
        ...     for path, s11 in zip(paths, (1, 0)):
        ...         _ = path.write_text(f"# MHz S RI R 50\\n915 {s11} 0\\n")
        ...     measured_tag(paths).constellation().gamma.real
        array([1., 0.])
    """
    states = _read_states(paths)
    if frequency_hz is None:
        if len(states[0].frequency_hz) > 1:
            raise InputError(f"{paths[0]} covers {states[0].span}. Choose one with --frequency.")
        frequency_hz = states[0].frequency_hz[0]
    if antenna is None:
        if len({state.reference_ohm for state in states}) > 1:
            raise InputError("the files have different reference resistances. Give --antenna.")
        antenna = Antenna(impedance_ohm=states[0].reference_ohm)
    data = {"name": "measured", "frequency_hz": frequency_hz, "antenna": antenna, "states": states}
    return Tag.from_dict(data, "the measured tag")


def parse_antenna(text: str | Path | complex) -> Antenna:
    """An antenna from an impedance, a Touchstone file, ``dipole[:LENGTH]`` or ``coil:L:Q``.

    >>> parse_antenna("22+j195").impedance_ohm, parse_antenna("coil:1.5uH:20").inductance_h
    ((22+195j), 1.5e-06)
    """
    kind, *values = (word.strip() for word in str(text).split(":"))
    data: dict[str, Any]
    if is_touchstone(str(text)) or Path(str(text)).is_file():
        data = {"measured": read_touchstone(str(text))}
    elif kind.casefold() == "dipole" and len(values) <= 2:
        data = {"kind": "dipole", **dict(zip(("length_m", "diameter_m"), values, strict=False))}
    elif kind.casefold() == "coil" and len(values) == 2:
        data = {"inductance_h": values[0], "q": values[1]}
    else:
        try:
            data = {"impedance_ohm": parse_complex(str(text), "Ω")}
        except InputError:
            raise InputError(
                f"{str(text)!r:.60} is not an antenna. Give an impedance (22+195j), a .s1p file, "
                "dipole, dipole:LENGTH, or coil:INDUCTANCE:Q (coil:1.5uH:20)."
            ) from None
    return validate(Antenna, data, "the antenna")


def _read_states(paths: Sequence[str | Path]) -> list[Reflection]:
    if not 0 < len(paths) <= MAX_STATES:
        raise InputError(f"a tag has 1 to {MAX_STATES} states. Give one file for each.")
    return [read_touchstone(path) for path in paths]


def _inline(key: str, value: Any, tag_file: Path) -> Any:
    """The value in its full form, with the contents of any file that it names."""
    if key.casefold() == "states" and isinstance(value, list) and value:
        if all(isinstance(item, str) for item in value):
            return _read_states([resolve_path(item, tag_file) for item in value])
    elif key.casefold() == "ladder" and isinstance(value, dict):
        return [value]  # one section, headed [ladder]
    elif key.casefold() == "antenna" and isinstance(value, str):
        return parse_antenna(resolve_path(value, tag_file) if is_touchstone(value) else value)
    elif key.casefold() == "antenna" and isinstance(value, dict):
        rest = {name: item for name, item in value.items() if name.casefold() != "file"}
        for name in value.keys() - rest.keys():
            return rest | {"measured": read_touchstone(resolve_path(value[name], tag_file))}
    return value
