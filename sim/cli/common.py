"""What all commands share: options, consoles, progress and JSON output."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from bstag.files.notes import collected_notes

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Output folder; a new one under results/ if absent."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in --out.")]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="One seed gives one result.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in channel.leakage_db=40."
    ),
]
Noise = Annotated[
    Path | None,
    typer.Option("--noise", metavar="RESULT", help="Shape for an earlier result's measured noise."),
]
Uri = Annotated[str | None, typer.Option("--uri", help="The Pluto's libiio URI. Never guessed.")]
Port = Annotated[str | None, typer.Option("--port", help="The switch board's serial port.")]

# Markup is off, so that brackets in users' names and paths stay text.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_QUIET_S = 0.7  # shorter work shows no bar
_notes: list[str] = []
_warned: set[str] = set()


def print_json(data: Mapping[str, Any]) -> None:
    """Print one JSON object on one line. Arrays become lists, complex numbers [re, im]."""

    def plain(value: Any) -> Any:
        if isinstance(value, complex):
            return [value.real, value.imag]
        return str(value) if isinstance(value, Path) else value.tolist()

    if _notes:
        data = {**data, "warnings": list(dict.fromkeys([*_notes, *data.get("warnings", ())]))}
    print(json.dumps(data, default=plain, allow_nan=False), flush=True)


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Print names and values as a short table."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    stdout.print(table)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    _warned.add(message)
    stderr.print(f"warning: {message}", style="yellow")


@contextmanager
def noting() -> Iterator[None]:
    """Around a command: what the readers of its files remark becomes its warnings."""
    global _notes
    _warned.clear()
    with collected_notes() as _notes:
        try:
            yield
        finally:
            for message in _notes:
                if message not in _warned:
                    warn(message)
            _notes = []


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error that appears once the work proves long."""
    bar = Progress(console=stderr, transient=True, disable=not stderr.is_terminal)
    task = bar.add_task(description, total=1.0)
    started = time.monotonic()

    def update(fraction: float) -> None:
        if time.monotonic() - started > _QUIET_S:
            bar.start()
        bar.update(task, completed=fraction)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
