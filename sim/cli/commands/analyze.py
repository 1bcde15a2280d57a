"""``bstag analyze``: measure the rate in a recording."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from sim.cli.common import Json, Out, Overwrite, progress_bar, stderr
from sim.cli.link_output import result_folder, show


def register(app: typer.Typer) -> None:
    example = "bstag analyze rec.cf32 --sample-rate 2MHz --sent pattern.csv --symbol-rate 100k"
    app.command(epilog=f"Example: {example}")(analyze)


def analyze(
    recording: Annotated[
        Path, typer.Argument(help="SigMF, raw, WAV, .npy, .mat, HDF5 or text; a pipe; - for stdin.")
    ],
    sent: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="The pattern that the tag repeats: gamma_re,gamma_im."),
    ] = None,
    symbol_rate: Annotated[
        str | None, typer.Option(metavar="R", help="The pattern's nominal symbols a second.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="gen2|nfc", help="Decode commercial tags' replies.")
    ] = None,
    bits: Annotated[
        str | None,
        typer.Option("--bits", metavar="BITS", help="The tag repeats: 0x1F, 1001101 or prbs7."),
    ] = None,
    modulation: Annotated[
        str | None,
        typer.Option(metavar="M", help="Their line code: nrz, manchester, fsk, psk and others."),
    ] = None,
    sample_rate: Annotated[
        str | None, typer.Option(metavar="R", help="Where the file does not say, as in 2MHz.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="Where the file does not say, as in cf32, ci16 or cu8.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which variable or column holds the samples.")
    ] = None,
    channels: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Antennas interleaved in a raw file.")
    ] = None,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q.")] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure the rate in a recording of any tag.

    Say what the tag sends with --sent, --bits or --protocol; with none, that is found out.
    """
    from sim.api import analyzing

    piped = str(recording) == "-"
    with result_folder(out, "stdin" if piped else recording.stem, overwrite) as folder:
        with progress_bar("Analysing") as progress, _finishing() if piped else nullcontext():
            result = analyzing.analyze(
                recording,
                folder,
                sent=sent,
                symbol_rate_hz=symbol_rate,
                protocol=protocol,
                bits=bits,
                modulation=modulation,
                channels=channels,
                sample_rate_hz=sample_rate,
                format=format,
                variable=variable,
                swap_iq=swap_iq,
                overwrite=overwrite,
                progress=progress,
            )
        show(result, folder, as_json)


@contextmanager
def _finishing() -> Iterator[None]:
    """Ctrl-C stops the program that feeds the pipe, too. What it has sent is still analysed."""

    def first(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        stderr.print("finishing with the samples so far; Ctrl-C again gives them up")

    usual = signal.signal(signal.SIGINT, first)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
