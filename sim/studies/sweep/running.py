"""A sweep from its plan to its files."""

import itertools
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from bstag.errors import InputError
from bstag.files.atomic import write_text
from bstag.files.settings import dump_toml
from bstag.files.tables import write_csv
from bstag.typing import Progress
from sim.results.stored import SCENARIO_FILE
from sim.studies.sweep.cluster import run_on_cluster
from sim.studies.sweep.journal import TABLE_FILE, Journal
from sim.studies.sweep.local import Data, Outcomes, available_cores, run_here, run_in_processes
from sim.studies.sweep.plan import Plan
from sim.studies.sweep.point import measure_point
from sim.studies.sweep.result import SweepPoint, SweepResult
from sim.studies.sweep.summary import summarize


def check_workers(plan: Plan, workers: int | None, scheduler: str | None) -> None:
    """Refuse a choice of workers that cannot be met."""
    if workers is not None and workers < 1:
        raise InputError(f"a sweep needs 1 worker or more, not {workers}")
    if scheduler is not None and workers is not None:
        raise InputError("a cluster has its own workers; give --scheduler or --workers, not both")
    if plan.on_bench and scheduler is not None:
        raise InputError("a bench runs one point at a time, from here; leave out --scheduler")


def run_plan(
    plan: Plan,
    folder: Path | None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    notify: Callable[[str], None] = lambda message: None,
    measure: Callable[..., Data] = measure_point,
) -> SweepResult:
    """Run the points that the folder lacks, and write the sweep's files into it.

    ``measure`` turns one point's scenario into its outcome; the default runs the link.
    """
    check_workers(plan, workers, scheduler)
    journal = None if folder is None else Journal(folder, plan, overwrite=overwrite)
    outcomes = dict(journal.points) if journal else {}
    if outcomes:
        notify(f"resuming: {len(outcomes):,} of {len(plan.settings):,} points are in {folder}")
    outcomes |= {number: {"error": error} for number, error in plan.refused.items()}
    missing = {number: data for number, data in plan.scenarios.items() if number not in outcomes}

    workers = min(workers or available_cores(), len(missing))
    finished: Outcomes
    if plan.on_bench:
        finished = _run_on_bench(measure, missing, plan, folder)
    elif scheduler is not None and missing:
        finished = run_on_cluster(measure, missing, scheduler, notify)
    elif workers > 1:
        finished = run_in_processes(measure, missing, workers)
    else:
        finished = run_here(measure, missing)
    with closing(finished):
        for number, outcome in finished:
            outcomes[number] = outcome
            # A failure may have been the machine's, so it is tried again on the next run.
            if journal and "error" not in outcome:
                journal.add(number, outcome)
            if progress:
                progress(len(outcomes) / len(plan.settings))

    points = [SweepPoint(settings=s, **outcomes[n]) for n, s in enumerate(plan.settings)]
    result = summarize(plan, points)
    if folder is not None:
        _write(result, folder)
    return result


def _run_on_bench(
    measure: Callable[..., Data], scenarios: Mapping[int, Data], plan: Plan, folder: Path | None
) -> Outcomes:
    """One point at a time, each with a new folder: a capture cannot be made again."""
    for number, scenario in scenarios.items():
        if folder is None:
            yield number, measure(scenario, plan.uri, plan.port, None)
            continue
        names = (f"captures/{number}" + f"-{turn}" * (turn > 1) for turn in itertools.count(1))
        name = next(name for name in names if not any((folder / name).glob("*")))
        yield number, {**measure(scenario, plan.uri, plan.port, folder / name), "folder": name}


def _write(result: SweepResult, folder: Path) -> None:
    write_text(folder / SCENARIO_FILE, dump_toml(result.scenario or {}))
    write_csv(folder / TABLE_FILE, result.columns())
    result.save(folder)
