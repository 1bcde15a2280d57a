"""The curves and maps of sweeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bstag.files.units import format_quantity
from bstag.typing import FloatArray
from sim.report.kit.figures import (
    BLACK,
    BLUE,
    COLORS,
    GRAY,
    HALF,
    PURPLE,
    VERMILION,
    legend_below,
    literal,
    new_axes,
    si_prefix,
)
from sim.report.kit.page import Figure
from sim.report.kit.wording import CONSTELLATION, RATE_LABEL, fixed, value_text
from sim.report.sweep.grid import INTERVALS, Axis, Curve, Grid
from sim.report.sweep.scale import Scale

MAX_CURVES = len(COLORS)
_MAX_MARKERS = 40  # a curve with more points is a line in a band
_MAX_CROSSES = 16
_MAX_VECTOR_CELLS = 900
_MAX_NUMBERED = (10, 8)  # rows and columns of a map whose cells have room for their values
_QUANTITY_LABELS = {
    "rate_bits": "Measured rate (bit/symbol)",
    "snr_db": "Measured SNR (dB)",
    "capacity_share_percent": "Share of capacity (%)",
    "receiver_loss_bits": "Receiver loss (bit/symbol)",
    "rate_margin_bits": "95 % interval, ± (bit/symbol)",
}


def rate_figure(curves: Sequence[Curve], capacity_name: str, note: str = "") -> Figure:
    """Measured rates with their intervals, under the capacity."""
    axes = new_axes(y_label=RATE_LABEL)
    shown, places = _shown(curves), Scale([curve.axis for curve in curves])
    bound: dict[str, Any] = {"ls": ":"} if places.numeric else {"marker": "_", "ls": "none"}
    for number, curve in enumerate(shown):
        x, style = places.of(curve.axis, number, len(shown)), places.style(number)
        if len(shown) == 1:
            # As in a link's report. The constellation's curve already joins the marks.
            apart = {"linestyle": "none"} if x.size <= _MAX_MARKERS else {}
            style |= {"color": VERMILION, "zorder": 3, **apart}
        _draw_measured(axes, x, curve, "rate_bits", 1, style)
        if len(shown) == 1:
            _draw_theory(axes, x, curve, capacity_name, places.numeric)
        else:
            axes.plot(x, curve.values["capacity_bits"], color=style["color"], lw=1, **bound)
    if len(shown) > 1:
        axes.plot([], [], color=BLACK, lw=1, label=capacity_name, **bound)
    _draw_failures(axes, shown, places)
    places.mark(axes, "x")
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    legend_below(axes)
    caption = "The measured rate with its 95 % interval, beside the theory at each measured SNR."
    return Figure("rate", caption + note + _omitted(curves), axes, _data(curves))


def _draw_theory(axes: Axes, x: FloatArray, curve: Curve, capacity: str, joined: bool) -> None:
    for name, quantity, color, dashes in (
        (capacity, "capacity_bits", BLACK, "-"),
        (CONSTELLATION, "constellation_rate_bits", BLUE, "--"),
        ("Outage capacity", "outage_capacity_bits", GRAY, "-."),
        ("Outage rate, measured", "outage_rate_bits", PURPLE, ":"),
    ):
        known = np.isfinite(curve.values[quantity]).sum()
        style: dict[str, Any] = {"linestyle": dashes}
        if known == 1 or not joined:
            style = {"linestyle": "none", "marker": "_", "markersize": 16}
        if known:
            axes.plot(x, curve.values[quantity], color=color, label=name, zorder=2.5, **style)


def throughput_figure(curves: Sequence[Curve], note: str = "") -> Figure:
    """The rate in bit/s, with each curve's optimum marked."""
    peaks = [np.nanmax(curve.values["net_rate_bps"], initial=0) for curve in curves]
    scale, prefix = si_prefix(peaks)
    axes = new_axes(y_label=f"Rate after pilots ({prefix}bit/s)")
    shown = _shown(curves, keep=int(np.argmax(peaks)))
    places = Scale([curve.axis for curve in curves])
    optima = []
    for number, curve in enumerate(shown):
        x, bps = places.of(curve.axis, number, len(shown)), curve.values["net_rate_bps"]
        _draw_measured(axes, x, curve, "net_rate_bps", scale, places.style(number))
        if np.isfinite(bps).any():
            best = int(np.nanargmax(bps))
            at = value_text(curve.axis.key, curve.axis.values[best], 4)
            optima.append((bps[best] / scale, x[best], at))
    heights, positions, *_ = zip(*optima, strict=True)
    axes.plot(positions, heights, "o", color=BLACK, mfc="none", markersize=11, label="Optimum")
    _draw_failures(axes, shown, places)
    places.mark(axes, "x")
    height, position, at = max(optima)
    # The label leans away from the nearer edge.
    across = (axes.transScale + axes.transLimits).transform((position, height))[0]
    axes.annotate(
        literal(f"{format_quantity(height * scale, 'bit/s', 3)} at {at}"),
        (position, axes.dataLim.y1),  # above every curve and bar
        (0, 8),
        textcoords="offset points",
        ha="left" if across < 0.2 else "right" if across > 0.8 else "center",
    )
    axes.set_ylim(0, 1.15 * axes.dataLim.y1 or 1)
    legend_below(axes)
    caption = "The rate in bit/s after pilots, with its 95 % interval. A ring marks the best point."
    return Figure("throughput", caption + note + _omitted(curves), axes, _data(curves))


