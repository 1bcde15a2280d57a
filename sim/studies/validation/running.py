"""Run the groups of checks."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from bstag.errors import InputError
from bstag.threads import one_thread
from bstag.typing import Progress
from sim.studies.validation import (
    alphabets,
    ambient,
    capacity,
    circuits,
    distributions,
    link,
    regions,
)
from sim.studies.validation.ledger import Ledger
from sim.studies.validation.references import CITATION
from sim.studies.validation.result import ValidationResult


@dataclass(frozen=True)
class _Group:
    run: Callable[[Ledger], None]
    share: float
    """Of the time, for the progress bar."""


GROUPS = {
    "capacity": _Group(capacity.run, 3),
    "distributions": _Group(distributions.run, 3),
    "regions": _Group(regions.run, 4),
    "alphabets": _Group(alphabets.run, 8),
    "circuits": _Group(circuits.run, 35),
    "ambient": _Group(ambient.run, 20),
    "link": _Group(link.run, 8),
}


def run_checks(
    groups: list[str], add: Sequence[str | Path], full: bool, seed: int, progress: Progress | None
) -> ValidationResult:
    """The checks of these groups, and of the saved results in ``add``."""
    added = link.read_added(add)
    ledger = Ledger(full=full, seed=seed, measuring="link" in groups)
    total, done = sum(GROUPS[name].share for name in groups), 0.0
    with one_thread():
        for name in groups:
            ledger.group = name
            if progress is not None:
                ledger.progress = _part(progress, done / total, GROUPS[name].share / total)
            try:
                GROUPS[name].run(ledger)
            except Exception as error:
                ledger.fail("The group runs to its end", error)
            done += GROUPS[name].share
            ledger.progress(1.0)
    ledger.group = "added"
    link.check_added(ledger, added)

    paths = [str(Path(path).resolve()) for path in add]
    words = ["bstag", "validate", *["--full"] * full, "--seed", str(seed)]
    words += ["--only", ",".join(groups)] * (len(groups) < len(GROUPS))
    order = [*GROUPS, "added"]
    return ValidationResult(
        scenario={"only": groups, "full": full, "add": paths},
        seed=seed,
        passed=all(check.passed for check in ledger.checks),
        checks=sorted(ledger.checks, key=lambda check: order.index(check.group)),
        groups=groups,
        full=full,
        citation=CITATION,
        corrections=ledger.corrections,
        measurements=ledger.measurements,
        plots=ledger.plots,
        command=shlex.join(words + [word for path in paths for word in ("--add", path)]),
    )


def choose_groups(only: Sequence[str] | str) -> list[str]:
    """The named groups in their usual order. Names may also be joined by commas."""
    text = only if isinstance(only, str) else ",".join(only)
    names = text.lower().replace(",", " ").split()
    for name in names:
        if name not in GROUPS:
            near = "".join(
                f" Did you mean {match}?" for match in get_close_matches(name, GROUPS, 1)
            )
            raise InputError(f"{name!r} is not a group.{near} The groups are {', '.join(GROUPS)}.")
    return [name for name in GROUPS if name in names or not names]


def _part(progress: Progress, start: float, length: float) -> Progress:
    return lambda fraction: progress(start + length * fraction)
