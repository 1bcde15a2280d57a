"""``bstag tag``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.cli.common import Json, Overwrite, print_json, print_rows, stdout, warn

if TYPE_CHECKING:
    from bstag.circuit import Tag
    from bstag.typing import FloatArray

_MAX_BAND_VALUES = 2_000_000  # frequencies × states
_STATES_SHOWN = 32


def register(app: typer.Typer) -> None:
    @app.command(
        epilog="Examples: bstag tag dipole-915 --out my-tag; "
        'bstag tag open.s1p short.s1p --frequency "915 MHz" --antenna 22+195j'
    )
    def tag(
        files: Annotated[
            list[str],
            typer.Argument(
                metavar="FILE…",
                help="A tag file, a built-in tag's name, or one .s1p for each state, in order.",
            ),
        ],
        frequency: Annotated[
            str | None, typer.Option(metavar="F", help="The carrier; the tag's own if absent.")
        ] = None,
        antenna: Annotated[
            str | None,
            typer.Option(
                metavar="Z|FILE",
                help="An impedance (22+195j), a .s1p file, dipole, dipole:LENGTH or coil:L:Q.",
            ),
        ] = None,
        band: Annotated[
            str | None,
            typer.Option(metavar="LOW:HIGH[:POINTS]", help="Also give Γ across this band."),
        ] = None,
        snr_db: Annotated[
            float, typer.Option("--snr-db", help="The SNR at which to give the rate, in dB.")
        ] = 20.0,
        all_states: Annotated[bool, typer.Option("--all", help="List every state.")] = False,
        save: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write a self-contained tag file.")
        ] = None,
        out: Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="Write the report, tables, netlists and any board."),
        ] = None,
        overwrite: Overwrite = False,
        json: Json = False,
    ) -> None:
        """Give the Γ of each of a tag's states, its rate and its settling time."""
        from bstag.constellation import alphabet_rate_bits
        from bstag.errors import InputError
        from bstag.files.notes import collected_notes
        from bstag.files.tables import write_csv
        from sim.api.designing import save_design
        from sim.cli.tag_output import parts_rows, require_free
        from sim.studies.design.parts import board_facts, parts_model
        from sim.studies.design.result import tag_result, tag_warnings

        with collected_notes() as notes:
            loaded, warnings = _load(files, frequency, antenna)
        states, settling_s = loaded.constellation(), loaded.settling_time_s()
        board = board_facts(loaded)
        data: dict[str, Any] = {
            "name": loaded.name,
            "frequency_hz": loaded.frequency_hz,
            "antenna_ohm": loaded.antenna and complex(loaded.antenna_ohm()),
            "switch_count": loaded.circuit.switch_count
            if loaded.circuit
            else {"pins": loaded.switches},
            "settling_time_s": settling_s,
            "max_symbol_rate_hz": loaded.max_symbol_rate_hz,
            "parts_model": parts_model(loaded),
            "board": board and board.model_dump(),
            "snr_db": snr_db,
            "rate_bits": alphabet_rate_bits(states, snr_db),
            "gamma": states.gamma,
            "probabilities": states.probabilities,
            "warnings": notes + warnings + tag_warnings(loaded),
        }
        if band is not None:
            data["band_hz"] = _band_hz(band, loaded.state_count)
            data["band_gamma"] = loaded.gamma_at(data["band_hz"])
        if save is not None and save.exists() and not overwrite:
            raise InputError(f"{save} exists; choose another name, or add --overwrite")
        require_free(out, overwrite)
        if out is not None:
            result = tag_result(loaded, snr_db)
            result.warnings = data["warnings"]
            result.command = f"bstag tag tag.toml --snr-db={snr_db:.12g} --out again"
            data |= save_design(result, out)
            if result.spread:
                data["spread"] = result.spread.model_dump()
            if band is not None:
                write_csv(out / "band.csv", _band_columns(data))
        if save is not None:
            data["tag_file"] = loaded.save(save)

        for warning in data["warnings"]:
            warn(warning)
        if json:
            print_json(data)
        else:
            _print(data, parts_rows(data["parts_model"], board), all_states)


