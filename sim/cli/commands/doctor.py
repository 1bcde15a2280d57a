"""``bstag doctor``"""

from dataclasses import asdict

import typer
from rich.table import Table
from rich.text import Text

from sim.cli.common import Json, Port, Uri, print_json, stdout

_STYLES = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": "dim"}


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag doctor --uri usb:1.5.5 --port /dev/ttyACM0")(doctor)


def doctor(uri: Uri = None, port: Port = None, json: Json = False) -> None:
    """Check libiio, a Pluto and a switch board, and say how to fix each."""
    from sim.bench.doctor import check_bench

    checks = list(check_bench(uri, port))
    passed = all(check.status != "failed" for check in checks)
    if json:
        print_json({"checks": [asdict(check) for check in checks], "passed": passed})
    else:
        table = Table(box=None, show_header=False, pad_edge=False)
        table.add_column(style="bold", no_wrap=True)
        table.add_column(no_wrap=True)
        table.add_column(overflow="fold")
        for check in checks:
            status = Text(check.status, _STYLES[check.status])
            table.add_row(check.name, status, Text(check.detail))
        stdout.print(table, soft_wrap=False)
    if not passed:
        raise typer.Exit(1)
