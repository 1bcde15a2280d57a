"""``bstag monitor``"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table
from rich.text import Text

from sim.cli.common import Json, Port, Settings, Uri, print_json, stdout, warn

if TYPE_CHECKING:
    from sim.bench.monitor import Reading

_PLOT_ROWS = 19
_PLOT_REACH = 1.25  # in Γ
_PLOT_POINTS = 700  # more would fill every dot
_BAR_CELLS = 14
_BRAILLE_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_LOW_HEADROOM_DB = 1.0


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag monitor --uri usb:1.5.5 --port /dev/ttyACM0")(monitor)


def monitor(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="pluto-board with --port, else pluto-loopback."),
    ] = None,
    uri: Uri = None,
    port: Port = None,
    tag: Annotated[
        str | None, typer.Option(metavar="FILE", help="A tag file, or a built-in tag.")
    ] = None,
    settings: Settings = None,
    count: Annotated[int | None, typer.Option(min=1, help="End after this many readings.")] = None,
    json: Json = False,
) -> None:
    """Show SNR, leakage, ADC headroom, rate and the constellation live, for aiming antennas."""
    from contextlib import nullcontext, suppress
    from dataclasses import asdict
    from itertools import islice

    from rich.live import Live

    from sim.bench.monitor import watch
    from sim.bench.opening import open_bench
    from sim.scenario import load_scenario, parse_settings
    from sim.transmission.sending import prepare

    name = scenario or ("pluto-board" if port else "pluto-loopback")
    chosen = load_scenario(
        name, parse_settings(settings or []) | ({"tag.file": tag} if tag else {})
    )
    live = Live(console=stdout, auto_refresh=False) if stdout.is_terminal and not json else None
    best_db, told = None, 0
    with (
        suppress(KeyboardInterrupt),
        open_bench(chosen, prepare(chosen), uri, port) as bench,
        live or nullcontext(),
    ):
        for reading in islice(watch(bench), count or (1 if json else None)):
            for message in bench.warnings[told:]:
                warn(message)
            told = len(bench.warnings)
            if reading.snr_db is not None:
                best_db = reading.snr_db if best_db is None else max(best_db, reading.snr_db)
            if live:
                live.update(
                    _screen(f"{chosen.name} ({bench.source})", reading, best_db), refresh=True
                )
            elif not json:
                stdout.print("   ".join(f"{name} {text}" for name, text, _ in _rows(reading)))
        if json:
            print_json({"source": bench.source, **asdict(reading), "warnings": bench.warnings})


def _rows(reading: "Reading") -> list[tuple[str, str, float]]:
    """Name, value, and the share of its bar that is filled."""
    rows = [("SNR", "no tag", 0.0)]
    if reading.snr_db is not None and reading.leakage_db is not None:
        rate_bits = reading.rate_bits or 0
        rows = [
            ("SNR", f"{reading.snr_db:.1f} dB", reading.snr_db / 40),
            ("rate", f"{rate_bits:.2f} bit", rate_bits / 8),
            ("leakage", f"{reading.leakage_db:.1f} dB", reading.leakage_db / 60),
        ]
    headroom = f"{reading.headroom_db:.1f} dB" if reading.headroom_db else "clipping"
    return [*rows, ("headroom", headroom, reading.headroom_db / 30)]


def _screen(title: str, reading: "Reading", best_db: float | None) -> Table:
    figures = Table.grid(padding=(0, 1))
    figures.add_column(style="bold", width=9)
    figures.add_column(justify="right", width=9)
    for name, text, share in _rows(reading):
        bad = text == "no tag" or (name == "headroom" and reading.headroom_db < _LOW_HEADROOM_DB)
        cells = round(min(max(share, 0), 1) * _BAR_CELLS)
        bar = Text.assemble(("━" * cells, "cyan"), ("─" * (_BAR_CELLS - cells), "dim"))
        figures.add_row(name, Text(text, "red" if bad else ""), bar)
    figures.add_row()
    figures.add_row("best SNR", "" if best_db is None else f"{best_db:.1f} dB")
    figures.add_row("TX gain", f"{reading.tx_gain_db:g} dB")
    figures.add_row("RX gain", f"{reading.rx_gain_db:g} dB")
    figures.add_row("overflows", str(reading.overflows))
    screen = Table.grid(padding=(0, 3))
    screen.add_row(Text(title, "bold"), Text("the Γ plane; Ctrl-C ends", "dim", justify="center"))
    screen.add_row(figures, _scatter(reading.received[:_PLOT_POINTS].tolist()))
    return screen


def _scatter(points: Iterable[complex]) -> Text:
    """The points and the unit circle in Braille cells, which have 2 × 4 square dots."""
    size = 4 * _PLOT_ROWS

    def cells(marks: Iterable[complex]) -> dict[tuple[int, int], int]:
        found: dict[tuple[int, int], int] = {}
        for mark in marks:
            x, y = ((1 + part / _PLOT_REACH) * size / 2 for part in (mark.real, -mark.imag))
            if 0 <= x < size and 0 <= y < size:
                cell = int(y) // 4, int(x) // 2
                found[cell] = found.get(cell, 0) | _BRAILLE_DOTS[int(y) % 4][int(x) % 2]
        return found

    symbols, circle = cells(points), cells(1j ** (step / size) for step in range(4 * size))
    text = Text(no_wrap=True)
    for row in range(_PLOT_ROWS):
        for column in range(2 * _PLOT_ROWS):
            cell = row, column
            dots = symbols.get(cell) or circle.get(cell)
            text.append(chr(0x2800 + dots) if dots else " ", "cyan" if cell in symbols else "dim")
        text.append("\n" if row < _PLOT_ROWS - 1 else "")
    return text