def side_figure(curves: Sequence[Curve], quantity: str, name: str, caption: str) -> Figure:
    """One more quantity along the same curves, at half width."""
    shown, places = _shown(curves), Scale([curve.axis for curve in curves])
    height_in = 2.5 + 0.15 * len(shown)  # room for the legend
    axes = new_axes(y_label=_QUANTITY_LABELS[quantity], size_in=(HALF[0], height_in))
    for number, curve in enumerate(shown):
        x, style = places.of(curve.axis, number, len(shown)), places.style(number)
        _draw_measured(axes, x, curve, quantity, 1, style)
    places.mark(axes, "x", narrow=True)
    if len(shown) > 1:
        legend_below(axes)
    return Figure(name, caption, axes, _data(curves, [quantity, *INTERVALS.get(quantity, ())]))


def map_figure(grid: Grid, x: Axis, y: Axis, quantity: str, name: str, caption: str) -> Figure:
    """A quantity over two settings. Any further settings are those that give the best rate."""
    order = (grid.axes.index(y), grid.axes.index(x))

    def cells(of: str) -> FloatArray:
        return np.moveaxis(grid.values[of], order, (0, 1)).reshape(len(y.values), len(x.values), -1)

    goal = "net_rate_bps" if quantity == "net_rate_bps" else "rate_bits"
    best = np.nan_to_num(cells(goal), nan=-np.inf).argmax(axis=2, keepdims=True)
    values = np.take_along_axis(cells(quantity), best, axis=2)[..., 0]
    scale, label = 1.0, _QUANTITY_LABELS.get(quantity, "")
    if quantity == "net_rate_bps":
        scale, prefix = si_prefix(np.nanmax(values))
        label = f"Rate after pilots ({prefix}bit/s)"

    axes = new_axes(size_in=(HALF[0], 2.9))
    numbered = all(np.less_equal(values.shape, _MAX_NUMBERED))
    across, up = (Scale([axis], equal_steps=numbered) for axis in (x, y))
    edges = across.edges(x), up.edges(y)
    # Vector cells get an edge of their own colour, or viewers show seams between them.
    large = values.size > _MAX_VECTOR_CELLS
    shown = np.round(values / scale, 6)  # rounding errors must not fill the colour scale
    mesh = axes.pcolormesh(
        *edges, shown, rasterized=large, edgecolors="none" if large else "face", lw=0.3
    )
    axes.figure.colorbar(
        mesh, label=label, location="top", aspect=30, ticks=MaxNLocator(5, steps=[1, 2, 5, 10])
    )
    if numbered:
        _write_values(axes, shown, across.of(x), up.of(y))
    if quantity == goal:
        row, column = np.unravel_index(np.nanargmax(values), values.shape)
        if numbered:
            (left, right), (bottom, top) = edges[0][column : column + 2], edges[1][row : row + 2]
            size = right - left, top - bottom
            axes.add_patch(Rectangle((left, bottom), *size, fill=False, lw=1.2, clip_on=False))
        else:
            ring: dict[str, Any] = {"color": BLACK, "mfc": "none", "ms": 7, "clip_on": False}
            axes.plot(across.of(x)[column], up.of(y)[row], "o", **ring)
        caption += f" A {'frame' if numbered else 'ring'} marks the best point."
    across.mark(axes, "x", narrow=True)
    up.mark(axes, "y", narrow=True)
    axes.grid(visible=False)
    caption += " White cells failed." if np.isnan(values).any() else ""
    columns = {
        x.key: _cells(x.values) * len(y.values),
        y.key: [value for value in _cells(y.values) for _ in x.values],
        quantity: _cells(values.ravel().tolist()),
    }
    return Figure(name, caption, axes, {"map": columns})


