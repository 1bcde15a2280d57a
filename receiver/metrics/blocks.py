"""The mean of a long, correlated series, and its confidence interval, in flat memory."""

import math

import numpy as np
from scipy.special import stdtrit

from bstag.typing import FloatArray

_MOST_BLOCKS = 64  # then neighbours merge, so blocks grow with the record and 32 to 64 remain


class BlockMean:
    """Batch means: the scatter of the means of long blocks gives the error of the whole mean.

    >>> mean = BlockMean()
    >>> mean.add(np.tile([1.0, 3.0], 500))
    >>> mean.value, mean.interval()
    (2.0, (2.0, 2.0))
    """

    def __init__(self) -> None:
        self.count = 0
        self._length = 1
        self._sums = np.zeros(_MOST_BLOCKS)

    def add(self, values: FloatArray) -> None:
        """Append to the series."""
        if not values.size:
            return
        while self.count + values.size > _MOST_BLOCKS * self._length:
            merged = self._sums.reshape(-1, 2).sum(axis=1)
            self._sums = np.concatenate([merged, np.zeros_like(merged)])
            self._length *= 2
        block, filled = divmod(self.count, self._length)
        starts = np.maximum(np.arange(-filled, values.size, self._length), 0)
        self._sums[block : block + starts.size] += np.add.reduceat(values, starts, dtype=float)
        self.count += values.size

    @property
    def value(self) -> float:
        return float(self._sums.sum()) / self.count

    def interval(self) -> tuple[float, float]:
        """Student's 95 % interval, corrected for skewness by Hall's cubic transformation."""
        means = self._sums[: self.count // self._length] / self._length
        if means.size < 2:
            return -math.inf, math.inf
        scatter = float(means.std(ddof=1))
        if scatter == 0:
            return self.value, self.value
        error = scatter * math.sqrt(self._length / self.count)
        skew = float(np.mean(((means - means.mean()) / scatter) ** 3)) / math.sqrt(means.size)
        quantile = float(stdtrit(means.size - 1, 0.975))
        low, high = (self.value - error * _unskew(t, skew) for t in (quantile, -quantile))
        return low, high


def _unskew(t: float, skew: float) -> float:
    """The s for which s + k·s²/3 + k²·s³/27 + k/6 = t, where k is the skewness of the mean."""
    root = math.cbrt(1 + skew * (t - skew / 6))
    return 3 * (t - skew / 6) / (root * root + root + 1)
