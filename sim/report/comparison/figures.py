"""The plots of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bstag.capacity import capacity_curve_bits
from sim.report.kit.figures import (
    BLUE,
    CAPACITY_STYLE,
    COLORS,
    FULL,
    legend_below,
    literal,
    new_axes,
    series_style,
)
from sim.report.kit.page import Figure
from sim.report.kit.wording import RATE_LABEL, SNR_LABEL, SNR_LIMITS_DB, fixed, loss_label
from sim.results.link import Loss
from sim.studies.comparison import Entry, Rates

_SNR_MARGIN_DB = 4
_MAX_BARRED_POINTS = 200
_MARK_SIZE = {"snr_db": 0.2, "rate_bits": 0.1}
_HATCHES = ("", "////", "....")


def overlay_figure(entries: Sequence[Entry]) -> Figure:
    """Every rate at its SNR, under the capacity curve."""
    data = {entry.label: _points(entry) for entry in entries}
    every_db = np.concatenate([points["snr_db"] for points in data.values()])
    span_db = every_db.min() - _SNR_MARGIN_DB, every_db.max() + _SNR_MARGIN_DB
    snr_db = np.clip(np.linspace(span_db[0], span_db[1], 40), *SNR_LIMITS_DB)
    capacity_bits = capacity_curve_bits(snr_db)

    axes = new_axes(SNR_LABEL, RATE_LABEL, (FULL[0], FULL[1] + 0.06 * len(entries)))
    axes.plot(snr_db, capacity_bits, label="Capacity of a passive load", **CAPACITY_STYLE)
    for number, (entry, points) in enumerate(zip(entries, data.values(), strict=True)):
        x, y = points["snr_db"], points["rate_bits"]
        style: dict[str, Any] = series_style(number) | {"linestyle": "none"}
        covering = sum(_coincide(points, later) for later in list(data.values())[number + 1 :])
        style["markersize"] = 5 + 2.5 * min(covering, 3)  # so that it shows from under them
        if len(x) > _MAX_BARRED_POINTS:
            style |= {"markersize": 2, "rasterized": True}
        elif entry.kind == "design":
            style |= {"mfc": "none", "markersize": style["markersize"] + 1}
        else:
            errors = np.abs([y - points["rate_low_bits"], points["rate_high_bits"] - y])
            axes.errorbar(x, y, errors, fmt="none", color=style["color"], linewidth=1)
        axes.plot(x, y, label=literal(entry.label), **style)
    axes.margins(x=0)
    legend_below(axes)
    caption = "Each rate at its measured SNR, with its 95 % interval."
    if any(
        np.any(p["capacity_bits"] > capacity_curve_bits(p["snr_db"]) + 0.01) for p in data.values()
    ):
        caption += " The curve is for circular white noise; in other noise a rate can lie above it."
    if any(entry.kind == "design" for entry in entries):
        caption += " Open marks are designs, whose rates are computed."
    curve = {"Capacity of a passive load": {"snr_db": snr_db, "rate_bits": capacity_bits}}
    return Figure("rate", caption, axes, {**curve, **data})


def _coincide(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether a single point lies under one of the other's."""
    if len(one["snr_db"]) > 1:
        return False
    near = [np.abs(other[key] - one[key]) < width for key, width in _MARK_SIZE.items()]
    return bool(np.all(near, axis=0).any())


def _points(entry: Entry) -> dict[str, Any]:
    found: list[Any] = [entry.rates] if entry.sweep is None else list(entry.sweep.points)
    rows = [
        (p.snr_db, p.rate_bits, *(p.rate_ci_bits or (p.rate_bits,) * 2), p.capacity_bits)
        for p in found
        if p.rate_bits is not None
    ]
    names = ("snr_db", "rate_bits", "rate_low_bits", "rate_high_bits", "capacity_bits")
    return dict(zip(names, np.transpose(rows), strict=True))


def shares_figure(results: Mapping[str, Rates]) -> Figure:
    """Each rate as a share of its own capacity, which compares results at different SNRs."""
    percents = [100 * r.rate_bits / (r.capacity_bits or np.inf) for r in results.values()]
    axes = _bar_axes("Share of capacity (%)", list(results))
    bars = axes.barh(range(len(results)), percents, height=0.65, color=BLUE)
    axes.bar_label(bars, [f"{fixed(percent, 1)} %" for percent in percents], padding=3, fontsize=9)
    axes.set_xlim(0, 1.1 * max(100, *percents))
    data = {name: {"capacity_share_percent": p} for name, p in zip(results, percents, strict=True)}
    return Figure("share", "Each rate as a share of its own channel's capacity.", axes, data)


def losses_figure(results: Mapping[str, Sequence[Loss]]) -> Figure:
    """The gaps to capacity as stacked bars."""
    axes = _bar_axes("Loss (bit/symbol)", list(results), extra_in=0.5)
    names = dict.fromkeys(loss.name for losses in results.values() for loss in losses)
    starts = np.zeros(len(results))
    for number, name in enumerate(names):
        bits = [sum(max(x.bits, 0) for x in row if x.name == name) for row in results.values()]
        turn, color = divmod(number, len(COLORS))
        hatch = _HATCHES[turn % len(_HATCHES)]
        style: dict[str, Any] = {"color": COLORS[color], "hatch": hatch, "edgecolor": "white"}
        axes.barh(range(len(results)), bits, 0.65, starts, label=literal(loss_label(name)), **style)
        starts = starts + bits
    axes.set_xlim(0, 1.03 * starts.max() or 1)
    legend_below(axes)
    data = {
        label: {"loss": [x.name for x in losses], "loss_bits": [x.bits for x in losses]}
        for label, losses in results.items()
    }
    return Figure("losses", "The gap between capacity and the rate after pilots.", axes, data)


def _bar_axes(x_label: str, names: Sequence[str], extra_in: float = 0) -> Axes:
    axes = new_axes(x_label, size_in=(FULL[0], 0.65 + extra_in + 0.26 * len(names)))
    axes.set_yticks(range(len(names)), [literal(name, 32) for name in names])
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    return axes
