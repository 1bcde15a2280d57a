"""The ``bstag`` command."""

import atexit
import gc
import importlib
import signal
import sys
from typing import Annotated

import typer

from bstag.errors import BstagError
from sim.cli.common import noting, stderr

app = typer.Typer(
    help="Design a backscatter tag, run it, and measure its rate beside the channel capacity.",
    epilog="Example: bstag run bistatic --snr-db 15",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# In the order of the help: measure, design, compute, present, and the bench.
_COMMANDS = (
    *("run", "analyze", "init", "sweep", "design", "tag", "capacity", "rate", "validate", "report"),
    *("doctor", "monitor", "virtual_bench", "board"),
)
for _name in _COMMANDS:
    importlib.import_module(f"sim.cli.commands.{_name}").register(app)


def _whole_summaries(group: typer.Typer) -> None:
    """A list of commands would cut each summary to one line, unless it is given as such."""
    for command in group.registered_commands:
        summary = (command.help or command.callback.__doc__ or "").split("\n\n")[0]
        command.short_help = " ".join(summary.split())
    for child in group.registered_groups:
        assert child.typer_instance is not None
        child.short_help = child.help
        _whole_summaries(child.typer_instance)


_whole_summaries(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bstag {version('bstag')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. A user's mistake gives one message and no traceback."""
    # A termination unwinds like Ctrl-C, so that radios, boards and files are closed in order.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal can show Γ
    gc.set_threshold(50_000)  # importing the libraries makes many objects, and no garbage
    atexit.register(gc.freeze)  # or Python would search them all once more, on its way out
    try:
        with noting():
            app(prog_name="bstag")
    except BstagError as error:
        stderr.print(f"error: {error}", style="red")
        sys.exit(1)
    except MemoryError:
        stderr.print("error: out of memory; use fewer symbols, or a shorter capture", style="red")
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        stderr.print(f"error: {place}{error.strerror or error}", style="red")
        sys.exit(1)
