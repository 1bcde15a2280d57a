"""The tag's own clock, and the waveform that it plays."""

import numpy as np

from bstag.envelope import Envelope
from bstag.typing import ComplexArray, IntArray
from sim.channel.processes import Drift
from sim.scenario.sections import TagSettings

_KNOT_SYMBOLS = 32  # the clock's rate is constant for this long


class TagPlayer:
    """A tag that rests in ``rest_state``, plays ``states`` from ``start_s``, and rests again."""

    def __init__(
        self,
        states: IntArray,
        envelope: Envelope,
        settings: TagSettings,
        start_s: float,
        rest_state: int,
        rng: np.random.Generator,
    ) -> None:
        self._states, self._envelope, self._rest_state = states, envelope, rest_state
        self.symbol_rate_hz = settings.symbol_rate_hz * (1 + settings.clock_error_ppm * 1e-6)
        knots = states.size // _KNOT_SYMBOLS + 1
        knot_rate_hz = self.symbol_rate_hz / _KNOT_SYMBOLS
        wander = Drift(
            settings.clock_wander_ppm * 1e-6,
            settings.clock_wander_hz,
            knot_rate_hz,
            rng,
            smooth=True,
        )
        durations_s = 1 / (knot_rate_hz * (1 + wander.take(knots)))
        self._knot_times_s = start_s + np.append(0, np.cumsum(durations_s))
        self._knot_symbols = np.arange(knots + 1.0) * _KNOT_SYMBOLS
        self.end_s = float(np.interp(states.size, self._knot_symbols, self._knot_times_s))

    def mean_gamma(
        self, start: int, count: int, sample_rate_hz: float, delay_s: float = 0.0
    ) -> ComplexArray:
        """Γ as the samples from ``start`` see it, ``delay_s`` late."""
        edges_s = np.arange(start, start + count + 1) / sample_rate_hz - delay_s
        span_s = [edges_s[0] - self._envelope.memory_s, edges_s[-1]]
        first, last = np.interp(span_s, self._knot_times_s, self._knot_symbols).astype(int)
        total = self._states.size
        number = np.arange(min(first, total) - 1, min(last, total) + 1)
        playing = (number >= 0) & (number < total)
        states = np.where(playing, self._states[np.clip(number, 0, total - 1)], self._rest_state)
        times_s = np.interp(number, self._knot_symbols, self._knot_times_s)
        times_s[0] = min(times_s[0], edges_s[0]) - 1 / self.symbol_rate_hz
        return self._envelope.mean_gamma(states, times_s, edges_s)
