"""``bstag report``."""

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from sim.cli import common


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag report results/ideal results/bistatic")(report)


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that bstag wrote.")
    ],
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name for each compared result, in order."),
    ] = None,
    png: Annotated[bool, typer.Option("--png", help="Save the figures as PNG too.")] = False,
    out: common.Out = None,
    overwrite: common.Overwrite = False,
    json: common.Json = False,
) -> None:
    """Draw a saved result again, or compare several.

    One result is drawn in its own folder, unless --out names another.
    """
    from bstag.errors import InputError
    from bstag.files.atomic import write_text
    from sim.report import write_report
    from sim.report.comparison.page import conclusion
    from sim.results.stored import RESULT_FILE, output_folder
    from sim.studies.comparison import compare, folder_of, read_saved

    sources = {folder_of(path).resolve() for path in folders}
    in_place = out is None or out.resolve() in sources
    if len(folders) == 1 and not label:
        result, summary = read_saved(folders[0]), ""
        folder = folder_of(folders[0])
        if not in_place:
            folder = output_folder(out, "", overwrite=overwrite)
            write_text(folder / RESULT_FILE, dumps(result) + "\n")
    else:
        if out is not None and in_place:
            raise InputError(f"{out} is one of the compared results; choose another --out")
        comparison = compare(folders, label or ())
        folder = output_folder(out, "comparison", overwrite=overwrite)
        comparison.save(folder)
        result, summary = comparison.to_json(), conclusion(comparison)
    path = write_report(result, folder, png=png)
    if json:
        common.print_json({"kind": result["kind"], "report": path, "folder": folder})
        return
    if summary:
        common.stdout.print(summary)
    common.print_rows([("report", str(path))])
