"""``bstag board``: drive the switched-load board by hand."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from bstag.errors import InputError
from sim.cli.common import Json, print_json, print_rows, stderr, warn

if TYPE_CHECKING:
    from firmware_if import Board

Port = Annotated[
    str, typer.Option("--port", metavar="PORT", help="The board's serial port. Never guessed.")
]

_NOTABLE_RATE_ERROR = 1e-3


def register(app: typer.Typer) -> None:
    board = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    commands: list[tuple[str, Callable[..., None], str]] = [
        ("info", info, ""),
        ("set", set_state, " 0b00000101"),
        ("play", play, " 0,1,2,3 --symbol-rate 100k"),
        ("stop", stop, ""),
        ("flash", flash, ""),
    ]
    for name, command, example in commands:
        epilog = f"Example: bstag board {name}{example} --port /dev/ttyACM0"
        board.command(name, epilog=epilog)(command)
    app.add_typer(
        board,
        name="board",
        help="Flash and drive the switched-load board, an Arduino Mega 2560.",
        epilog="Example: bstag board info --port /dev/ttyACM0",
    )


def info(port: Port, as_json: Json = False) -> None:
    """Show the board's limits and what it is doing. A play goes on."""
    from firmware_if import Board

    with Board(port) as board:
        _show(board, as_json, limits=True)


def set_state(
    state: Annotated[
        str, typer.Argument(metavar="STATE", help="5, 0x05 or 0b101; switch 0 is bit 0.")
    ],
    port: Port,
    as_json: Json = False,
) -> None:
    """Hold the switches in one state."""
    from firmware_if import Board
    from firmware_if.pattern import parse_state

    number = parse_state(state)
    with Board(port) as board:
        board.set_state(number)
        _show(board, as_json)


def play(
    port: Port,
    symbol_rate: Annotated[
        str, typer.Option("--symbol-rate", metavar="RATE", help='As in 100k or "250 kBd".')
    ],
    pattern: Annotated[
        str | None,
        typer.Argument(
            metavar="[PATTERN]",
            help="States such as 0,1,2,3, or a file of them. If absent, the pattern on the board.",
        ),
    ] = None,
    tag: Annotated[
        str | None,
        typer.Option("--tag", metavar="TAG", help="Read PATTERN as a CSV of this tag's Γ values."),
    ] = None,
    loop: Annotated[bool, typer.Option("--loop/--once", help="Repeat until stopped.")] = True,
    as_json: Json = False,
) -> None:
    """Upload a pattern and play it. The board plays on after this command has ended."""
    from bstag.files.units import parse_quantity
    from firmware_if import Board
    from firmware_if.pattern import read_pattern

    wanted_hz = parse_quantity(symbol_rate, "Hz")
    states = None
    if tag is not None:
        states = _states_of_tag(pattern, tag, wanted_hz)
    elif pattern is not None:
        states = read_pattern(pattern)
    with Board(port) as board:
        board.info().period_cycles(wanted_hz)  # refuses a wrong rate before anything changes
        if states is not None:
            board.upload(states)
        played_hz = board.play(wanted_hz, loop=loop)
        if abs(played_hz / wanted_hz - 1) > _NOTABLE_RATE_ERROR:
            warn(f"a symbol is a whole number of clock cycles, so the rate is {played_hz:,.7g} Bd")
        _show(board, as_json, played_hz=played_hz)


def stop(port: Port, as_json: Json = False) -> None:
    """End any play, and set all switches to 0."""
    from firmware_if import Board

    with Board(port) as board:
        board.stop()
        _show(board, as_json)


def flash(port: Port, as_json: Json = False) -> None:
    """Load the firmware with avrdude. It replaces the program on the board."""
    from firmware_if import Board, flash_firmware

    with stderr.status("Flashing"):
        flash_firmware(port)
    with Board(port) as board:
        _show(board, as_json, limits=True)


def _states_of_tag(pattern: str | None, name: str, symbol_rate_hz: float) -> list[int]:
    from bstag.circuit import load_tag
    from bstag.files.tables import read_gamma_csv
    from firmware_if.pattern import nearest_states

    if pattern is None:
        raise InputError("--tag says how to read a pattern: give a CSV of Γ values as well")
    tag = load_tag(name)
    tag.require_symbol_rate(symbol_rate_hz)
    return nearest_states(read_gamma_csv(pattern)[0], tag.constellation().gamma)


def _show(
    board: "Board", as_json: bool, limits: bool = False, played_hz: float | None = None
) -> None:
    about, status = board.info(), board.status()
    rate_hz = played_hz or status.symbol_rate_hz
    if as_json:
        print_json(
            {
                "port": board.port,
                **asdict(about),
                "min_symbol_rate_hz": about.min_symbol_rate_hz,
                "max_symbol_rate_hz": about.max_symbol_rate_hz,
                **asdict(status),
                "symbol_rate_hz": rate_hz,
            }
        )
        return
    rows = [("board", f"{about.name}{' (emulated)' * about.emulated} on {board.port}")]
    if limits:
        rates = f"{about.min_symbol_rate_hz:,.0f} to {about.max_symbol_rate_hz:,.0f} Bd"
        rows += [
            ("protocol", f"version {about.protocol_version}"),
            ("limits", f"{about.switches} switches, {about.capacity_symbols:,} symbols, {rates}"),
        ]
    stored = f"{status.pattern_symbols:,} symbols, CRC-32 {status.pattern_crc:08X}"
    rows.append(("pattern", stored if status.pattern_symbols else "none"))
    if rate_hz is not None:
        rows.append(
            ("playing", f"{'in a loop' if status.looping else 'once'} at {rate_hz:,.9g} Bd")
        )
    if status.state is not None:
        rows.append(("state", f"{status.state} (0b{status.state:0{about.switches}b})"))
    print_rows(rows)
