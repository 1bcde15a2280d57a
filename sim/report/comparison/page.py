"""The report that compares saved links, designs and sweeps."""

import statistics
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bstag.files.units import format_quantity
from sim.report.comparison.figures import losses_figure, overlay_figure, shares_figure
from sim.report.kit.page import Block, Page, Section, Table
from sim.report.kit.wording import fixed, margin, origin, sentence, share, value_text
from sim.report.sweep.figures import rate_figure, throughput_figure
from sim.report.sweep.grid import SYMBOL_RATE, Curve, Grid
from sim.report.sweep.page import capacity_name
from sim.studies.comparison import Comparison, Entry, Rates

_MAX_SETTINGS_COLUMNS = 5  # with more results, only the exceptions are listed


def build(result: Mapping[str, Any]) -> Page:
    """The page of a :class:`~sim.studies.comparison.Comparison`."""
    comparison = Comparison.model_validate(result)
    entries = comparison.entries
    best = {entry.label: _best(entry) for entry in entries}
    sources = {label: rates.source for label, rates in best.items()}
    computed = " The rates of designs are computed, not measured." * (None in sources.values())
    return Page(
        title=f"Comparison of {len(entries)} results",
        conclusion=conclusion(comparison),
        origin=(origin(filter(None, sources.values())) + computed).strip(),
        warnings=[f"({e.label}) {sentence(warning)}" for e in entries for warning in e.warnings],
        sections=[
            Section("Rate and capacity", [overlay_figure(entries), _table(entries, best)]),
            Section("The sweeps", list(_sweeps(entries))),
            Section("The gap to capacity", list(_gaps(entries))),
            Section("Settings that differ", list(_differences(entries))),
        ],
        provenance=[(e.label, _provenance(e, sources[e.label])) for e in entries],
    )


def conclusion(comparison: Comparison) -> str:
    """Which result carries most, and which comes closest to its capacity."""
    best = {entry.label: _best(entry) for entry in comparison.entries}
    ranked = sorted(best, key=lambda label: -best[label].rate_bits)
    top = best[ranked[0]]
    text = (
        f"“{ranked[0]}” carries the most: {fixed(top.rate_bits, 2)} bit per symbol at "
        f"{fixed(top.snr_db, 1)} dB, {share(top.rate_bits, top.capacity_bits)} of the capacity."
    )
    if len(ranked) > 1:
        second = best[ranked[1]]
        text += (
            f" Next is “{ranked[1]}”, with {fixed(second.rate_bits, 2)} bit at "
            f"{fixed(second.snr_db, 1)} dB"
        )
        measured = top.rate_ci_bits and second.rate_ci_bits
        overlap = measured and _interval(top)[0] <= _interval(second)[1]
        text += "; their 95 % intervals overlap." if overlap else "."
    closest = max(best, key=lambda name: best[name].rate_bits / (best[name].capacity_bits or 1))
    if closest != ranked[0] and all(entry.sweep is None for entry in comparison.entries):
        part = share(best[closest].rate_bits, best[closest].capacity_bits)
        text += f" “{closest}” comes closest to its capacity, with {part}."
    return text


def _interval(rates: Rates) -> tuple[float, float]:
    return rates.rate_ci_bits or (rates.rate_bits, rates.rate_bits)


def _best(entry: Entry) -> Rates:
    """The entry's rates; of a sweep, those where its rate is highest."""
    if entry.sweep is None:
        return Rates.model_validate(entry.rates)
    grid = Grid.of(entry.sweep)
    values = {name: float(array[grid.best("rate_bits")]) for name, array in grid.values.items()}
    source = next(point.source for point in entry.sweep.points if point.error is None)
    ends = values["rate_low_bits"], values["rate_high_bits"]
    return Rates.model_validate({**values, "rate_ci_bits": ends, "source": source})


