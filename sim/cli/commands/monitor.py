"""``bstag monitor``"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bstag.errors import InputError
from sim.cli.common import Json, Port, Settings, Uri, print_json, stdout, warn

if TYPE_CHECKING:
    from sim.results.reading import Reading

# The readings, the name of their source, and the warnings so far.
_Watched = tuple[Iterator["Reading"], str, Callable[[], list[str]]]

_PIPE = "Samples from a pipe, as for analyze"
_PLOT_ROWS = 19
_PLOT_REACH = 1.25  # in Γ
_PLOT_POINTS = 700  # more would fill every dot
_BAR_CELLS = 14
_BRAILLE_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_LOW_HEADROOM_DB = 1.0


def register(app: typer.Typer) -> None:
    examples = [
        "bstag monitor --uri usb:1.5.5 --port /dev/ttyACM0",
        "rtl_sdr -f 915M -s 2M - | bstag monitor - --format cu8 --sample-rate 2M --protocol gen2",
    ]
    # \b keeps a line whole, where wrapping would break a flag at its hyphen.
    app.command(epilog="\n\n".join(f"\b\nExample: {line}" for line in examples))(monitor)


def _piped(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PIPE)


def monitor(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="pluto-board with --port, else pluto-loopback. Or a pipe of samples; - for stdin.",
        ),
    ] = None,
    uri: Uri = None,
    port: Port = None,
    tag: Annotated[
        str | None, typer.Option(metavar="FILE", help="A tag file, or a built-in tag.")
    ] = None,
    settings: Settings = None,
    count: Annotated[int | None, typer.Option(min=1, help="End after this many readings.")] = None,
    json: Json = False,
    sent: Annotated[Path | None, _piped("CSV", "The pattern that the tag repeats.")] = None,
    symbol_rate: Annotated[str | None, _piped("R", "Its nominal symbols a second.")] = None,
    protocol: Annotated[str | None, _piped("gen2|nfc", "Read commercial tags' replies.")] = None,
    bits: Annotated[str | None, _piped("0x1F", "The bits that the tag repeats.")] = None,
    modulation: Annotated[str | None, _piped("M", "Their line code.")] = None,
    sample_rate: Annotated[str | None, _piped("R", "As in 2MHz.")] = None,
    format: Annotated[str | None, _piped("TYPE", "As in cf32, ci16, ci8 or cu8.")] = None,
    channels: Annotated[int | None, _piped("N", "Antennas that are interleaved.")] = None,
    seconds: Annotated[float | None, _piped("S", "Of samples in one reading.")] = None,
) -> None:
    """Show SNR, leakage, ADC headroom, rate and the constellation live, for aiming antennas."""
    told = (sent, symbol_rate, protocol, bits, modulation)
    for_pipe = any(value is not None for value in (*told, sample_rate, format, channels, seconds))
    for_bench = bool(uri or port or tag or settings)
    name = scenario or ("pluto-board" if port else "pluto-loopback")
    piped = name == "-" or for_pipe or (Path(name).is_fifo() and not for_bench)
    if piped and (for_bench or scenario is None):
        raise InputError(
            "monitor watches either a Pluto (--uri, --port, --tag, --set) or samples from a pipe "
            "(-, with --format, --sample-rate and what the tag sends): give the options of one"
        )
    watched = (
        _stream(name, told, sample_rate, format, channels, seconds)
        if piped
        else _bench(name, uri, port, tag, settings)
    )
    with suppress(KeyboardInterrupt), watched as (readings, source, warnings):
        reading = _show(
            islice(readings, count or (1 if json else None)), name, source, warnings, json
        )
        if json:
            print_json({"source": source, **asdict(reading), "warnings": warnings()})


@contextmanager
def _bench(
    name: str, uri: str | None, port: str | None, tag: str | None, settings: list[str] | None
) -> Iterator[_Watched]:
    from sim.bench.monitor import watch
    from sim.bench.opening import open_bench
    from sim.scenario import load_scenario, parse_settings
    from sim.transmission.sending import prepare

    changes = parse_settings(settings or []) | ({"tag.file": tag} if tag else {})
    scenario = load_scenario(name, changes)
    with open_bench(scenario, prepare(scenario), uri, port) as bench:
        yield watch(bench), bench.source, lambda: bench.warnings


@contextmanager
def _stream(
    name: str,
    told: tuple[Path | None, str | None, str | None, str | None, str | None],
    sample_rate: str | None,
    format: str | None,
    channels: int | None,
    seconds: float | None,
) -> Iterator[_Watched]:
    from bstag.files.notes import collected_notes
    from receiver.sources import open_recording
    from sim.api.analyzing import reader_for
    from sim.experiment.watching import watch_stream

    with collected_notes() as warnings:
        protocol = reader_for(*told)
    source = open_recording(Path(name), sample_rate, format, channels=channels)
    yield (
        watch_stream(source, protocol, seconds),
        "recording",
        lambda: [*warnings, *source.warnings],
    )


def _show(
    readings: Iterator["Reading"],
    name: str,
    source: str,
    warnings: Callable[[], list[str]],
    quiet: bool,
) -> "Reading":
    """Print each reading and each new warning, and return the last reading."""
    live = Live(console=stdout, auto_refresh=False) if stdout.is_terminal and not quiet else None
    reading, best_db, told = None, None, set[str]()
    with live or nullcontext():
        for reading in readings:
            for message in warnings():
                if (kind := re.sub(r"[\d,.]+", "", message)) not in told:  # its counts may grow
                    told.add(kind)
                    warn(message)
            if reading.snr_db is not None:
                best_db = reading.snr_db if best_db is None else max(best_db, reading.snr_db)
            if live:
                live.update(_screen(f"{name} ({source})", reading, best_db), refresh=True)
            elif not quiet:
                stdout.print("   ".join(f"{row} {text}" for row, text, _ in _rows(reading)))
    if reading is None:
        raise InputError("the stream ended without a sample: check the program that feeds it")
    return reading


def _rows(reading: "Reading") -> Iterator[tuple[str, str, float]]:
    """Name, value, and the share of its bar that is filled."""
    if reading.snr_db is None or reading.rate_bits is None:
        yield "SNR", "no tag", 0.0
    else:
        yield "SNR", f"{reading.snr_db:.1f} dB", reading.snr_db / 40
        yield "rate", f"{reading.rate_bits:.2f} bit", reading.rate_bits / 8
    if reading.leakage_db is not None:
        yield "leakage", f"{reading.leakage_db:.1f} dB", reading.leakage_db / 60
    if (spare_db := reading.headroom_db) is not None:
        yield "headroom", f"{spare_db:.1f} dB" if spare_db else "clipping", spare_db / 30


def _screen(title: str, reading: "Reading", best_db: float | None) -> Table:
    figures = Table.grid(padding=(0, 1))
    figures.add_column(style="bold", width=9)
    figures.add_column(justify="right", width=9)
    for name, text, share in _rows(reading):
        bad = text == "no tag" or (
            name == "headroom" and (reading.headroom_db or 0) < _LOW_HEADROOM_DB
        )
        cells = round(min(max(share, 0), 1) * _BAR_CELLS)
        bar = Text.assemble(("━" * cells, "cyan"), ("─" * (_BAR_CELLS - cells), "dim"))
        figures.add_row(name, Text(text, "red" if bad else ""), bar)
    figures.add_row()
    figures.add_row("best SNR", "" if best_db is None else f"{best_db:.1f} dB")
    if reading.overflows is not None:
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
