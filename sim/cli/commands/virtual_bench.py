"""``bstag virtual-bench``"""

from contextlib import suppress
from typing import Annotated

import typer

from sim.cli.common import Json, Seed, Settings, print_json, print_rows, stderr, warn


def register(app: typer.Typer) -> None:
    app.command(
        "virtual-bench",
        epilog="Example: bstag virtual-bench --snr-db 25 --tag ladder-ideal",
    )(virtual_bench)


def virtual_bench(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="Gives the tag and the channel.")
    ] = "pluto-board",
    snr_db: Annotated[
        float | None, typer.Option(help="The tag's SNR at the TX gain bench.tx_gain_db.")
    ] = None,
    tag: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The tag that is really played, whichever a run expects."
        ),
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    tcp_port: Annotated[
        int,
        typer.Option(min=0, max=65535, help="The Pluto's port on 127.0.0.1; 0 is any free one."),
    ] = 0,
    overflow_every: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Overflow after every N buffers.")
    ] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Overflow when the host is late, as hardware does.")
    ] = False,
    json: Json = False,
) -> None:
    """Serve an emulated Pluto and switch board until Ctrl-C."""
    from sim.scenario import load_scenario, parse_settings
    from sim.virtual import VirtualBench

    flags = {"channel.snr_db": snr_db, "seed": seed, "tag.file": tag}
    changes = parse_settings(settings or []) | {k: v for k, v in flags.items() if v is not None}
    with (
        suppress(KeyboardInterrupt),
        VirtualBench(
            chosen := load_scenario(scenario, changes),
            tcp_port=tcp_port,
            overflow_every=overflow_every,
            real_time=real_time,
        ) as bench,
    ):
        for message in bench.warnings:
            warn(message)
        if json:
            print_json({"uri": bench.uri, "port": bench.port})
        else:
            print_rows([("uri", bench.uri), ("port", bench.port or "none")])
            stderr.print("\nServing until Ctrl-C. In another terminal:")
            if bench.port:
                name = "pluto-ambient" if chosen.link_name == "ambient" else "pluto-board"
                stderr.print(f"  bstag run {name} --uri {bench.uri} --port {bench.port}")
            stderr.print(f"  bstag run pluto-loopback --uri {bench.uri}")
        bench.serve()
