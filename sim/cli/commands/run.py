"""``bstag run``: measure a link in simulation or on a bench."""

from pathlib import Path
from typing import Annotated

import typer

from sim.cli.common import Json, Noise, Out, Overwrite, Port, Seed, Settings, Uri, progress_bar
from sim.cli.link_output import result_folder, show


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag run bistatic --snr-db 15 --set channel.leakage_db=40")(run)


def run(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A scenario file, a tag file, or ideal, bistatic, realistic, monostatic, nfc, "
            "ambient-psk, ambient-qam, ambient-ofdm, ambient-fm, pluto-loopback, pluto-board, "
            "pluto-ambient."
        ),
    ] = "bistatic",
    snr_db: Annotated[
        float | None, typer.Option(help="The SNR of a symbol at |Γ| = 1, in place of the budget.")
    ] = None,
    symbols: Annotated[int | None, typer.Option(help="How many to send, pilots included.")] = None,
    seed: Seed = None,
    tag: Annotated[
        str | None, typer.Option(metavar="FILE", help="A tag file, or a built-in tag.")
    ] = None,
    noise: Noise = None,
    settings: Settings = None,
    uri: Uri = None,
    port: Port = None,
    payload: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Encode this file and send it.")
    ] = None,
    save_capture: Annotated[
        bool, typer.Option("--save-capture", help="Keep a simulation's samples as SigMF.")
    ] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure a link's information rate, in simulation or on a bench."""
    from sim.api import running
    from sim.results.measured_noise import measured_noise
    from sim.scenario import load_scenario, parse_settings

    flags = {"channel.snr_db": snr_db, "symbols": symbols, "seed": seed, "tag.file": tag}
    changes = parse_settings(settings or []) | {k: v for k, v in flags.items() if v is not None}
    if noise is not None:
        changes["tag.noise_covariance"] = measured_noise(noise).covariance.tolist()
    loaded = load_scenario(scenario, changes)
    with result_folder(out, Path(scenario).stem, overwrite) as folder:
        with progress_bar("Measuring") as progress:
            result = running.run(
                loaded,
                folder,
                uri=uri,
                port=port,
                payload=payload,
                save_capture=save_capture,
                overwrite=overwrite,
                progress=progress,
            )
        show(result, folder, as_json)
