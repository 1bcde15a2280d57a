"""``bstag analyze``: measure the rate in a recording."""

from pathlib import Path
from typing import Annotated

import typer

from sim.cli.common import Json, Out, Overwrite, progress_bar
from sim.cli.link_output import result_folder, show


def register(app: typer.Typer) -> None:
    example = "bstag analyze rec.cf32 --sample-rate 2MHz --sent pattern.csv --symbol-rate 100k"
    app.command(epilog=f"Example: {example}")(analyze)


def analyze(
    recording: Annotated[Path, typer.Argument(help="SigMF, raw, WAV, .npy, .mat, HDF5 or text.")],
    sent: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="The pattern that the tag repeats: gamma_re,gamma_im."),
    ] = None,
    symbol_rate: Annotated[
        str | None, typer.Option(metavar="R", help="The pattern's nominal symbols a second.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="gen2", help="Find the replies of EPC Gen2 tags.")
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
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q.")] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure the rate in a recording: bstag's own, of a known pattern, or of Gen2 tags."""
    from sim.api import analyzing

    with result_folder(out, recording.stem, overwrite) as folder:
        with progress_bar("Analysing") as progress:
            result = analyzing.analyze(
                recording,
                folder,
                sent=sent,
                symbol_rate_hz=symbol_rate,
                protocol=protocol,
                sample_rate_hz=sample_rate,
                format=format,
                variable=variable,
                swap_iq=swap_iq,
                overwrite=overwrite,
                progress=progress,
            )
        show(result, folder, as_json)
