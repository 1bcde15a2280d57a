"""The report of a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bstag.files.units import format_quantity
from sim.report.kit.page import Block, Highlight, Mark, Page, Section, Table, reproduction
from sim.report.kit.wording import (
    ABOVE_CAPACITY,
    CAPACITY_NAMES,
    count,
    exceeds,
    fixed,
    listing,
    margin,
    origin,
    sentence,
    setting_names,
    share,
    unused_sections,
    value_text,
)
from sim.report.sweep.figures import map_figure, rate_figure, side_figure, throughput_figure
from sim.report.sweep.grid import INTERVALS, SYMBOL_RATE, Axis, Grid
from sim.studies.sweep.result import SweepResult

_MAX_ROWS = 100
_MAX_FAILED_ROWS = 20
_SHARE_CAPTION = "The measured rate as a share of the capacity at the measured SNR."


def build(result: Mapping[str, Any]) -> Page:
    """The page of a :class:`~sim.studies.sweep.SweepResult`."""
    sweep = SweepResult.model_validate(result)
    grid = Grid.of(sweep)
    sources = list(dict.fromkeys(point.source for point in sweep.points if point.source))
    sections = [
        Section("Rate in bit/s", list(_throughput(grid))),
        Section("Rate and capacity", list(_curves(sweep, grid))),
        Section("Maps", list(_maps(grid))),
        Section("Points", list(_points(sweep))),
        reproduction(sweep.command),
    ]
    return Page(
        title=f"Sweep: {sweep.title}",
        conclusion=conclusion(sweep, grid),
        origin=origin(sources),
        highlights=list(_highlights(sweep, grid)),
        warnings=[*map(sentence, sweep.warnings), *_excess(sweep)],
        unused_settings=[] if "link" in sweep.over else unused_sections(sweep.scenario),
        sections=sections,
        provenance=[
            ("Source of the samples", ", ".join(sources)),
            *((f"Swept: {key}", _extent(Axis(key, values))) for key, values in sweep.over.items()),
        ],
    )


def conclusion(sweep: SweepResult, grid: Grid | None = None) -> str:
    """What the sweep found, in two or three sentences."""
    grid = grid or Grid.of(sweep)
    rates, best = grid.values["rate_bits"], grid.best("rate_bits")
    mean = f", as a mean over {grid.seeds} seeds," if grid.seeds > 1 else ""
    text = (
        f"Over {count(len(sweep.points), 'point')} the measured rate{mean} runs from "
        f"{fixed(float(np.nanmin(rates)), 2)} to {fixed(rates[best], 2)} bit per symbol. "
        f"It is highest at {grid.describe(best)}, where it is "
        f"{share(rates[best], grid.values['capacity_bits'][best])} of the capacity."
    )
    if (axis := _symbol_rate(grid)) is not None:
        best = grid.best("net_rate_bps")
        peak = format_quantity(grid.values["net_rate_bps"][best], "bit/s", 3)
        at_edge = best[grid.axes.index(axis)] in (0, len(axis.values) - 1)
        edge = " That is an end of the range, so the optimum may lie beyond it." if at_edge else ""
        text = f"The link is fastest at {grid.describe(best)}, with {peak}.{edge} {text}"
    if sweep.failed_points:
        text += f" {count(sweep.failed_points, 'point')} failed."
    return text


def points_table(sweep: SweepResult) -> Table:
    """The first points, in order."""
    in_bps = SYMBOL_RATE in sweep.over
    header = [*setting_names(sweep.over), "Measured SNR (dB)", "Rate (bit)", "Capacity (bit)"]
    header += ["After pilots" if in_bps else "Of capacity"]
    rows = []
    for point in sweep.points[:_MAX_ROWS]:
        row: list[str | Mark] = [value_text(key, value) for key, value in point.settings.items()]
        if point.rate_bits is None or point.rate_ci_bits is None:
            rows.append([*row, "—", Mark("failed", "bad"), "—", "—"])
            continue
        rate = f"{fixed(point.rate_bits)} {margin(point.rate_bits, point.rate_ci_bits)}"
        last = share(point.rate_bits, point.capacity_bits or 0)
        if in_bps:
            last = format_quantity(point.net_rate_bps or 0, "bit/s", 3)
        rows.append([*row, fixed(point.snr_db, 2), rate, fixed(point.capacity_bits), last])
    which = "The points" if len(rows) == len(sweep.points) else f"The first {len(rows)} points"
    caption = f"{which}, in bit/symbol with 95 % intervals. points.csv holds every result."
    return Table(header, rows, caption)


def capacity_name(*sweeps: SweepResult) -> str:
    """What to call the capacity of these sweeps' points."""
    kinds = {point.capacity_kind for sweep in sweeps for point in sweep.points} - {None}
    return CAPACITY_NAMES[kinds.pop() or "passive"] if len(kinds) == 1 else "Capacity"


