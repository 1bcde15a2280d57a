"""The facts of ``capacity`` and ``rate`` on the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.table import Table

from sim.cli.common import print_json, print_rows, stdout

_Rows = Iterator[tuple[str, str]]

_LISTED = 16  # longer lists are cut short
_COLUMNS = {
    "snr_db": ("SNR (dB)", "g"),
    "rate_bits": ("rate (bit)", ".7g"),
    "capacity_bits": ("capacity (bit)", ".7g"),
    "gap_bits": ("proved to (bit)", ".1e"),
    "ergodic_capacity_bits": ("ergodic (bit)", ".4f"),
    "outage_capacity_bits": ("outage (bit)", ".4f"),
    "gap_db": ("gap (dB)", "z.2f"),
}
_BOUNDS = {
    "shannon_bound_bits": ("Shannon bound", "above"),
    "uniform_disk_bits": ("uniform disk", "below"),
    "uniform_interval_bits": ("uniform interval", "below"),
    "entropy_power_bound_bits": ("entropy-power bound", "below"),
}
_LAWS = {
    "reactance_density": ("rim in z", "z = jx, with the density 1/(π·(1 + x²))"),
    "angle_density": ("angle on a circle", "density (1 − a²)/(2π·(1 + 2a·cos β + a²)), a = |Γ|"),
    "resistance_density": ("in z", "z = r, with the density 1/(1 + r)²"),
    "disk_density": ("in z", "density 4/(π·|z + 1|⁴) for Re z ≥ 0"),
}


def show(points: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    """Print all that is known at one SNR, or a line for each of several."""
    if as_json:
        print_json(points[0] if len(points) == 1 else {"points": points})
    elif len(points) == 1:
        data = points[0]
        first = _alphabet(data) if "alphabet" in data else _capacity(data)
        print_rows([*first, *_region(data), *_fading(data), *_needed(data), *_input(data)])
    else:
        keys = [key for key in _COLUMNS if any(key in point for point in points)]
        table = Table(box=None, pad_edge=False)
        for key in keys:
            table.add_column(_COLUMNS[key][0], justify="right")
        for point in points:
            table.add_row(*(format(point[k], _COLUMNS[k][1]) if k in point else "" for k in keys))
        stdout.print(table)


def _alphabet(data: Mapping[str, Any]) -> _Rows:
    yield "constellation", f"{data['alphabet']}, at {data['snr_db']:g} dB"
    if "gamma" in data:
        yield "states", f"{data['gamma'].size}, entropy {data['entropy_bits']:.4f} bit"
    share = data["rate_bits"] / data["capacity_bits"]
    yield "rate", f"{data['rate_bits']:.7g} bit per symbol, {share:.2%} of capacity"
    yield "capacity", f"{data['capacity_bits']:.7g} bit per symbol"
    if "gap_db" in data:
        yield "gap to capacity", f"{data['gap_db']:z.2f} dB"
    if "noise_gain_bits" in data:
        yield "gain", f"{data['noise_gain_bits']:z.3f} bit over probabilities for circular noise"
    if data.get("optimized"):
        yield "probabilities", _listing(data["probabilities"])
    if "gradients" in data:
        yield "gradient in Γ", _listing(data["gradients"]["gamma"])
        yield "gradient in p", _listing(data["gradients"]["probabilities"])


def _capacity(data: Mapping[str, Any]) -> _Rows:
    digits = 5 if "region" in data else 9
    yield "load", f"{data['load']}, at {data['snr_db']:g} dB"
    yield "capacity", f"{data['capacity_bits']:.{digits}g} bit per symbol"
    yield "upper bound", f"{data['upper_bound_bits']:.{digits}g} (gap {data['gap_bits']:.1e})"
    for key in ("radii", "points"):
        if key in data:
            yield f"{key} ({data[key].size})", _listing(data[key])
            yield "probabilities", _listing(data["probabilities"])
    if bounds := data.get("bounds"):
        for key, (name, side) in _BOUNDS.items():
            if key in bounds:
                yield name, f"{bounds[key]:.6g} bit, from {side}"
        side = "low" if data["snr_db"] < 5 else "high"
        yield f"{side}-SNR asymptote", f"{bounds[f'{side}_snr_asymptote_bits']:.6g} bit"


def _region(data: Mapping[str, Any]) -> _Rows:
    if region := data.get("region"):
        yield "unrestricted", f"{region['passive_capacity_bits']:.5g} bit per symbol"
        yield "area", f"{region['area']:.4g}; {region['lost_fraction']:z.2%} of the disk is lost"
        loss = region["high_snr_loss_bits"]
        yield "high-SNR loss", "grows without end" if loss is None else f"{loss:z.4f} bit"
        yield "low-SNR slope", f"{region['low_snr_slope_bits']:.4f} bit per unit of ρ"
        yield "entropy-power bound", f"{region['lower_bound_bits']:.5g} bit, from below"


def _fading(data: Mapping[str, Any]) -> _Rows:
    measured = "the measured gains"
    if "ergodic_capacity_bits" in data:
        source = "the source {source} with N_A = {source_symbols}"
        cause = source.format_map(data) if "source" in data else measured
        yield "ergodic capacity", f"{data['ergodic_capacity_bits']:.4f} bit, under {cause}"
    if "outage_capacity_bits" in data:
        cause = measured
        if (factor := data.get("rice_factor")) is not None:
            cause = f"Rice fading with K = {factor:g}" if factor else "Rayleigh fading"
        at = f"at {100 * data['outage_probability']:g}% outage"
        yield "outage capacity", f"{data['outage_capacity_bits']:.4f} bit {at}, under {cause}"


def _needed(data: Mapping[str, Any]) -> _Rows:
    if "needed_snr_db" in data:
        needed_db = data["needed_snr_db"]
        spare = data["snr_db"] - needed_db
        side = f", which is {abs(spare):.3f} dB {'less' if spare > 0 else 'more'}" if spare else ""
        yield f"SNR for {data['target_rate_bits']:g} bit", f"{needed_db:z.3f} dB{side}"


def _input(data: Mapping[str, Any]) -> _Rows:
    in_z = data.get("impedance", {})
    lists = {"points": "points in z", "centres": "circles' centres", "radii": "circles' radii"}
    for key, values in in_z.items():
        if key in lists:
            yield lists[key], _listing(values)
        elif key in _LAWS:
            yield _LAWS[key]
    if "samples" in data:
        yield "samples of Γ", _listing(data["samples"]["gamma"])
        yield "samples of z", _listing(data["samples"]["impedance"])


def _listing(values: Sequence[Any]) -> str:
    rest = f" … and {len(values) - _LISTED:,} more with --json" if len(values) > _LISTED else ""
    return " ".join(map(_number, values[:_LISTED])) + rest


def _number(value: complex | None) -> str:
    if value is None:
        return "open"
    # A part that vanishes in the other's four digits is left out.
    real, imag = (part * (abs(part) > 1e-5 * abs(value)) for part in (value.real, value.imag))
    if not imag:
        return f"{real:z.4g}"
    return f"{real:.4g}{imag:+.4g}j" if real else f"{imag:.4g}j"
