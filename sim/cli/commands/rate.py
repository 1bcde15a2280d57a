"""``bstag rate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.cli.common import Json, print_json, print_rows

if TYPE_CHECKING:
    from bstag.constellation import Constellation

_GAP_FROM_BITS = 1e-9  # a rate below this has no SNR at which capacity equals it


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: bstag rate apsk64@15 --snr-db 15")
    def rate(
        alphabet: Annotated[
            str,
            typer.Argument(
                metavar="ALPHABET",
                help="psk16, qam256, apsk64@15, apsk@20, disk or interval (uniform inputs), "
                "a CSV of states, or a tag.",
            ),
        ],
        snr_db: Annotated[
            float, typer.Option("--snr-db", help="The SNR of one symbol at |Γ| = 1, in dB.")
        ],
        optimize: Annotated[
            bool, typer.Option("--optimize", help="Use the best probabilities for these states.")
        ] = False,
        json: Json = False,
    ) -> None:
        """Compute the information rate of an alphabet or a tag, beside the capacity."""
        from bstag import capacity, constellation
        from bstag.errors import InputError

        uniform = {
            "disk": capacity.uniform_disk_rate_bits,
            "interval": capacity.uniform_interval_rate_bits,
        }.get(alphabet.lower())
        limit = capacity.passive_capacity(snr_db)
        data: dict[str, Any] = {"alphabet": alphabet, "snr_db": snr_db}
        if uniform is None:
            states = _load(alphabet, snr_db)
            if optimize:
                states = constellation.optimal_probabilities(states, snr_db)
            data |= {
                "alphabet": states.name or alphabet,
                "rate_bits": constellation.alphabet_rate_bits(states, snr_db),
                "entropy_bits": states.entropy_bits,
                "gamma": states.gamma,
                "probabilities": states.probabilities,
            }
        elif optimize:
            raise InputError(f"{alphabet} has no states to weigh; use bstag capacity instead")
        else:
            data["rate_bits"] = uniform(snr_db)
        data |= {"capacity_bits": limit.capacity_bits, "upper_bound_bits": limit.upper_bound_bits}
        if data["rate_bits"] > _GAP_FROM_BITS:
            data["gap_db"] = snr_db - capacity.snr_for_rate_db(data["rate_bits"])
        if json:
            print_json(data)
        else:
            print_rows(_rows(data))


def _load(name: str, snr_db: float) -> "Constellation":
    from bstag.constellation.families import alphabet, is_alphabet_name

    path = Path(name)
    is_tag = path.suffix.lower() == ".toml" or not (path.suffix or path.is_file())
    if is_alphabet_name(name) or not is_tag:
        return alphabet(name, snr_db)

    from bstag.circuit import load_tag
    from bstag.errors import InputError

    try:
        return load_tag(name).constellation()
    except InputError as error:
        if path.suffix:
            raise
        hint = "Alphabets are named like psk16, qam256, apsk64@15 or disk."
        raise InputError(f"{error} {hint}") from None


def _rows(data: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("alphabet", f"{data['alphabet']}, at {data['snr_db']:g} dB")]
    if "gamma" in data:
        rows.append(("states", f"{data['gamma'].size}, entropy {data['entropy_bits']:.4f} bit"))
    share = data["rate_bits"] / data["capacity_bits"]
    rows.append(("rate", f"{data['rate_bits']:.7g} bit per symbol, {share:.2%} of capacity"))
    rows.append(("capacity", f"{data['capacity_bits']:.7g} bit per symbol"))
    if "gap_db" in data:
        rows.append(("gap to capacity", f"{round(data['gap_db'], 2) + 0.0:.2f} dB"))
    return rows