def _excess(sweep: SweepResult) -> Iterator[str]:
    above = sum(
        exceeds(p.rate_bits, p.rate_ci_bits[0], p.capacity_bits)
        for p in sweep.points
        if p.rate_bits is not None and p.rate_ci_bits and p.capacity_bits is not None
    )
    if above:
        yield f"At {count(above, 'point')} the rate lies above the capacity. {ABOVE_CAPACITY}"


def _symbol_rate(grid: Grid) -> Axis | None:
    return next((a for a in grid.axes if a.key == SYMBOL_RATE and len(a.values) > 1), None)


def _highlights(sweep: SweepResult, grid: Grid) -> Iterator[Highlight]:
    if (axis := _symbol_rate(grid)) is not None:
        best = grid.best("net_rate_bps")
        peak = format_quantity(grid.values["net_rate_bps"][best], "bit/s", 3)
        at = value_text(axis.key, axis.values[best[grid.axes.index(axis)]])
        yield Highlight("Fastest", peak, f"at {at}")
    best = grid.best("rate_bits")
    rate, *ends = (grid.values[name][best] for name in ("rate_bits", *INTERVALS["rate_bits"]))
    yield Highlight("Highest rate", fixed(rate), f"{margin(rate, ends)} bit/symbol")
    yield Highlight("Capacity there", fixed(grid.values["capacity_bits"][best]), "bit/symbol")
    failed = f"{sweep.failed_points:,} failed" if sweep.failed_points else "none failed"
    yield Highlight("Points", f"{len(sweep.points):,}", failed)


def _seeds_note(grid: Grid) -> str:
    if grid.seeds == 1:
        return ""
    return f" Each point is the mean over {grid.seeds} seeds, whose spread gives the interval."


def _throughput(grid: Grid) -> Iterator[Block]:
    if (axis := _symbol_rate(grid)) is not None:
        yield throughput_figure(grid.curves(axis), _seeds_note(grid))


def _curves(sweep: SweepResult, grid: Grid) -> Iterator[Block]:
    curves = grid.curves(grid.main_axis)
    yield rate_figure(curves, capacity_name(sweep), _seeds_note(grid))
    yield side_figure(curves, "capacity_share_percent", "share", _SHARE_CAPTION)
    simulated = np.isfinite(grid.values["receiver_loss_bits"]).any()
    if not (simulated and grid.main_axis.key == "channel.snr_db"):
        yield side_figure(curves, "snr_db", "snr", "The SNR that the receiver measured.")
    if simulated:
        caption = "The constellation's rate at the true SNR, less the measured rate."
        yield side_figure(curves, "receiver_loss_bits", "receiver-loss", caption)


def _maps(grid: Grid) -> Iterator[Block]:
    if len(grid.axes) < 2:
        return
    x = grid.main_axis
    y, *rest = sorted((a for a in grid.axes if a is not x), key=lambda a: -len(a.values))
    if rest:
        yield f"Each cell is at the {listing(grid.names(rest))} with the highest rate."
    yield map_figure(grid, x, y, "rate_bits", "map-rate", "The measured rate.")
    yield map_figure(
        grid, x, y, "rate_margin_bits", "map-interval", "Half the 95 % interval of the rate."
    )
    yield map_figure(grid, x, y, "capacity_share_percent", "map-share", _SHARE_CAPTION)
    if _symbol_rate(grid) is not None:
        yield map_figure(grid, x, y, "net_rate_bps", "map-throughput", "The rate in bit/s.")
    else:
        yield map_figure(grid, x, y, "snr_db", "map-snr", "The SNR that the receiver measured.")


def _points(sweep: SweepResult) -> Iterator[Block]:
    yield points_table(sweep)
    if failed := [point for point in sweep.points if point.error is not None][:_MAX_FAILED_ROWS]:
        rows = [
            [
                *(value_text(*setting) for setting in point.settings.items()),
                sentence(point.error or ""),
            ]
            for point in failed
        ]
        which = "The" if len(failed) == sweep.failed_points else f"The first {len(failed)}"
        yield Table([*setting_names(sweep.over), "Cause"], rows, f"{which} failed points.")


def _extent(axis: Axis) -> str:
    texts = [value_text(axis.key, value) for value in axis.values]
    if len(texts) <= 8:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts):,} values)"
