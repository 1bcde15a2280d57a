"""``bstag capacity``."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bstag.errors import InputError
from sim.cli import common
from sim.cli.theory import options

if TYPE_CHECKING:
    from bstag.capacity import Region
    from bstag.capacity.impedance import Law
    from sim.cli.theory.facts import Facts


class Load(StrEnum):
    PASSIVE = "passive"
    REACTIVE = "reactive"
    RESISTIVE = "resistive"


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: bstag capacity --snr-db 15 --load passive")(capacity)


def capacity(
    snr_db: options.Snr = None,
    load: Annotated[
        Load, typer.Option(case_sensitive=False, help="What the tag's load can be.")
    ] = Load.PASSIVE,
    rate_bits: options.RateBits = None,
    quality: Annotated[
        float | None, typer.Option(metavar="Q", help="Restrict the load to a tuned coil of this Q.")
    ] = None,
    delta: Annotated[
        float | None, typer.Option(metavar="Δ", help="Its capacitor tunes by ±Δ, as in 0.25.")
    ] = None,
    resistance: Annotated[
        str | None,
        typer.Option(metavar="A:B", help="Restrict r, in units of the antenna's resistance."),
    ] = None,
    reactance: Annotated[
        str | None, typer.Option(metavar="A:B", help="Restrict x likewise, as in -inf:0.")
    ] = None,
    region: Annotated[
        list[Path] | None,
        typer.Option(metavar="CSV", help="Restrict Γ to this polygon. One inside it is a hole."),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Add the ergodic capacity under an ambient source: constant, gaussian, qam16, …",
        ),
    ] = None,
    source_symbols: Annotated[
        int | None, typer.Option(metavar="N_A", min=1, help="Source symbols in one tag symbol.")
    ] = None,
    outage: Annotated[
        float | None,
        typer.Option(metavar="P", help="Add the outage capacity at this probability, as in 0.01."),
    ] = None,
    rice_factor: Annotated[
        float | None,
        typer.Option(metavar="K", help="Direct over scattered power; Rayleigh fading if absent."),
    ] = None,
    power_gains: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Measured |a|², one a line, as the fading."),
    ] = None,
    impedance: options.Impedance = False,
    samples: options.Samples = None,
    seed: common.Seed = None,
    json: common.Json = False,
) -> None:
    """Compute the channel capacity, its proof of accuracy and the input that achieves it.

    The load may be restricted to a region, and the channel may fade.
    """
    from bstag.capacity import snr_for_rate_db
    from sim.cli.theory import facts, output

    snrs_db = options.parse_snrs(snr_db, rate_bits, samples)
    allowed = _region(quality, delta, resistance, reactance, region)
    gains = None if power_gains is None else options.read_power_gains(power_gains)
    fading = _fading(source, source_symbols, outage, rice_factor, gains is not None)
    if allowed is not None and load is not Load.PASSIVE:
        raise InputError(f"a restricted load is a part of the passive one; leave out --load {load}")
    if (allowed is not None) + bool(fading or gains) + (rate_bits is not None) > 1:
        raise InputError("a restricted load, fading and --rate-bits do not combine; give one")
    needed = {}
    if rate_bits is not None:
        needed = {"target_rate_bits": rate_bits, "needed_snr_db": snr_for_rate_db(rate_bits, load)}
        snrs_db = snrs_db or [needed["needed_snr_db"]]

    points = []
    with common.progress_bar("Computing") as progress:
        for at_db in snrs_db:
            data, sent = _free(load, at_db) if allowed is None else _restricted(allowed, at_db)
            data |= fading | _faded(fading, gains, load, at_db) | needed
            if needed:
                data["gap_db"] = at_db - needed["needed_snr_db"]
            data |= facts.about_input(sent, impedance, samples, seed or 0)
            points.append(data)
            progress(len(points) / len(snrs_db))
    output.show(points, json)


def _free(load: Load, snr_db: float) -> "tuple[Facts, Law]":
    from bstag.capacity import loads
    from sim.cli.theory import facts

    result: loads.PointCapacity | loads.RingCapacity
    if load is Load.RESISTIVE:
        result = loads.resistive_capacity(snr_db)
        support = {"points": result.points}
    else:
        solve = loads.passive_capacity if load is Load.PASSIVE else loads.reactive_capacity
        result = solve(snr_db)
        support = {"radii": result.radii}
    data = {"load": load.value, **facts.bracket(result), **support}
    data |= {"probabilities": result.probabilities, "bounds": facts.bounds(load, snr_db)}
    return data, result


def _restricted(region: "Region", snr_db: float) -> "tuple[Facts, Law]":
    from bstag.capacity import region_capacity
    from sim.cli.theory import facts

    result = region_capacity(region, snr_db)
    data = {"load": "restricted", **facts.bracket(result), "gamma": result.gamma}
    data |= {"probabilities": result.probabilities, "region": facts.restricted(region, snr_db)}
    return data, result


def _region(
    quality: float | None,
    delta: float | None,
    resistance: str | None,
    reactance: str | None,
    polygons: list[Path] | None,
) -> "Region | None":
    from bstag.capacity import Region
    from bstag.files.tables import read_gamma_csv

    tuned = quality is not None or delta is not None
    spans = {"resistance": resistance, "reactance": reactance}
    ranges = {
        k: options.parse_span(f"--{k}", text) for k, text in spans.items() if text is not None
    }
    if tuned + bool(ranges) + bool(polygons) > 1:
        raise InputError(
            "restrict the load in one way: --quality with --delta, --resistance and --reactance, "
            "or --region"
        )
    if tuned:
        if quality is None or delta is None:
            raise InputError("a tuning range needs both, as in --quality 10 --delta 0.25")
        return Region.tuning_range(quality, delta)
    if polygons:
        return Region(*(read_gamma_csv(path)[0] for path in polygons))
    return Region.impedance_range(**ranges) if ranges else None


def _fading(
    source: str | None,
    source_symbols: int | None,
    outage: float | None,
    rice_factor: float | None,
    measured: bool,
) -> dict[str, Any]:
    """The fading's settings, with their defaults."""
    ambient = source is not None or source_symbols is not None
    if measured and (ambient or rice_factor is not None):
        raise InputError("--power-gains takes the place of --source and --rice-factor; give one")
    if rice_factor is not None and outage is None:
        raise InputError("--rice-factor is for the outage capacity; add --outage, as in 0.01")
    settings: dict[str, Any] = {}
    if ambient:
        settings |= {"source": source or "gaussian", "source_symbols": source_symbols or 1}
    if outage is not None:
        settings["outage_probability"] = outage
        settings |= {} if measured else {"rice_factor": rice_factor or 0.0}
    return settings


def _faded(
    fading: dict[str, Any], gains: list[float] | None, load: str, snr_db: float
) -> dict[str, float]:
    from bstag.capacity import ergodic_capacity_bits, outage_capacity_bits

    def given(*names: str) -> dict[str, Any]:
        return {"power_gains": gains, "load": load} | {n: fading[n] for n in names if n in fading}

    found = {}
    if gains is not None or "source" in fading:
        settings = given("source", "source_symbols")
        found["ergodic_capacity_bits"] = ergodic_capacity_bits(snr_db, **settings)
    if "outage_probability" in fading:
        settings = given("outage_probability", "rice_factor")
        found["outage_capacity_bits"] = outage_capacity_bits(snr_db, **settings)
    return found
