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

    Each point is what ``run`` gives for its settings and the scenario's seed, however many workers
    there are. A script with several workers calls this under ``if __name__ == "__main__":``.

    Args:
        scenario: A scenario, the name of a built-in one, or a file.
        over: Dotted keys with their values: a list, or text such as ``"0:20:5"``.
        out: The folder for the table and the report. Points are stored there as they finish, and a
            second call goes on from them.
        workers: The number of processes; by default one a core.
        scheduler: The address of a Dask scheduler, to run on a cluster.
        uri: The Pluto's libiio URI, for a bench.
        port: The switch board's serial port, for a bench with a board.
        overwrite: Replace an earlier result in ``out``.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        One point for each combination, the last key changing fastest. Rates are bits per symbol.

    Examples:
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
