"""Run the validation, and write its files."""

from collections.abc import Sequence
from pathlib import Path

from bstag.files.tables import write_csv
from bstag.typing import Progress
from sim.report import write_report
from sim.results.stored import output_folder
from sim.studies.validation import ValidationResult
from sim.studies.validation.link import read_added
from sim.studies.validation.running import choose_groups, run_checks


def validate(
    only: Sequence[str] | str = (),
    out: str | Path | None = None,
    *,
    full: bool = False,
    add: Sequence[str | Path] = (),
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> ValidationResult:
    """Recompute the paper, and check the product against it.

    ``only`` names the groups to run; all run if it is empty. ``add`` names saved results whose
    rates join the plots. With ``out``, the result and its report are written to that folder.

    >>> result = validate("ambient")
    >>> result.passed, result.checks[0].name
    (True, 'A PSK source costs nothing')
    """
    groups = choose_groups(only)
    read_added(add)  # mistakes are refused before a folder is made
    folder = None if out is None else output_folder(Path(out), "validation", overwrite=overwrite)
    result = run_checks(groups, add, full, seed, progress)
    if folder is not None:
        result.save(folder)
        rows = [dict(check) for check in result.checks]
        write_csv(folder / "checks.csv", {key: [row[key] for row in rows] for key in rows[0]})
        write_report(result.to_json(), folder)
    return result
