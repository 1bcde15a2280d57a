"""The Smith chart: the plane of Γ = (z − 1)/(z + 1), ruled by z = r + jx.

>>> from sim.report.kit.figures import HALF, new_axes
>>> axes = smith_chart(new_axes(size_in=HALF))
>>> draw_states(axes, [0.5, -0.5j], probabilities=[0.7, 0.3], label="States")
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from bstag.typing import ComplexArray
from sim.report.kit.figures import BLACK, BLUE

GRID_VALUES = (0.2, 0.5, 1.0, 2.0, 5.0)
_GRID_COLOR = "#9A9A9A"
_LABEL_RADIUS = 1.14
_MARGIN = 1.24  # leaves room for the labels around the rim


def resistance_circle(r: float) -> ComplexArray:
    """Γ along z = r + jx for all x: centre r/(1 + r), radius 1/(1 + r)."""
    return np.asarray((r + np.exp(2j * np.pi * np.linspace(0, 1, 121))) / (1 + r), complex)


def reactance_arc(x: float) -> ComplexArray:
    """Γ along z = r + jx for r ≥ 0: centre 1 + j/x, from the rim to Γ = 1."""
    sweep_rad = 2 * np.arctan(x) * np.linspace(1, 0, 41)
    arc: ComplexArray = 1 + 1j / x * (1 - np.exp(-1j * sweep_rad))
    return arc


def smith_chart(axes: Axes, *, reach: float = 1.0, labels: bool = True) -> Axes:
    """Rule the axes as a Smith chart; plot ``gamma.real`` against ``gamma.imag`` on them.

    ``reach`` is the largest |Γ| to keep in view, for noisy symbols outside the unit disk.
    Small panels are clearer without ``labels``.
    """
    lines = [resistance_circle(r) for r in GRID_VALUES]
    lines += [reactance_arc(sign * x) for x in GRID_VALUES for sign in (1, -1)]
    lines.append(np.array([-1, 1], dtype=complex))
    grid = [np.column_stack([line.real, line.imag]) for line in lines]
    axes.add_collection(LineCollection(grid, colors=_GRID_COLOR, linewidths=0.4, zorder=1.4))
    rim = resistance_circle(0)
    axes.plot(rim.real, rim.imag, color=BLACK, linewidth=0.8, zorder=1.5)
    if labels:
        _label_grid(axes, reach)
    limit = max(reach, _MARGIN if labels else 1.06)
    axes.set(xlim=(-limit, limit), ylim=(-limit * (1.16 if labels else 1), limit), aspect="equal")
    axes.set_axis_off()
    return axes


def _label_grid(axes: Axes, reach: float) -> None:
    """Reactances stand around the rim and resistances on a scale below, clear of the states."""
    style: dict[str, Any] = {"fontsize": 7.5, "color": BLACK, "zorder": 5, "in_layout": False}
    style |= {"ha": "center", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.8}}
    # A chart that is drawn small has room for fewer labels.
    zoom = max(1.0, reach / _MARGIN)
    values = np.array(GRID_VALUES if zoom < 1.6 else (1.0,))
    for x in (*values, *-values):
        place = (1 + (_LABEL_RADIUS - 1) * zoom) * (1j * x - 1) / (1j * x + 1)
        axes.text(place.real, place.imag, f"{'+−'[int(x < 0)]}j{abs(x):g}", va="center", **style)
    level, ticks = -(_MARGIN + 0.04) * zoom, [-1, *(values - 1) / (values + 1), 1]
    axes.plot(ticks, [level] * len(ticks), color=_GRID_COLOR, lw=0.6, marker="|", zorder=5)
    for tick, text in zip(ticks, ["r = 0", *(f"{r:g}" for r in values), "∞"], strict=True):
        axes.text(tick, level - 0.04 * zoom, text, va="top", **style)


def draw_states(
    axes: Axes, gamma: ArrayLike, probabilities: ArrayLike | None = None, **style: Any
) -> None:
    """Mark load states, each with an area in proportion to its probability.

    States that are never sent keep a small dot. ``style`` goes to ``Axes.scatter``.
    """
    points = np.asarray(gamma, dtype=complex)
    weights = np.ones(points.size) if probabilities is None else np.asarray(probabilities, float)
    # The marks together cover about the same area, however many there are.
    largest_pt2 = np.clip(1600 * weights.max() / weights.sum(), 6, 40)
    areas_pt2 = np.maximum(largest_pt2 * weights / weights.max(), 1.0)
    axes.scatter(
        points.real, points.imag, areas_pt2, **{"color": BLUE, "lw": 0, "zorder": 3, **style}
    )
