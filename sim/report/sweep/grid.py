"""A sweep's points as arrays with one dimension for each setting that varies."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import stdtrit

from bstag.typing import FloatArray
from sim.report.kit.wording import listing, name_and_unit, setting_names, value_text
from sim.studies.sweep.result import SweepPoint, SweepResult

SYMBOL_RATE = "tag.symbol_rate_hz"
_QUANTITIES = (
    "snr_db",
    "constellation_rate_bits",
    "capacity_bits",
    "outage_rate_bits",
    "outage_capacity_bits",
)
# Each measured rate with the names of its interval's ends.
INTERVALS = {
    "rate_bits": ("rate_low_bits", "rate_high_bits"),
    "net_rate_bps": ("net_rate_low_bps", "net_rate_high_bps"),
    "receiver_loss_bits": ("receiver_loss_low_bits", "receiver_loss_high_bits"),
    "capacity_share_percent": ("capacity_share_low_percent", "capacity_share_high_percent"),
}


@dataclass(frozen=True)
class Axis:
    """One swept setting."""

    key: str
    values: Sequence[Any]

    @property
    def numeric(self) -> bool:
        """Whether the values have places on a scale."""
        return all(type(value) in (int, float) for value in self.values)

    @property
    def logarithmic(self) -> bool:
        """Whether the values lie more evenly on a logarithmic scale."""
        if not self.numeric or len(self.values) < 3 or self.key.endswith(("_db", "_dbm", "_dbi")):
            return False
        values = np.sort(np.array(self.values, dtype=float))
        if values[0] <= 0 or values[-1] < 8 * values[0]:
            return False
        linear, ratios = np.diff(values), np.diff(np.log(values))
        return bool(ratios.max() / ratios.sum() < linear.max() / linear.sum())

    def label(self, index: int) -> str:
        """The setting at one of its values, in words."""
        value = self.values[index]
        text = value_text(self.key, value)
        name, unit = name_and_unit(self.key)
        return text if isinstance(value, str) else f"{name}{' ' if unit else ' = '}{text}"


@dataclass(frozen=True)
class Curve:
    """The points along one axis, with the other settings held."""

    label: str
    axis: Axis
    values: dict[str, FloatArray]


@dataclass(frozen=True)
class Grid:
    """Numeric axes are in rising order, and a failed point is NaN.

    Where the seed is swept beside other settings, the values are means over ``seeds`` seeds.
    """

    axes: list[Axis]
    values: dict[str, FloatArray]
    seeds: int

    @classmethod
    def of(cls, sweep: SweepResult) -> Self:
        """The grid of a sweep."""
        swept = [Axis(key, values) for key, values in sweep.over.items()]
        axes = [axis for axis in swept if len(axis.values) > 1] or swept[:1]
        rows = [_numbers(point) for point in sweep.points]
        table = np.array([list(row.values()) for row in rows], dtype=float)
        table = table.reshape(*(len(axis.values) for axis in axes), -1)
        for place, axis in enumerate(axes):
            if axis.numeric:
                table = table.take(np.argsort(axis.values), axis=place)
                axes[place] = Axis(axis.key, sorted(axis.values))
        values = dict(zip(rows[0], np.moveaxis(table, -1, 0), strict=True))
        keys = [axis.key for axis in axes]
        seeds = 1
        if "seed" in keys and len(keys) > 1:
            seeds = len(axes.pop(keys.index("seed")).values)
            values = _over_seeds(values, keys.index("seed"))
        values["rate_margin_bits"] = (values["rate_high_bits"] - values["rate_low_bits"]) / 2
        return cls(axes, values, seeds)

    @property
    def main_axis(self) -> Axis:
        """The axis for curves to run along: the first of the numeric ones with most values."""
        return max(self.axes, key=lambda axis: (axis.numeric, len(axis.values)))

    def curves(self, along: Axis) -> list[Curve]:
        """One curve for each combination of the other settings."""
        place = self.axes.index(along)
        others = [axis for axis in self.axes if axis is not along]
        lines = {name: np.moveaxis(array, place, -1) for name, array in self.values.items()}
        return [
            Curve(_label(others, index), along, {name: a[index] for name, a in lines.items()})
            for index in itertools.product(*(range(len(axis.values)) for axis in others))
        ]

    def best(self, quantity: str) -> tuple[int, ...]:
        """The place of a quantity's highest value."""
        array = self.values[quantity]
        return tuple(map(int, np.unravel_index(np.nanargmax(array), array.shape)))

    def describe(self, index: Sequence[int]) -> str:
        """The settings at one place."""
        places = zip(self.names(self.axes), self.axes, index, strict=True)
        return listing(f"{name} = {value_text(a.key, a.values[i])}" for name, a, i in places)

    def names(self, axes: Sequence[Axis]) -> list[str]:
        """Settings as they are called within a sentence."""
        keys = [axis.key for axis in self.axes]
        names = dict(zip(keys, setting_names(keys), strict=True))
        return [re.sub("^[A-Z](?=[a-z])", lambda m: m[0].lower(), names[a.key]) for a in axes]


def _label(axes: Sequence[Axis], index: Sequence[int]) -> str:
    return ", ".join(axis.label(i) for axis, i in zip(axes, index, strict=True))


def _numbers(point: SweepPoint) -> dict[str, float | None]:
    numbers = {name: getattr(point, name) for name in _QUANTITIES}
    rate = np.nan if point.rate_bits is None else point.rate_bits
    low, high = point.rate_ci_bits or (np.nan, np.nan)
    loss = np.nan if point.receiver_loss_bits is None else point.receiver_loss_bits
    # Each of these is linear in the measured rate, and takes its interval from that.
    per_second = (point.net_rate_bps or 0) / (rate or np.inf)
    percent = 100 / (point.capacity_bits or np.nan)
    for name, three in {
        "rate_bits": (rate, low, high),
        "net_rate_bps": (rate * per_second, low * per_second, high * per_second),
        "receiver_loss_bits": (loss, loss + rate - high, loss + rate - low),
        "capacity_share_percent": (rate * percent, low * percent, high * percent),
    }.items():
        numbers.update(zip((name, *INTERVALS[name]), three, strict=True))
    return numbers


def _over_seeds(values: dict[str, FloatArray], place: int) -> dict[str, FloatArray]:
    """Means, with Student's 95 % interval; a lone survivor keeps its own interval."""
    means: dict[str, FloatArray] = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, array in values.items():
            means[name] = np.nansum(array, place) / np.isfinite(array).sum(place)
        for name, (low, high) in INTERVALS.items():
            count = np.isfinite(values[name]).sum(place)
            squares = np.nansum((values[name] - np.expand_dims(means[name], place)) ** 2, place)
            half = stdtrit(np.maximum(count - 1, 1), 0.975) * np.sqrt(squares / (count - 1) / count)
            means[low] = np.where(count > 1, means[name] - half, means[low])
            means[high] = np.where(count > 1, means[name] + half, means[high])
    return means
