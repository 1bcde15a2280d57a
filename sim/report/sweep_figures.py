"""The curves and maps of sweeps."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from bstag.files.units import format_quantity
from bstag.typing import FloatArray
from sim.report.figures import (
    BLACK,
    COLORS,
    GRAY,
    HALF,
    PURPLE,
    VERMILION,
    legend_below,
    literal,
    log_scale,
    new_axes,
    series_style,
    si_prefix,
)
from sim.report.grid import INTERVALS, Axis, Curve, Grid
from sim.report.page import Figure
from sim.report.wording import PREFIXED_UNITS, RATE_LABEL, name_and_unit, value_text

MAX_CURVES = len(COLORS)
_MAX_MARKERS = 40  # a curve with more points is a line in a band
_MAX_NAMED_TICKS = 16
_MAX_VECTOR_CELLS = 900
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
    shown, places = _shown(curves), _Places([curve.axis for curve in curves])
    bound: dict[str, Any] = {"ls": ":"} if places.numeric else {"marker": "_", "ls": "none"}
    for number, curve in enumerate(shown):
        x, style = places.of(curve.axis, number, len(shown)), places.style(number)
        _draw_measured(axes, x, curve, "rate_bits", 1, style)
        if len(shown) == 1:
            _draw_theory(axes, x, curve, capacity_name, places.numeric)
        else:
            axes.plot(x, curve.values["capacity_bits"], color=style["color"], lw=1, **bound)
    if len(shown) > 1:
        axes.plot([], [], color=BLACK, lw=1, label=capacity_name, **bound)
    places.mark(axes, "x")
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    legend_below(axes)
    caption = "The measured rate with its 95 % interval, beside the theory at the measured SNR."
    return Figure("rate", caption + note + _omitted(curves), axes, _data(curves))


def _draw_theory(axes: Axes, x: FloatArray, curve: Curve, capacity: str, joined: bool) -> None:
    for name, quantity, color, dashes in (
        (capacity, "capacity_bits", BLACK, "-"),
        ("Tag's states", "constellation_rate_bits", VERMILION, "--"),
        ("Outage capacity", "outage_capacity_bits", GRAY, "-."),
        ("Outage rate, measured", "outage_rate_bits", PURPLE, ":"),
    ):
        known = np.isfinite(curve.values[quantity]).sum()
        style: dict[str, Any] = {"linestyle": dashes}
        if known == 1 or not joined:
            style = {"linestyle": "none", "marker": "_", "markersize": 16}
        if known:
            axes.plot(x, curve.values[quantity], color=color, label=name, zorder=1.9, **style)


def throughput_figure(curves: Sequence[Curve], note: str = "") -> Figure:
    """The rate in bit/s, with each curve's optimum marked."""
    peaks = [np.nanmax(curve.values["net_rate_bps"], initial=0) for curve in curves]
    scale, prefix = si_prefix(peaks)
    axes = new_axes(y_label=f"Rate after pilots ({prefix}bit/s)")
    shown = _shown(curves, keep=int(np.argmax(peaks)))
    places = _Places([curve.axis for curve in curves])
    optima = []
    for number, curve in enumerate(shown):
        x, bps = places.of(curve.axis, number, len(shown)), curve.values["net_rate_bps"]
        _draw_measured(axes, x, curve, "net_rate_bps", scale, places.style(number))
        if np.isfinite(bps).any():
            best = int(np.nanargmax(bps))
            at = value_text(curve.axis.key, curve.axis.values[best], 4)
            optima.append((bps[best] / scale, x[best], at))
    heights, positions, _ = zip(*optima, strict=True)
    axes.plot(positions, heights, "o", color=BLACK, mfc="none", markersize=11, label="Optimum")
    places.mark(axes, "x")
    height, position, at = max(optima)
    # The label leans away from the nearer edge.
    across = (axes.transScale + axes.transLimits).transform((position, height))[0]
    axes.annotate(
        literal(f"{format_quantity(height * scale, 'bit/s', 3)} at {at}"),
        (position, height),
        (0, 10),
        textcoords="offset points",
        ha="left" if across < 0.2 else "right" if across > 0.8 else "center",
    )
    axes.set_ylim(0, 1.15 * axes.dataLim.y1 or 1)
    legend_below(axes)
    caption = "The rate in bit/s after pilots, with its 95 % interval. A ring marks the best point."
    return Figure("throughput", caption + note + _omitted(curves), axes, _data(curves))


