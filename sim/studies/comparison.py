"""Saved results: reading them, and putting several side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from bstag.errors import InputError
from sim.results.link import Loss, Pair, Source
from sim.results.noise import Covariance
from sim.results.stored import RESULT_FILE, Stored, read_result
from sim.studies.sweep.journal import JOURNAL_FILE
from sim.studies.sweep.result import SweepResult

MAX_COMPARED = 24


class Rates(BaseModel):
    """What a link or a design is compared by. A design's rate is computed, and has no interval."""

    snr_db: float
    rate_bits: float
    capacity_bits: float
    circular_capacity_bits: float | None = None
    noise: Covariance | None = None
    capacity_kind: str = "passive"
    rate_ci_bits: Pair | None = None
    net_rate_bps: float | None = None
    goodput_bits: float | None = None
    source: Source | None = None
    losses: list[Loss] = []


class Entry(Stored):
    """One of the compared results, with its own versions, scenario and seed."""

    label: str
    warnings: list[str] = Field(default_factory=list)
    rates: Rates | None = None
    sweep: SweepResult | None = None


class Comparison(Stored):
    """Several saved results, with enough of each to draw them again."""

    kind: Literal["comparison"] = "comparison"
    entries: list[Entry]


def read_saved(path: str | Path) -> dict[str, Any]:
    """The result in a folder, which may also be named by any of its files."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist; give a folder that bstag wrote")
    if path.is_file() and path.suffix.lower() == ".json":
        return read_result(path)
    folder = folder_of(path)
    if (folder / RESULT_FILE).exists():
        return read_result(folder)
    if (folder / JOURNAL_FILE).exists():
        raise InputError(f"the sweep in {folder} has not finished; run its command again to go on")
    inside = sorted(folder.glob(f"*/{RESULT_FILE}"))
    remedy = f"give a folder in it, such as {inside[0].parent}" if inside else "give one that does"
    raise InputError(f"the folder {folder} holds no {RESULT_FILE}; {remedy}")


def folder_of(path: Path) -> Path:
    """A result's folder, given that or a file in it."""
    return path if path.is_dir() else path.parent


def compare(paths: Sequence[str | Path], labels: Sequence[str] = ()) -> Comparison:
    """Gather saved links, designs and sweeps. They are named by ``labels``, or by their folders."""
    if not 1 <= len(paths) <= MAX_COMPARED:
        raise InputError(f"compare 1 to {MAX_COMPARED} results, not {len(paths)}; or use a sweep")
    if labels and len(labels) != len(paths):
        raise InputError(f"give one label for each of the {len(paths)} results, or none")
    names = list(labels) or _short_names([Path(path) for path in paths])
    if len(set(names)) < len(names):
        raise InputError("a result or a label is given twice; give each once")
    return Comparison(entries=[_entry(*named) for named in zip(paths, names, strict=True)])


def _entry(path: str | Path, label: str) -> Entry:
    result = read_saved(path)
    if (kind := result.get("kind")) not in ("link", "design", "sweep"):
        raise InputError(
            f"{path} is a {kind} result, and only links, designs and sweeps can be compared; "
            "give it alone to draw it again"
        )
    try:
        body = {"sweep" if kind == "sweep" else "rates": result}
        return Entry.model_validate({**result, "label": label, "rates": None, **body})
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"][1:]))
        raise InputError(f"{path} is damaged ({key}: {first['msg']}); run it again") from None


def _short_names(paths: list[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    renamed = [p.is_file() and p.suffix == ".json" and p.name != RESULT_FILE for p in paths]
    places = [p if own else folder_of(p) for p, own in zip(paths, renamed, strict=True)]
    parts = [place.resolve().parts for place in places]
    for length in range(1, max(map(len, parts)) + 1):
        names = ["/".join(path[-length:]) for path in parts]
        if len(set(names)) == len(names):
            break
    return names
