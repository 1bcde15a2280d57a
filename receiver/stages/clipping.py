"""Notice clipped samples, and restore them from their neighbours."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bstag.jit import jit
from bstag.tone import tone
from bstag.typing import ComplexArray, IntArray

_ROUNDS = 8  # of expectation and maximisation; 3 dB of overdrive settles in about six
_WORTH_RESTORING = 1e-4  # fewer clipped values are noise peaks


@dataclass(frozen=True)
class Clipping:
    """Declipping by expectation-maximisation: a clipped value is a censored Gaussian one."""

    full_scale: float | None
    share: float = 0.0
    """Of the I and Q values, those that lie on a rail."""
    peak: float = 0.0
    """The largest magnitude among them all."""

    @classmethod
    def fit(cls, samples: ComplexArray, full_scale: float | None) -> Self:
        """Count the values on the rails, if it is known where those lie."""
        return cls(None) if full_scale is None else cls(full_scale, *clipping(samples, full_scale))

    def apply(
        self, samples: ComplexArray, carrier_cycles: float, samples_per_symbol: float
    ) -> ComplexArray:
        """Replace each clipped value by its mean, given that it lies beyond the rail.

        An offset carrier turns between the rails, so the unclipped values nearby still tell the
        amplitude and the phase. The prediction is their moving average over half a symbol.
        """
        if (rail := self.full_scale) is None or self.share < _WORTH_RESTORING:
            return samples
        from scipy.ndimage import uniform_filter1d
        from scipy.special import erfcx

        restored = samples.copy()
        parts = restored.view(np.float32)
        clipped = np.flatnonzero(np.abs(parts) >= rail)
        sign = np.sign(parts[clipped])
        carrier = tone(carrier_cycles, 0, samples.size)
        length = max(int(samples_per_symbol / 2), 4) | 1
        for _ in range(_ROUNDS):
            smoothed = uniform_filter1d(restored * carrier.conj(), length) * carrier
            predicted = smoothed.view(np.float32)
            sigma = max(float(np.std(parts[::7] - predicted[::7])), 1e-6 * rail)
            mean = sign * predicted[clipped]
            beyond = (rail - mean.astype(float)) / (sigma * np.sqrt(2))
            parts[clipped] = sign * (mean + sigma * np.sqrt(2 / np.pi) / erfcx(beyond))
        return restored

    @property
    def estimates(self) -> dict[str, float]:
        """The share that clipped, and the room between the peak and the rail."""
        if self.full_scale is None or not self.peak:
            return {}
        headroom_db = float(20 * np.log10(self.full_scale / self.peak))
        return {"clipped_share": self.share, "headroom_db": headroom_db}


def clipping(samples: ComplexArray, full_scale: float | None) -> tuple[float, float]:
    """The share of I and Q values that lie on a rail, and the largest magnitude among all."""
    parts = np.ascontiguousarray(samples).view(np.float32)
    peak = float(np.int32(_largest_magnitude(parts.view(np.int32))).view(np.float32))
    if full_scale is None or peak < full_scale:
        return 0.0, peak
    return float(np.mean(np.abs(parts) >= full_scale)), peak


@jit
def _largest_magnitude(bits: IntArray) -> int:
    """Without their sign, floats are ordered like their bits, and integers compare quicker."""
    largest = np.int32(0)
    for n in range(bits.size):
        largest = max(largest, np.int32(bits[n] & 0x7FFFFFFF))
    return int(largest)