def side_figure(curves: Sequence[Curve], quantity: str, name: str, caption: str) -> Figure:
    """One more quantity along the same curves, at half width."""
    axes = new_axes(y_label=_QUANTITY_LABELS[quantity], size_in=(HALF[0], 2.6))
    shown, places = _shown(curves), _Places([curve.axis for curve in curves])
    for number, curve in enumerate(shown):
        x, style = places.of(curve.axis, number, len(shown)), places.style(number)
        axes.plot(x, curve.values[quantity], **_thinned(style, x))
    places.mark(axes, "x", narrow=True)
    caption += " The curves are those of the figure above." if len(curves) > 1 else ""
    return Figure(name, caption, axes, _data(curves, [quantity]))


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
    across, up = _Places([x]), _Places([y])
    edges = across.edges(x), up.edges(y)
    mesh = axes.pcolormesh(*edges, values / scale, rasterized=values.size > _MAX_VECTOR_CELLS)
    axes.figure.colorbar(mesh, label=label, location="top", aspect=30)
    if quantity == goal:
        row, column = np.unravel_index(np.nanargmax(values), values.shape)
        axes.plot(across.of(x)[column], up.of(y)[row], "o", color=BLACK, mfc="none", markersize=7)
        caption += " A ring marks the best point."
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


class _Places:
    """Where the values of one setting, in one or several sweeps, stand along an axis."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        distinct = list({id(axis): axis for axis in axes}.values())
        self.key = distinct[0].key
        self.numeric = all(axis.numeric for axis in distinct)
        self.logarithmic = all(axis.logarithmic for axis in distinct)
        self.values = list({repr(v): v for axis in distinct for v in axis.values}.values())
        self.name, self.unit = name_and_unit(self.key)
        self.scale = 1.0
        if self.numeric and self.unit in PREFIXED_UNITS:
            self.scale, prefix = si_prefix(min(self.values) if self.logarithmic else self.values)
            self.unit = prefix + self.unit

    def of(self, axis: Axis, number: int = 0, curves: int = 1) -> FloatArray:
        if self.numeric:
            return np.array(axis.values, dtype=float) / self.scale
        rank = {repr(value): place for place, value in enumerate(self.values)}
        aside = 0.1 * (number - (curves - 1) / 2)  # so that marks do not hide each other
        return np.array([rank[repr(value)] + aside for value in axis.values])

    def edges(self, axis: Axis) -> FloatArray:
        centres = np.log(self.of(axis)) if self.logarithmic else self.of(axis)
        padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
        edges: FloatArray = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.logarithmic else edges

    def style(self, number: int) -> dict[str, Any]:
        joined = self.numeric and self.key != "seed"
        return series_style(number) | {"linestyle": "-" if joined else "none"}

    def mark(self, axes: Axes, which: Literal["x", "y"], *, narrow: bool = False) -> None:
        axis = axes.xaxis if which == "x" else axes.yaxis
        unit = f" ({self.unit})" if self.unit and self.numeric else ""
        axis.set_label_text(literal(self.name + unit))
        if not self.numeric:
            ticks = range(0, len(self.values), -(-len(self.values) // _MAX_NAMED_TICKS))
            names = [literal(value_text(self.key, self.values[tick]), 20) for tick in ticks]
            slanted = which == "x" and len(names) * max(map(len, names)) > (32 if narrow else 80)
            slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
            axis.set_ticks(ticks, names, **(slant if slanted else {}))
            axes.set(**{f"{which}lim": (-0.5, len(self.values) - 0.5)})
            return
        ends = np.array([min(self.values), max(self.values)], dtype=float) / self.scale
        # Failed points at the ends stay in view.
        axes.update_datalim(np.c_[ends, ends], updatex=which == "x", updatey=which == "y")
        axes.autoscale_view()
        if self.logarithmic:
            log_scale(axes, which, sparse=narrow)
        else:
            whole = self.scale == 1 and all(isinstance(value, int) for value in self.values)
            axes.locator_params(which, integer=whole, nbins=5 if narrow else 9)


def _draw_measured(
    axes: Axes, x: FloatArray, curve: Curve, quantity: str, scale: float, style: dict[str, Any]
) -> None:
    y, low, high = (curve.values[name] / scale for name in (quantity, *INTERVALS[quantity]))
    label = literal(curve.label) or "Measured"
    if x.size > _MAX_MARKERS:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
    else:
        errors = np.maximum([y - low, high - y], 0)
        axes.errorbar(x, y, errors, fmt="none", color=style["color"], linewidth=1)
    axes.plot(x, y, label=label, **_thinned(style, x))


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
