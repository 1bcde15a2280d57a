"""Where a swept setting's values stand along an axis of a plot."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from bstag.typing import FloatArray
from sim.report.kit.figures import (
    literal,
    log_scale,
    series_style,
    si_prefix,
)
from sim.report.kit.wording import PREFIXED_UNITS, name_and_unit, value_text
from sim.report.sweep.grid import Axis

_MAX_NAMED_TICKS = 16
_EVEN = 0.7  # the least step over the mean one; 1, 2, 5, 10 is still even on a logarithmic scale


class Scale:
    """One setting, of one or several sweeps: linear, logarithmic, or a row of names.

    With ``equal_steps``, numbers that lie unevenly are set out as names too.
    """

    def __init__(self, axes: Sequence[Axis], *, equal_steps: bool = False) -> None:
        distinct = list({id(axis): axis for axis in axes}.values())
        self.key = distinct[0].key
        self.numeric = all(axis.numeric for axis in distinct)
        self.logarithmic = all(axis.logarithmic for axis in distinct)
        self.values = list({repr(v): v for axis in distinct for v in axis.values}.values())
        if equal_steps and self.numeric and len(self.values) > 2:
            steps = np.diff(np.sort(np.log(self.values) if self.logarithmic else self.values))
            if steps.min() < _EVEN * steps.mean():
                self.numeric = self.logarithmic = False
        self.name, self.unit = name_and_unit(self.key)
        self.scale = 1.0
        if self.numeric and self.unit in PREFIXED_UNITS:
            scale, prefix = si_prefix(self.values)
            # Over many decades each tick gets a prefix of its own.
            if not self.logarithmic or min(self.values) > 0.005 * scale:
                self.scale, self.unit = scale, prefix + self.unit

    def of(self, axis: Axis, number: int = 0, curves: int = 1) -> FloatArray:
        """The places of the values, for one of several curves."""
        if self.numeric:
            return np.array([value / self.scale for value in axis.values])
        rank = {repr(value): place for place, value in enumerate(self.values)}
        aside = 0.1 * (number - (curves - 1) / 2)  # so that marks do not hide each other
        return np.array([rank[repr(value)] + aside for value in axis.values])

    def edges(self, axis: Axis) -> FloatArray:
        """The borders of a map's cells."""
        centres = np.log(self.of(axis)) if self.logarithmic else self.of(axis)
        padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
        edges: FloatArray = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.logarithmic else edges

    def style(self, number: int) -> dict[str, Any]:
        """The style of a curve. Names and seeds have no order, so no line joins them."""
        joined = self.numeric and self.key != "seed"
        return series_style(number) | {"linestyle": "-" if joined else "none"}

    def mark(self, axes: Axes, which: Literal["x", "y"], *, narrow: bool = False) -> None:
        """Give the axis its label and ticks, after plotting."""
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
