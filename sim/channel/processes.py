"""Signals that go on from block to block: tones, noise and slow random drift."""

import numpy as np

from bstag.jit import jit
from bstag.typing import ComplexArray, FloatArray

# A drift is drawn at this multiple of its bandwidth and interpolated in between.
_KNOTS_PER_HZ = 2000


def amplitude(level_db: float | None) -> float:
    """The amplitude of a level in dB; None is silence."""
    return 0.0 if level_db is None else float(10 ** (level_db / 20))


def random_phase(rng: np.random.Generator) -> complex:
    """A point on the unit circle."""
    return complex(np.exp(2j * np.pi * rng.random()))


def complex_noise(shape: tuple[int, ...], rms: float, rng: np.random.Generator) -> ComplexArray:
    """Circular white Gaussian noise."""
    noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    noise *= np.float32(rms / np.sqrt(2))
    return noise


class Drift:
    """A stationary Gaussian process with a Lorentzian spectrum, or its square if ``smooth``."""

    def __init__(
        self,
        rms: float,
        bandwidth_hz: float,
        sample_rate_hz: float,
        rng: np.random.Generator,
        *,
        smooth: bool = False,
    ) -> None:
        self._rms, self._rng, self._smooth = rms, rng, smooth
        self._step = max(1, int(sample_rate_hz / (_KNOTS_PER_HZ * bandwidth_hz)))
        self._pole = float(np.exp(-2 * np.pi * bandwidth_hz * self._step / sample_rate_hz))
        # Both filters start in their stationary state. The second has the share `_share` of the
        # first's variance, and that is also its regression on the first.
        self._share = (1 + self._pole**2) / (1 + self._pole) ** 2
        first, other = rng.standard_normal(2)
        along = 1 / (1 + self._pole)
        self._state = np.array([first, along * first + np.sqrt(self._share - along**2) * other])
        self._knots = np.empty(0)
        self._offset = 0

    def take(self, count: int) -> FloatArray:
        """The next ``count`` values. They do not depend on how the calls are cut."""
        if self._rms == 0:
            return np.zeros(count)
        end = self._offset + count
        missing = end // self._step + 2 - self._knots.size
        if missing > 0:
            self._knots = np.append(self._knots, self._draw(missing))
        where = np.arange(self._knots.size) * float(self._step)
        values = np.interp(np.arange(self._offset, end, dtype=float), where, self._knots)
        used, self._offset = divmod(end, self._step)
        self._knots = self._knots[used:]
        return np.asarray(values)

    def _draw(self, count: int) -> FloatArray:
        pole = self._pole
        values = self._rng.standard_normal(count)
        for stage, gain in enumerate([np.sqrt(1 - pole**2), 1 - pole][: 1 + self._smooth]):
            _low_pass(values, gain, pole, self._state[stage])
            self._state[stage] = values[-1]
        return np.asarray(self._rms * values / (np.sqrt(self._share) if self._smooth else 1))


@jit
def _low_pass(values: FloatArray, gain: float, pole: float, state: float) -> None:
    """One pole, in place. Importing scipy.signal for it would add half a second to every run."""
    for n in range(values.size):
        state = pole * state + gain * values[n]
        values[n] = state