def _load(files: list[str], frequency: str | None, antenna: str | None) -> tuple["Tag", list[str]]:
    from bstag.circuit.tagfile import is_touchstone, load_tag, measured_tag, parse_antenna
    from bstag.errors import InputError
    from bstag.files.units import parse_quantity

    frequency_hz = None if frequency is None else parse_quantity(frequency, "Hz")
    given = None if antenna is None else parse_antenna(antenna)
    if len(files) == 1 and not is_touchstone(files[0]):
        tag = load_tag(files[0])
        return tag.at(tag.frequency_hz if frequency_hz is None else frequency_hz, given), []
    if any(file.casefold().endswith(".toml") for file in files):
        raise InputError("give one tag file alone, or else one Touchstone file for each state.")
    tag, warnings = measured_tag(files, frequency_hz, given), []
    if given is None:
        warnings.append(
            f"no --antenna was given, so Γ refers to the files' {tag.antenna_ohm().real:g} Ω"
        )
    numbers = [int(found[-1]) for f in files if (found := re.findall(r"\d+", Path(f).stem))]
    if len(numbers) == len(files) and numbers != sorted(numbers):
        warnings.append(
            "the files are not in the order of their numbers, and the states follow the order "
            "given; a shell puts 10 before 2, so name them 00, 01, …"
        )
    return tag, warnings


def _band_hz(text: str, states: int) -> "FloatArray":
    import numpy as np

    from bstag.errors import InputError
    from bstag.files.units import parse_quantity

    words = text.split(":")
    points = words.pop().strip() if len(words) == 3 else "21"
    most = _MAX_BAND_VALUES // states
    if len(words) != 2 or not (points.isdecimal() and len(points) < 9 and 2 <= int(points) <= most):
        raise InputError(f"write --band like 902MHz:928MHz:27, with 2 to {most} points.")
    return np.linspace(parse_quantity(words[0], "Hz"), parse_quantity(words[1], "Hz"), int(points))


def _band_columns(data: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    gamma = data["band_gamma"]
    rows, states = np.indices(gamma.shape).reshape(2, -1)
    return {
        "frequency_hz": data["band_hz"][rows],
        "state": states,
        "gamma_re": gamma.real.ravel(),
        "gamma_im": gamma.imag.ravel(),
    }


def _print(data: dict[str, Any], parts: list[tuple[str, str]], all_states: bool) -> None:
    from bstag.constellation import Constellation, alphabet_rate_bits
    from bstag.files.units import format_quantity
    from sim.cli.tag_output import file_rows, settling_row, spread_row, switches_row

    rows = [("tag", f"{data['name']}, at {format_quantity(data['frequency_hz'], 'Hz', 7)}")]
    if data["antenna_ohm"] is not None:
        rows.append(("antenna", f"{data['antenna_ohm']:.4g} Ω"))
    rows += [
        *parts,
        switches_row(data["switch_count"]),
        ("rate", f"{data['rate_bits']:.4f} bit per symbol at {data['snr_db']:g} dB"),
    ]
    if spread := data.get("spread"):
        rows.append(spread_row(spread["p5_bits"], spread["p95_bits"]))
    rows.append(settling_row(data["settling_time_s"], data["max_symbol_rate_hz"]))
    for frequency_hz, gamma in zip(
        data.get("band_hz", ()), data.get("band_gamma", ()), strict=True
    ):
        states = Constellation(gamma, data["probabilities"], measured=True)
        rate_bits = alphabet_rate_bits(states, data["snr_db"])
        rows.append((format_quantity(frequency_hz, "Hz", 7), f"{rate_bits:.4f} bit per symbol"))
    print_rows(rows + file_rows(data))

    pins, count = data["switch_count"]["pins"], len(data["gamma"])
    shown = count if all_states or count <= _STATES_SHOWN else _STATES_SHOWN // 4
    stdout.print(f"\nstate  {'pins':>{max(pins, 4)}}  {'Γ':^18}  probability")
    for state, gamma in enumerate(data["gamma"][:shown]):
        levels = f"{state:0{pins}b}".rjust(4)
        probability = data["probabilities"][state]
        stdout.print(
            f"{state:5}  {levels}  {gamma.real:z8.5f} {gamma.imag:+z.5f}j  {probability:.6f}"
        )
    if shown < count:
        stdout.print(f"… and {count - shown} more, which --all lists")
