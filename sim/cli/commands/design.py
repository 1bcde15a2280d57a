"""``bstag design``."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from sim.cli.common import Json, Out, Overwrite, Seed, print_json, print_rows, progress_bar, warn

_JSON_KEYS = (
    *("rate_bits", "capacity_bits", "uniform_rate_bits", "free_values_rate_bits"),
    *("rounded_rate_bits", "snr_db", "seed", "switch_count", "settling_time_s"),
    *("max_symbol_rate_hz", "spread", "gamma", "probabilities", "warnings"),
    *("parts_model", "board", "noise"),
)


def register(app: typer.Typer) -> None:
    @app.command(
        epilog="Example: bstag design --topology ladder --switches 8 --snr-db 20 "
        '--antenna dipole --frequency "915 MHz" --pcb'
    )
    def design(
        topology: Annotated[str, typer.Option(help="bank, series, ladder or rings.")] = "ladder",
        switches: Annotated[int, typer.Option(help="Control pins; they give 2^L states.")] = 8,
        resistors: Annotated[
            int | None, typer.Option(help="How many switch a resistor. Chosen if absent.")
        ] = None,
        snr_db: Annotated[
            float | None,
            typer.Option(
                "--snr-db",
                help="The SNR of one symbol at |Γ| = 1, in dB; that of --noise, or 20, if absent.",
            ),
        ] = None,
        noise: Annotated[
            Path | None,
            typer.Option(metavar="RESULT", help="Design for the noise that this result measured."),
        ] = None,
        antenna: Annotated[
            str,
            typer.Option(
                metavar="Z|FILE",
                help="An impedance (22+195j), a .s1p file, dipole, dipole:LENGTH or coil:L:Q.",
            ),
        ] = "50",
        frequency: Annotated[
            str | None, typer.Option(metavar="F", help="The carrier; 915 MHz if absent.")
        ] = None,
        uniform: Annotated[
            bool, typer.Option("--uniform", help="Hold the states equally likely.")
        ] = False,
        pcb: Annotated[
            bool,
            typer.Option("--pcb", help="Lay out a board of catalogue parts, as a KiCad project."),
        ] = False,
        switch_part: Annotated[
            str | None,
            typer.Option(metavar="NAME", help="The board's switch; by the frequency if absent."),
        ] = None,
        catalogue: Annotated[
            Path | None, typer.Option(metavar="FILE", help="More parts for the board.")
        ] = None,
        balanced: Annotated[
            bool | None,
            typer.Option(
                "--balanced/--unbalanced",
                help="Whether the board's antenna is balanced; a dipole and a coil are if absent.",
            ),
        ] = None,
        pin_volts: Annotated[
            str | None,
            typer.Option(
                metavar="V", help="The level of the pins that drive the board; 5 if absent."
            ),
        ] = None,
        real: Annotated[
            bool, typer.Option("--real", help="Use typical lossy parts, without a layout.")
        ] = False,
        series: Annotated[
            str | None,
            typer.Option(help="E3 to E192; E24 if absent. Implies --real, or limits --pcb."),
        ] = None,
        part: Annotated[
            list[str] | None,
            typer.Option(
                metavar="KEY=VALUE",
                help="Change a figure of the real parts, as in on_resistance_ohm=3 or "
                "capacitance_f=0.5pF:47pF. Implies --real.",
            ),
        ] = None,
        bandwidth: Annotated[
            str | None,
            typer.Option(metavar="F", help="The band of the tolerance study; 0.2 % if absent."),
        ] = None,
        trials: Annotated[
            int, typer.Option(min=1, max=100_000, help="Of the tolerance study.")
        ] = 300,
        effort: Annotated[float, typer.Option(help="The length of the search; 1 is usual.")] = 1.0,
        name: Annotated[str | None, typer.Option(help="The tag's name.")] = None,
        seed: Seed = 0,
        out: Out = None,
        overwrite: Overwrite = False,
        json: Json = False,
    ) -> None:
        """Design a switched load for an antenna, and write what is needed to build it."""
        from bstag.circuit.designer.design import run_design
        from bstag.circuit.designer.task import design_settings
        from bstag.errors import InputError
        from bstag.files.notes import collected_notes
        from bstag.files.units import parse_quantity
        from sim.api.designing import save_design
        from sim.cli.tag_output import require_free, result_rows
        from sim.results.measured_noise import measured_noise
        from sim.results.stored import output_folder
        from sim.studies.design.result import design_result, study_band_hz

        changes = _part_changes([*([f"series={series}"] if series else []), *(part or [])])
        board = {
            "switch": switch_part,
            "catalogue": catalogue,
            "balanced": balanced,
            "pin_v": pin_volts,
        }
        board = {key: value for key, value in board.items() if value is not None}
        with collected_notes() as notes:
            settings = design_settings(
                pcb=board or pcb,
                noise=measured_noise(noise) if noise else None,
                topology=topology,
                switches=switches,
                resistors=resistors,
                snr_db=snr_db,
                antenna=antenna,
                frequency_hz=frequency,
                parts=changes if real or changes else None,
                uniform=uniform,
                effort=effort,
                seed=seed or 0,
                name=name,
            )
        bandwidth_hz = None if bandwidth is None else parse_quantity(bandwidth, "Hz")
        if bandwidth_hz is not None:
            if not (settings.parts or settings.pcb):
                raise InputError("only real parts get a tolerance study. Add --real or --pcb.")
            band_hz = study_band_hz(settings.frequency_hz, bandwidth_hz)
            settings.antenna.impedance_at(band_hz, settings.frequency_hz)
        require_free(out, overwrite)

        with progress_bar("Designing") as progress:
            designed = run_design(settings, progress)
            result = design_result(designed, bandwidth_hz, trials)
        result.warnings[:0] = notes
        if settings.antenna.measured:
            antenna = str(Path(antenna).resolve())  # the command is run from the report's folder
        options = {
            **{"topology": settings.topology, "switches": switches, "resistors": resistors},
            **{"snr-db": f"{settings.snr_db:.12g}", "antenna": antenna, "frequency": frequency},
            **{"series": series, "bandwidth": bandwidth, "name": name, "seed": settings.seed},
            **{"trials": trials if result.spread else None, "effort": f"{effort:.12g}"},
            **{"switch-part": switch_part, "pin-volts": pin_volts},
            **{"catalogue": catalogue and catalogue.resolve(), "noise": noise and noise.resolve()},
        }
        words = [f"--{key}={value}" for key, value in options.items() if value is not None]
        words += [f"--part={change}" for change in part or []]
        words += ["--real"] * real + ["--uniform"] * uniform + ["--pcb"] * bool(settings.pcb)
        words += [] if balanced is None else ["--balanced" if balanced else "--unbalanced"]
        result.command = shlex.join(["bstag", "design", *words])

        folder = output_folder(out, f"design-{settings.topology}", overwrite=overwrite)
        paths = save_design(result, folder)
        for warning in result.warnings:
            warn(warning)
        if json:
            data = result.to_json()
            print_json({**{key: data[key] for key in _JSON_KEYS if key in data}, **paths})
        else:
            print_rows(result_rows(result, paths))


def _part_changes(assignments: list[str]) -> dict[str, Any]:
    from bstag.errors import InputError

    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = (word.strip() for word in assignment.partition("="))
        if not equals:
            raise InputError(f"--part {assignment} has no value. Write it like inductor_q=40.")
        changes[key] = value.split(":") if ":" in value else value
    return changes
