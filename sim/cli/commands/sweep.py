"""``bstag sweep``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sim.cli import common

if TYPE_CHECKING:
    from sim.studies.sweep import SweepResult

_MAX_ROWS = 40


def register(app: typer.Typer) -> None:
    app.command(
        epilog="Example: bstag sweep bistatic --over channel.snr_db=0:20:5 --over seed=1,2,3"
    )(sweep)


def sweep(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A TOML file or a built-in name.")
    ] = "bistatic",
    over: Annotated[
        list[str] | None,
        typer.Option(
            "--over",
            metavar="KEY=VALUES",
            help="A setting to vary: 0:20:5 (the end included), 10kHz:1MHz:x2, or a list such as "
            "psk16,qam16. Repeat it for every combination.",
        ),
    ] = None,
    settings: common.Settings = None,
    snr_db: Annotated[float | None, typer.Option(help="The SNR, where it is not swept.")] = None,
    symbols: Annotated[int | None, typer.Option(help="Symbols for each point.")] = None,
    seed: common.Seed = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes on this machine; one a core if absent.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    uri: common.Uri = None,
    port: common.Port = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    json: common.Json = False,
) -> None:
    """Run a scenario over a range of settings, and draw curves or maps.

    Each point is stored as it finishes: after an interruption, the same command goes on.
    """
    from sim.api.sweeping import write_reports
    from sim.scenario import load_scenario, parse_settings
    from sim.studies.sweep.journal import default_folder
    from sim.studies.sweep.plan import plan_sweep
    from sim.studies.sweep.running import check_workers, run_plan
    from sim.studies.sweep.values import parse_over

    flags = {"channel.snr_db": snr_db, "symbols": symbols, "seed": seed}
    overrides = parse_settings(settings or []) | {k: v for k, v in flags.items() if v is not None}
    plan = plan_sweep(load_scenario(scenario, overrides), parse_over(over or []), uri, port)
    check_workers(plan, workers, scheduler)
    folder = out or default_folder(plan)
    try:
        with common.progress_bar(f"Sweeping {len(plan.settings):,} points") as progress:
            result = run_plan(
                plan,
                folder,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
                notify=common.stderr.print,
            )
    except KeyboardInterrupt:
        common.stderr.print(f"interrupted; the same command goes on from the points in {folder}")
        raise typer.Exit(130) from None
    write_reports(result, folder)
    for warning in result.warnings:
        common.warn(warning)
    if json:
        common.print_json(result.to_json() | {"folder": folder})
    else:
        _print(result, folder)


def _print(result: "SweepResult", folder: Path) -> None:
    from rich.table import Table

    from sim.report import REPORT_FILE
    from sim.report.sweep.page import conclusion, points_table
    from sim.studies.sweep.journal import TABLE_FILE

    if len(result.points) <= _MAX_ROWS:
        points = points_table(result)
        table = Table(box=None, pad_edge=False)
        for name in points.header:
            table.add_column(name.replace(" (", "\n("), justify="right", overflow="fold")
        for row in points.rows:
            table.add_row(*(getattr(cell, "text", str(cell)) for cell in row))
        common.stdout.print(table, soft_wrap=False)
    common.stdout.print(conclusion(result))
    common.print_rows([("report", str(folder / REPORT_FILE)), ("table", str(folder / TABLE_FILE))])