def _table(entries: Sequence[Entry], best: Mapping[str, Rates]) -> Table:
    columns: dict[str, list[str]] = {}
    for entry in entries:
        rates = best[entry.label]
        around = f" {margin(rates.rate_bits, rates.rate_ci_bits)}" if rates.rate_ci_bits else ""
        bps = rates.net_rate_bps
        row = {
            "Result": entry.label + (" (best point)" if entry.sweep else ""),
            "Source": rates.source or "computed",
            "SNR (dB)": fixed(rates.snr_db, 2),
            "Rate (bit)": fixed(rates.rate_bits) + around,
            "Capacity (bit)": fixed(rates.capacity_bits),
            "Of capacity": share(rates.rate_bits, rates.capacity_bits),
            "Goodput (bit)": fixed(rates.goodput_bits),
            "After pilots": "—" if bps is None else format_quantity(bps, "bit/s", 3),
        }
        for name, cell in row.items():
            columns.setdefault(name, []).append(cell)
    filled = {name: cells for name, cells in columns.items() if set(cells) != {"—"}}
    caption = "The rates in bit/symbol, with their 95 % intervals."
    return Table(list(filled), list(zip(*filled.values(), strict=True)), caption)


def _sweeps(entries: Sequence[Entry]) -> Iterator[Block]:
    """The sweeps together, along each setting that several of them vary."""
    sweeps = {entry.label: entry.sweep for entry in entries if entry.sweep}
    grids = {label: Grid.of(sweep) for label, sweep in sweeps.items()}
    keys = dict.fromkeys(grid.main_axis.key for grid in grids.values())
    for number, key in enumerate(keys, 1):
        figure = rate_figure(_along(grids, key), capacity_name(*sweeps.values()))
        yield replace(figure, name=f"sweeps-{number}")
    if curves := _along(grids, SYMBOL_RATE):
        yield throughput_figure(curves)


def _along(grids: Mapping[str, Grid], key: str) -> list[Curve]:
    return [
        replace(curve, label=f"{label}, {curve.label}" if curve.label else label)
        for label, grid in grids.items()
        for axis in grid.axes
        if axis.key == key
        for curve in grid.curves(axis)
    ]


def _gaps(entries: Sequence[Entry]) -> Iterator[Block]:
    singles = {entry.label: entry.rates for entry in entries if entry.rates}
    if len(singles) > 1:
        yield shares_figure(singles)
    if losses := {label: rates.losses for label, rates in singles.items() if rates.losses}:
        yield losses_figure(losses)


def _differences(entries: Sequence[Entry]) -> Iterator[Block]:
    """Among the results that have a scenario, or among the designs if there is no other."""
    scenarios = [e for e in entries if "link" in (e.scenario or {})]
    settings = {e.label: _settings(e) for e in scenarios or entries if e.scenario}
    keys = dict.fromkeys(key for flat in settings.values() for key in flat if key != "name")
    rows = [[key, *(flat.get(key, "—") for flat in settings.values())] for key in keys]
    rows = [row for row in rows if len(set(row[1:])) > 1]
    if not rows:
        yield from ["None."] * (len(settings) > 1)
    elif len(settings) <= _MAX_SETTINGS_COLUMNS:
        yield Table(["Setting", *settings], rows)
    else:
        lines = []
        for key, *values in rows:
            usual = statistics.mode(values)
            others = (f"{n}: {v}" for n, v in zip(settings, values, strict=True) if v != usual)
            lines.append([key, usual, "; ".join(others)])
        yield Table(["Setting", "Most often", "Otherwise"], lines)


def _settings(entry: Entry) -> dict[str, str]:
    flat: dict[str, str] = {}
    for section, table in (entry.scenario or {}).items():
        dotted = table if isinstance(table, dict) else {"": table}
        for name, value in dotted.items():
            key = f"{section}.{name}".rstrip(".")
            text = value_text(key, value)
            # A circuit or a list of points is too long to show, but its checksum tells them apart.
            bulky = isinstance(value, list | dict) and len(text) > 60
            flat[key] = f"data {zlib.crc32(text.encode()):08x}" if bulky else text
    return flat | dict.fromkeys(entry.sweep.over if entry.sweep else (), "swept")


def _provenance(entry: Entry, source: str | None) -> str:
    seed = "" if entry.seed is None else f", seed {entry.seed}"
    return f"{entry.kind}, {source or 'computed'}, bstag {entry.bstag_version}{seed}"