def _write_values(axes: Axes, values: FloatArray, x: FloatArray, y: FloatArray) -> None:
    """Each cell's value, in white on the dark half of the colours."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    decimals = int(np.clip(2 - np.floor(np.log10(max(-low, high) or 1)), 0, 3))
    for at_y, row in zip(y.tolist(), values.tolist(), strict=True):
        for at_x, value in zip(x.tolist(), row, strict=True):
            if np.isfinite(value):
                color = "white" if value <= low + 0.55 * (high - low) else BLACK
                text = fixed(value, decimals)
                axes.text(at_x, at_y, text, color=color, size=7, ha="center", va="center")


def _draw_measured(
    axes: Axes, x: FloatArray, curve: Curve, quantity: str, scale: float, style: dict[str, Any]
) -> None:
    y = curve.values[quantity] / scale
    if quantity in INTERVALS:
        low, high = (curve.values[name] / scale for name in INTERVALS[quantity])
        if x.size > _MAX_MARKERS:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
        else:
            errors = np.maximum([y - low, high - y], 0)
            axes.errorbar(x, y, errors, fmt="none", color=style["color"], linewidth=1)
    axes.plot(x, y, label=literal(curve.label) or "Measured", **_thinned(style, x))


def _draw_failures(axes: Axes, curves: Sequence[Curve], places: Scale) -> None:
    x = np.concatenate([places.of(c.axis)[np.isnan(c.values["rate_bits"])] for c in curves])
    x = np.unique(x)
    if x.size:
        x = x[:: -(-x.size // _MAX_CROSSES)]
        along_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(x, 0 * x, "x", color=BLACK, markersize=6, label="Failed", **along_the_axis)


def _thinned(style: dict[str, Any], x: FloatArray) -> dict[str, Any]:
    if style["linestyle"] == "none":
        return style | ({"markersize": 2} if x.size > _MAX_MARKERS else {})
    return style | {"markevery": 1 if x.size <= _MAX_MARKERS else x.size // 10}


def _shown(curves: Sequence[Curve], keep: int | None = None) -> list[Curve]:
    """As many curves as can be told apart, evenly chosen."""
    chosen = np.linspace(0, len(curves) - 1, min(len(curves), MAX_CURVES)).round().astype(int)
    if keep is not None:
        chosen[np.abs(chosen - keep).argmin()] = keep
    return [curves[number] for number in chosen]


def _omitted(curves: Sequence[Curve]) -> str:
    if len(curves) <= MAX_CURVES:
        return ""
    return f" {MAX_CURVES} of the {len(curves):,} curves are drawn; the CSV holds them all."


def _data(curves: Sequence[Curve], names: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    data: dict[str, dict[str, Any]] = {}
    for curve in curves:
        known = [name for name in names or curve.values if np.isfinite(curve.values[name]).any()]
        label = curve.label or "Measured"
        label += f" ({len(data) + 1})" if label in data else ""
        data[label] = {curve.axis.key: _cells(curve.axis.values)}
        data[label] |= {name: _cells(curve.values[name].tolist()) for name in known}
    return data


def _cells(values: Sequence[Any]) -> list[Any]:
    """CSV cells: empty for a failed point, and text for a setting that is a list."""
    return [str(v) if isinstance(v, list | dict) else None if v != v else v for v in values]
