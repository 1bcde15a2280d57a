"""``bstag validate``."""

from pathlib import Path
from typing import Annotated

import typer

from sim.cli import common


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag validate --only capacity,alphabets --add results/bistatic")(
        validate
    )


def validate(
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP",
            help="Run only these: capacity, distributions, regions, alphabets, circuits, ambient, "
            "link. Rates are measured only if link is among them.",
        ),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Finer grids, longer searches and longer links.")
    ] = False,
    add: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A saved run, sweep or design for the plots; repeatable."),
    ] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    json: common.Json = False,
) -> None:
    """Recompute the paper and check the whole product against it, in about two minutes.

    The exit status is 1 if a check fails.
    """
    from sim.api import validating
    from sim.report import REPORT_FILE
    from sim.report.validation.page import conclusion
    from sim.results.stored import output_folder
    from sim.studies.validation import link, running

    # Mistakes are refused before a folder is made.
    groups = running.choose_groups(only or ())
    link.read_added(add or ())
    folder = output_folder(out, "validation", overwrite=overwrite)
    with common.progress_bar("Validating") as progress:
        result = validating.validate(
            groups,
            folder,
            full=full,
            add=add or (),
            seed=seed or 0,
            overwrite=overwrite,
            progress=progress,
        )
    if json:
        data = result.to_json()
        del data["plots"]
        common.print_json(data | {"folder": folder, "report": folder / REPORT_FILE})
    else:
        rows = []
        for group in dict.fromkeys(check.group for check in result.checks):
            passes = [check.passed for check in result.checks if check.group == group]
            rows.append((group, f"{sum(passes)} of {len(passes)} passed"))
        common.print_rows([*rows, ("report", str(folder / REPORT_FILE))])
        common.stdout.print(conclusion(result))
    for check in result.failures:
        found = f"{check.value} is not {check.relation} {check.reference} ± {check.tolerance:.2g}"
        common.stderr.print(f"failed: {check.name}: {check.error or found}", style="red")
    if not result.passed:
        raise typer.Exit(1)
