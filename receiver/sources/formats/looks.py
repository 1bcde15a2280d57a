"""What a real column holds: a signal, a logic level, bare noise, or one half of I and Q."""

from dataclasses import dataclass

import numpy as np

from bstag.typing import FloatArray

# A logic signal stays this near to its two levels, as a share of its swing, for most samples.
_LOGIC_BAND, _LOGIC_SHARE = 0.06, 0.8
_SPECTRUM_ROWS = 4096


@dataclass(frozen=True)
class Look:
    """What one real column looks like."""

    noise: float
    rms: float
    is_white: bool
    is_rough: bool
    """Noise has more than half of the power of what varies."""
    is_offset: bool
    """It varies little about a level far from 0, as an envelope does."""
    is_logic: bool

    @classmethod
    def of(cls, values: FloatArray) -> "Look":
        # Most steps lie within a symbol, so the smaller ones are noise.
        steps = np.sort(np.abs(np.diff(values)))
        noise, mean, spread = steps[: int(0.7 * steps.size)].mean(), values.mean(), values.std()
        centred = values - mean
        correlation = max(abs(centred[lag:] @ centred[:-lag]) for lag in (1, 2, 3)) / values.size
        upper = values > (np.quantile(values, 0.01) + np.quantile(values, 0.99)) / 2
        is_logic = False
        if 0.01 < upper.mean() < 0.99:
            low, high = np.median(values[~upper]), np.median(values[upper])
            near = np.abs(values - np.where(upper, high, low)) < _LOGIC_BAND * (high - low)
            grounded = min(abs(low), abs(high), abs(low + high)) < 0.15 * (high - low)
            is_logic = bool(grounded and near.mean() > _LOGIC_SHARE)
        is_white = correlation <= spread**2 * (0.02 + 4 / np.sqrt(values.size))
        is_logic = is_logic and not is_white
        is_rough, is_offset = correlation < spread**2 / 2, abs(mean) > 5 * spread > 0
        return cls(noise, np.hypot(mean, spread), is_white, is_rough, is_offset, is_logic)

    def is_idle_beside(self, largest_rms: float) -> bool:
        return self.is_white or (self.is_rough and self.rms < 0.02 * largest_rms)


def in_quadrature(rows: FloatArray, first: int, second: int) -> bool:
    """Whether two columns are in quadrature: their strongest line lies on one side of 0 Hz only."""
    parts = rows[:_SPECTRUM_ROWS, [first, second]] - rows[:_SPECTRUM_ROWS, [first, second]].mean(
        axis=0
    )
    if not 0.5 < parts[:, 0].std() / parts[:, 1].std() < 2:
        return False
    power = np.abs(np.fft.fft((parts @ [1, 1j]) * np.hanning(len(parts)))) ** 2
    mirrored = np.roll(power[::-1], 1)
    return bool(power[power > 8 * mirrored].sum() > 0.8 * power.sum())
