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

    Args:
        only: The groups to run; all if it is empty.
        out: The folder for the result and its report. Without it nothing is written.
        full: Use more points and longer runs.
        add: Saved results whose rates join the plots.
        seed: One seed gives one result.
        overwrite: Replace an earlier result in ``out``.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        ``passed``, and the ``checks``, each with its value, reference and tolerance.

    Examples:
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
