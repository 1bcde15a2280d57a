"""An ambient transmitter whose waveform can be had at any time, and the fading of a path."""

import math
from functools import lru_cache

import numpy as np

from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.formats import FRAME_CHIPS, Alphabet, AmbientSignal, Ofdm, SingleCarrier
from receiver.ambient.pulse import REACH, Pulse
from sim.scenario import Scenario
from sim.scenario.ambient import AmbientSettings

_GROUP_FRAMES = 64  # are drawn from one generator
_RAYS = 32  # of the scattered field: its power is then exponential to within 2 %


def ambient_signal(scenario: Scenario) -> AmbientSignal:
    """The published facts of the scenario's source, which are all that the receiver is told."""
    settings = scenario.ambient
    alphabet = Alphabet("psk" if settings.source == "psk" else "qam", settings.alphabet_size)
    modulation = Ofdm(alphabet) if settings.source == "ofdm" else SingleCarrier(alphabet)
    chip_rate_hz = settings.source_symbols * scenario.tag.symbol_rate_hz
    return AmbientSignal(modulation, Pulse(settings.rolloff), chip_rate_hz)


class Transmitter:
    """A source that has always been sending random data, on a crystal of its own."""

    def __init__(self, signal: AmbientSignal, error_ppm: float, rng: np.random.Generator) -> None:
        self._signal, self._rate_hz = signal, signal.chip_rate_hz * (1 + error_ppm * 1e-6)
        self._chip_at_zero = FRAME_CHIPS * rng.random()
        self._seed = int(rng.integers(2**63))
        self._group = lru_cache(maxsize=8)(self._draw)

    def waveform(
        self, start: int, count: int, sample_rate_hz: float, delay_s: float = 0.0
    ) -> ComplexArray:
        """The signal, of unit mean power, as the samples from ``start`` see it ``delay_s`` late."""
        step, size = self._rate_hz / sample_rate_hz, _GROUP_FRAMES * FRAME_CHIPS
        time = self._chip_at_zero + start * step - delay_s * self._rate_hz
        first, stop = math.floor(time) - REACH, math.ceil(time + count * step) + REACH
        pieces = [
            self._group(number)[max(first - number * size, 0) : stop - number * size]
            for number in range(first // size, (stop - 1) // size + 1)
        ]
        return self._signal.pulse.shape(np.concatenate(pieces), time - first, step, count)

    def _draw(self, number: int) -> ComplexArray:
        rng = np.random.default_rng([self._seed, number % 2**63])
        return self._signal.modulation.frames(_GROUP_FRAMES, rng).ravel()


class Fading:
    """The gain of the tag's path at each antenna, with unit mean power.

    The scattered part follows Clarke's model: equal rays from all round, each with the Doppler
    shift of its direction. The antennas fade independently.
    """

    def __init__(self, settings: AmbientSettings, antennas: int, rng: np.random.Generator) -> None:
        rice = 10 ** (settings.rice_factor_db / 10)
        steady = {"none": 1.0, "rayleigh": 0.0, "rice": rice / (1 + rice)}[settings.fading]
        self._steady = steady**0.5 * np.exp(2j * np.pi * rng.random((antennas, 1)))
        rays = _RAYS if steady < 1 else 0
        directions = np.pi * (np.arange(rays) + rng.random((antennas, rays))) / _RAYS
        self._shifts_hz = settings.doppler_hz * np.cos(directions)
        self._rays = ((1 - steady) / _RAYS) ** 0.5 * np.exp(
            2j * np.pi * rng.random(directions.shape)
        )
        self.peak = steady**0.5 + 3 * (1 - steady) ** 0.5
        """The largest gain to expect."""

    def gains(self, times_s: FloatArray) -> ComplexArray:
        """One row for each antenna."""
        gains = np.repeat(self._steady, times_s.size, axis=1)
        for rays, shifts_hz in zip(self._rays.T, self._shifts_hz.T, strict=True):
            gains += rays[:, None] * np.exp(2j * np.pi * np.outer(shifts_hz, times_s))
        return gains
