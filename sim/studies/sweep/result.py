"""The result of a sweep, as ``result.json`` and ``points.csv`` hold it."""

import json
import math
from typing import Any, Literal, Self

from pydantic import BaseModel, model_validator

from sim.results.link import Pair, Source
from sim.results.stored import Stored


class SweepPoint(BaseModel):
    """The link keys of one point, without the data for plots; or else why it failed.

    Attributes:
        settings: The swept keys with their values at this point.
        error: Why it failed. The figures are then None.
        snr_db: The measured SNR, in dB. The other figures are those of a ``LinkResult`` too.
        rate_bits: The measured rate, in bits per symbol.

    Examples:
        >>> from sim.sweep import sweep
        >>> result = sweep("ideal", {"channel.snr_db": [0, 10], "symbols": [5000]}, workers=1)
        >>> result.points[1].settings["channel.snr_db"], round(result.points[1].rate_bits)
        (10, 3)
    """

    settings: dict[str, Any]
    error: str | None = None
    source: Source | None = None
    seed: int | None = None
    snr_db: float | None = None
    true_snr_db: float | None = None
    rate_bits: float | None = None
    rate_ci_bits: Pair | None = None
    net_rate_bits: float | None = None
    net_rate_bps: float | None = None
    constellation_rate_bits: float | None = None
    capacity_bits: float | None = None
    circular_capacity_bits: float | None = None
    capacity_kind: str | None = None
    receiver_loss_bits: float | None = None
    outage_rate_bits: float | None = None
    outage_capacity_bits: float | None = None
    outage_probability: float | None = None
    symbol_rate_hz: float | None = None
    symbols_scored: int | None = None
    folder: str | None = None
    """On a bench, where in the sweep's folder this point's capture and report are."""
    losses_bits: dict[str, float] = {}
    estimates: dict[str, float] = {}
    warnings: list[str] = []


class SweepResult(Stored):
    """A scenario's results at every combination of the swept settings.

    Attributes:
        over: The swept keys with their values.
        points: In order, the last key of ``over`` changing fastest.
        failed_points: How many have an ``error``.

    Examples:
        >>> from sim.sweep import sweep
        >>> result = sweep("ideal", {"channel.snr_db": [0, 10], "symbols": [5000]}, workers=1)
        >>> [round(snr_db) for snr_db in result.columns()["snr_db"]]
        [0, 10]
    """

    kind: Literal["sweep"] = "sweep"
    title: str
    over: dict[str, list[Any]]
    points: list[SweepPoint]
    failed_points: int
    warnings: list[str]
    fingerprint: str
    command: str | None = None
    """A command line that reproduces the sweep, run in the result's folder."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if len(self.points) != math.prod(map(len, self.over.values())):
            raise ValueError("the points do not match the swept values")
        if not self.over or all(point.rate_bits is None for point in self.points):
            raise ValueError("no point has a rate")
        return self

    def columns(self) -> dict[str, list[Any]]:
        """A tidy table with one row a point; ``pandas.DataFrame`` takes it as it is."""
        rows = [_flat(point) for point in self.points]
        names = dict.fromkeys(name for row in rows for name in row)
        last = ["warnings", "error"]
        ordered = [*(name for name in names if name not in last), *last]
        return {name: [row.get(name) for row in rows] for name in ordered}


def _flat(point: SweepPoint) -> dict[str, Any]:
    row = {
        key: json.dumps(value) if isinstance(value, list | dict | bool) else value
        for key, value in point.settings.items()
    }
    for key, value in point:
        if key == "rate_ci_bits" and value:
            row["rate_low_bits"], row["rate_high_bits"] = value
        elif key in ("losses_bits", "estimates"):
            row |= {f"{key}.{name}": item for name, item in value.items()}
        elif key == "warnings":
            row[key] = " | ".join(value)
        elif key != "settings" and value is not None:
            row[key] = value
    return row
