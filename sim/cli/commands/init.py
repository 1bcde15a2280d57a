"""``bstag init``: write a scenario file to edit."""

from pathlib import Path
from typing import Annotated

import typer

from bstag.errors import InputError
from sim.cli.common import Json, Settings, print_json, stdout


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag init monostatic")(init)


def init(
    scenario: Annotated[str, typer.Argument(help="The scenario to start from.")] = "bistatic",
    settings: Settings = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for SCENARIO.toml, or a .toml file.")
    ] = Path(),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    as_json: Json = False,
) -> None:
    """Write a scenario as a file to edit, with every setting explained."""
    from bstag.files.atomic import write_text
    from sim.scenario import load_scenario, parse_settings
    from sim.scenario.template import scenario_template

    path = out if out.suffix.lower() == ".toml" else out / f"{Path(scenario).stem}.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or add --overwrite")
    loaded = load_scenario(scenario, parse_settings(settings or []))
    write_text(path, scenario_template(loaded, path.parent))
    if as_json:
        print_json({"scenario_file": path})
    else:
        stdout.print(f"Wrote {path}. Edit it, then: bstag run {path}")
