"""``bstag capacity``."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated

import typer

from sim.cli.common import Json, print_json, print_rows

_LISTED = 16  # longer lists are cut short on the terminal


class Load(StrEnum):
    PASSIVE = "passive"
    REACTIVE = "reactive"
    RESISTIVE = "resistive"


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: bstag capacity --snr-db 15 --load passive")
    def capacity(
        snr_db: Annotated[
            float, typer.Option("--snr-db", help="The SNR of one symbol at |Γ| = 1, in dB.")
        ],
        load: Annotated[
            Load, typer.Option(case_sensitive=False, help="What the tag's load can be.")
        ] = Load.PASSIVE,
        json: Json = False,
    ) -> None:
        """Compute the channel capacity, its proof of accuracy and the input that achieves it."""
        from bstag.capacity import loads

        result: loads.PointCapacity | loads.RingCapacity
        if load is Load.RESISTIVE:
            result = loads.resistive_capacity(snr_db)
            key, support = "points", result.points
        else:
            solve = loads.passive_capacity if load is Load.PASSIVE else loads.reactive_capacity
            result = solve(snr_db)
            key, support = "radii", result.radii
        if json:
            print_json(
                {
                    "load": load.value,
                    "snr_db": snr_db,
                    "capacity_bits": result.capacity_bits,
                    "upper_bound_bits": result.upper_bound_bits,
                    "gap_bits": result.gap_bits,
                    key: support,
                    "probabilities": result.probabilities,
                }
            )
            return
        print_rows(
            [
                ("load", f"{load.value}, at {snr_db:g} dB"),
                ("capacity", f"{result.capacity_bits:.9g} bit per symbol"),
                ("upper bound", f"{result.upper_bound_bits:.9g} (gap {result.gap_bits:.1e})"),
                (f"{key} ({support.size})", _listing(support.tolist())),
                ("probabilities", _listing(result.probabilities.tolist())),
            ]
        )


def _listing(values: Sequence[float]) -> str:
    rest = f" … and {len(values) - _LISTED} more with --json" if len(values) > _LISTED else ""
    return " ".join(f"{value:.4g}" for value in values[:_LISTED]) + rest
