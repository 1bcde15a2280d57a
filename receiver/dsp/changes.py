"""Find where a noisy sequence steps: change-point detection with Haar filters of several scales."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bstag.jit import jit
from bstag.typing import FloatArray, IntArray

SCALES = (1, 4, 16, 64)
"""The values that are averaged on each side of a step."""

_SIGMAS = 6.5  # Gaussian noise passes this once in 1e10 values
_MEDIAN_SIGMAS = 0.6745
_ABRUPT = 0.55  # of a step shows at a quarter of its scale; of a steady drift, a quarter does
_OVER_OWN = 1.3  # for the error in the size of the steps that belong to the sequence
_SAMPLED = 1024  # values give a median to 4 %


def haar(values: NDArray[Any], scale: int) -> NDArray[Any]:
    """The mean of the ``scale`` values after each, less that of those before; zero at the ends."""
    change = np.zeros_like(values)
    if values.size > 2 * scale:
        _haar(_running_sum(values), scale, change[scale:-scale])
    return change


def _running_sum(values: NDArray[Any]) -> NDArray[Any]:
    sums = np.empty(values.size + 1, np.result_type(values, float))
    _accumulate(np.ascontiguousarray(values, sums.dtype), sums)
    return sums


@jit
def _accumulate(values: NDArray[Any], sums: NDArray[Any]) -> None:
    sums[0] = total = values[0] * 0
    for n in range(values.size):
        total += values[n]
        sums[np.uint64(n + 1)] = total


@jit
def _haar(sums: NDArray[Any], scale: int, out: NDArray[Any]) -> None:
    before, after, last = sums[scale:], sums[scale + 1 :], sums[2 * scale + 1 :]
    for n in range(out.size):
        out[n] = (last[n] - after[n] - before[n] + sums[n]) * (1 / scale)


def scatter(change: FloatArray) -> float:
    """The standard deviation of values about zero, but for outliers."""
    some = np.abs(change[:: change.size // _SAMPLED | 1])
    return float(np.partition(some, some.size // 2)[some.size // 2]) / _MEDIAN_SIGMAS


def change_points(
    values: FloatArray,
    scales: tuple[int, ...] = SCALES,
    own: NDArray[Any] | None = None,
    least: float = 0.0,
) -> IntArray:
    """The places at which the values step abruptly, in order.

    Args:
        values: One row for each axis. Each has its own noise, which may change along the row.
        scales: Those to search, ascending. The steps of one are taken out before the next.
        own: A model, of any gain, of what the values do by themselves. Its steps do not count.
        least: The smallest step that counts.
    """
    found: list[int] = []
    sums: list[FloatArray] = []
    for scale in scales:
        if values.shape[1] < 6 * scale + 2:
            break
        sums = sums or [_running_sum(row) for row in values]
        changes = np.zeros(values.shape)
        for total, change in zip(sums, changes, strict=True):
            _haar(total, scale, change[scale:-scale])
        sigmas = [scatter(row[scale:-scale]) for row in changes]
        limits = np.maximum(_SIGMAS * np.array(sigmas), least + 1e-30)[:, None]
        if not (np.maximum(changes.max(axis=1), -changes.min(axis=1)) > limits[:, 0]).any():
            continue
        limits = np.maximum(limits, [_SIGMAS * _roughness(row, scale) for row in changes])
        strength = np.max(np.abs(changes) / limits, axis=0)
        if own is not None:
            sizes = np.linalg.norm(changes, axis=0)
            strength[sizes < _largest_own(own, sizes, scale)] = 0
        steps, sums = np.zeros_like(values), []
        for peak in _peaks(strength, scale):
            axis = int(np.argmax(np.abs(changes[:, peak]) / limits[:, peak]))
            near = values[axis, peak - scale : peak + scale + 1]
            place = peak - scale + split(near) if scale > 1 else peak
            if _is_step(values[axis], place, scale, float(changes[axis, peak])):
                steps[:, place] += changes[:, peak]
                if scale == 1:  # it lies somewhere within that value
                    steps[:, place] = values[:, place] - values[:, place - 1]
                    steps[:, place + 1] = values[:, place + 1] - values[:, place]
                if all(abs(place - other) > scale for other in _nearest(found, place)):
                    found.insert(int(np.searchsorted(found, place)), place)
        values = values - np.cumsum(steps, axis=1)
    return np.array(found, np.intp)


def split(values: NDArray[Any]) -> int:
    """The first value after the one step that fits best, by least squares."""
    count = np.arange(1, values.size)
    sums = np.cumsum(values - values.mean())[:-1]
    return int(np.argmax(np.abs(sums) ** 2 / (count * (values.size - count)))) + 1


def _nearest(places: list[int], place: int) -> list[int]:
    from_here = int(np.searchsorted(places, place))
    return places[max(from_here - 1, 0) : from_here + 1]


def _roughness(change: FloatArray, scale: int) -> FloatArray:
    """At each value, the scatter on its rougher side."""
    width = min(max(32, 12 * scale), change.size)
    cells = np.abs(change[: change.size // width * width]).reshape(-1, width)[:, :: scale // 2 + 1]
    medians = np.pad(np.sort(cells, axis=1)[:, cells.shape[1] // 2], (1, 2), "edge")
    rough = np.maximum(medians[1:-1], np.maximum(medians[:-2], medians[2:]))
    # The largest of three medians of few values lies a quarter too high.
    return np.repeat(0.8 * rough / _MEDIAN_SIGMAS, width)[: change.size]


def _largest_own(own: NDArray[Any], sizes: FloatArray, scale: int) -> float:
    """The model's largest change, scaled by a quantile at which it stands out of the noise."""
    model = np.abs(haar(own, scale)[scale:-scale])
    if not model.size or model.max() <= 1e-6 * np.abs(own).max():
        return 0.0
    quantile = max(1 - float(np.mean(model > model.max() / 3)) / 2, 0.5)
    gain = np.quantile(sizes, quantile) / max(np.quantile(model, quantile), model.max() / 3)
    return float(_OVER_OWN * gain * model.max())


def _peaks(strength: FloatArray, scale: int) -> list[int]:
    over, taken, peaks = np.flatnonzero(strength > 1), np.zeros(strength.size, bool), []
    for peak in over[np.argsort(-strength[over], kind="stable")].tolist():
        if not taken[peak]:
            peaks.append(peak)
            taken[max(peak - scale, 0) : peak + scale + 1] = True
    return peaks


def _is_step(row: FloatArray, place: int, scale: int, size: float) -> bool:
    """It is there at once, and it stays: neither a drift nor a few wild values."""
    if scale == 1:
        return True
    for width, middle in ((scale // 4, np.mean), (scale, np.median)):
        before, after = row[max(place - 1 - width, 0) : place - 1], row[place + 1 :][:width]
        if not (before.size and after.size) or (middle(after) - middle(before)) / size < _ABRUPT:
            return False
    return True
