"""What every stored result carries, and the folders that results go to."""

import json
import platform
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field, ValidationError

from bstag.display import Shown
from bstag.errors import InputError
from bstag.files.atomic import write_text
from bstag.files.text import read_text

FORMAT_VERSION = 1
RESULT_FILE = "result.json"
SCENARIO_FILE = "scenario.toml"
# A folder with any of these holds something that a new result would replace.
_WRITTEN = (RESULT_FILE, "report.html", SCENARIO_FILE, "capture*.sigmf-data", "received")
_HEADLINE = ("title", "source", "snr_db", "rate_bits", "capacity_bits", "goodput_bits", "passed")
_COUNTED = ("points", "checks", "entries", "replies", "warnings")


class _Count(int):
    def __repr__(self) -> str:
        return f"[{int(self)} …]"


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-rf", "numba")}
    return {"python": platform.python_version(), **libraries}


class Stored(Shown, BaseModel):
    """The head of every ``result.json``. Subclasses fix ``kind``."""

    kind: str
    format_version: int = FORMAT_VERSION
    bstag_version: str = Field(default_factory=lambda: version("bstag"))
    versions: dict[str, str] = Field(default_factory=_versions)
    scenario: dict[str, Any] | None = None
    """The full scenario, or all the settings of a command that takes none."""
    seed: int | None = None

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """The headline keys, and the length of the long lists. ``to_json`` has everything."""
        for key in _HEADLINE:
            if (value := getattr(self, key, None)) is not None:
                yield key, round(value, 4) if isinstance(value, float) else value
        for key in _COUNTED:
            if values := getattr(self, key, None):
                yield key, _Count(len(values))

    def to_json(self) -> dict[str, Any]:
        """The result as JSON-ready data."""
        return self.model_dump(mode="json", exclude_none=True)

    def save(self, folder: str | Path) -> Path:
        """Write ``result.json`` into the folder."""
        path = Path(folder) / RESULT_FILE
        write_text(path, json.dumps(self.to_json(), allow_nan=False, ensure_ascii=False) + "\n")
        return path

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a ``result.json``, given the file or its folder."""
        try:
            return cls.model_validate(read_result(path))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{path} is not a {cls.__name__}: {key}: {first['msg']}") from None


def read_result(path: str | Path) -> dict[str, Any]:
    """The data of a ``result.json`` of any kind.

    Args:
        path: The file, or its folder.

    Returns:
        The keys and values, as JSON gives them.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     read_result(Stored(kind="link", seed=7).save(folder))["seed"]
        7
    """
    file = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
    try:
        data = json.loads(read_text(file, max_bytes=2**30))
    except json.JSONDecodeError as error:
        raise InputError(f"{file} is not JSON ({error}); give a folder that bstag wrote") from None
    if not isinstance(data, dict) or not isinstance(data.get("format_version"), int):
        raise InputError(f"{file} is not a bstag result; give a folder that bstag wrote")
    if data["format_version"] > FORMAT_VERSION:
        raise InputError(f"{file} was written by a newer bstag; upgrade to read it")
    return data


def output_folder(out: Path | None, name: str, *, overwrite: bool = False) -> Path:
    """Make the folder for a result: ``out``, or else a new one such as ``results/NAME-2``."""
    if out is None:
        for number in count(1):
            folder = Path("results") / (name if number == 1 else f"{name}-{number}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            return folder
    assert out is not None
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    if not overwrite and any(any(out.glob(pattern)) for pattern in _WRITTEN):
        raise InputError(f"{out} holds an earlier result; choose another --out, or add --overwrite")
    out.mkdir(parents=True, exist_ok=True)
    return out
