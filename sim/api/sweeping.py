"""Run a sweep, and draw it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bstag.typing import Progress
from sim.report import REPORT_FILE, write_report
from sim.results.stored import RESULT_FILE, read_result
from sim.scenario import Scenario, load_scenario
from sim.studies.sweep import SweepResult
from sim.studies.sweep.plan import plan_sweep
from sim.studies.sweep.running import run_plan


def sweep(
    scenario: Scenario | str | Path,
    over: Mapping[str, str | Iterable[Any]],
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    uri: str | None = None,
    port: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> SweepResult:
    """Run a scenario at every combination of the values in ``over``.

    Each point is what ``run`` gives for its settings and the scenario's seed, however many
    ``workers`` there are (default: one a core). With ``out``, points are stored as they finish, a
    second call goes on from them, and the table and the report are written. A script that uses
    several workers calls this under ``if __name__ == "__main__":``.

    >>> over = {"channel.snr_db": "0:10:10", "symbols": [5000]}
    >>> [round(point.rate_bits) for point in sweep("ideal", over, workers=1).points]
    [1, 3]
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    result = run_plan(
        plan_sweep(scenario, over, uri, port),
        None if out is None else Path(out),
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=progress,
    )
    if out is not None:
        write_reports(result, Path(out))
    return result


def write_reports(result: SweepResult, folder: Path) -> None:
    """Draw the sweep, and each point of a bench that has no report yet."""
    for place in (folder / point.folder for point in result.points if point.folder):
        if (place / RESULT_FILE).exists() and not (place / REPORT_FILE).exists():
            write_report(read_result(place), place)
    write_report(result.to_json(), folder)
