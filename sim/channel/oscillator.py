"""Phase noise with a data sheet's spectrum, as a process that goes on from block to block."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from bstag.errors import InputError
from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from sim.channel.processes import amplitude, random_phase
from sim.scenario.oscillator import Profile

_DECIMATION = 32  # from one band's sample rate to that of the next slower one
_HANDOVER = (1 / 16, 1 / 4)  # of a band's sample rate: here it fades into the faster band
_TAPS = 4096  # resolve an eighth of the lowest frequency in a band
_FFT_TO_TAPS = 8
_LONGEST_DELAY_SAMPLES = 2**15

_Response = Callable[[FloatArray], ComplexArray]


class PhaseNoise:
    """The phase of a carrier against the receiver's oscillator, in radians, on one path or more.

    It is Gaussian with the profile's spectrum up to half the sample rate, and stationary from the
    first sample. Each spur is a sinusoid with a random phase.

    Args:
        profile: At the carrier's own frequency: see `Profile.at`.
        sample_rate_hz: The rate of the values.
        rng: Gives the process streams of its own.
        delays_s: Where source and receiver share the oscillator, the delay τ of each path. What is
            left on it is φ(t − τ) − φ(t), whose spectrum is 4·sin²(π·f·τ) times the profile (range
            correlation). None stands for separate oscillators: nothing cancels, and one row serves
            every path.

    Examples:
        >>> from sim.scenario.oscillator import PROFILES
        >>> phase = PhaseNoise(PROFILES["pluto"], 2e6, np.random.default_rng(0)).take(200_000)
        >>> phase.shape, round(float(np.degrees(phase.std())), 1)
        ((1, 200000), 0.4)
    """

    def __init__(
        self,
        profile: Profile,
        sample_rate_hz: float,
        rng: np.random.Generator,
        delays_s: Sequence[float] | None = None,
    ) -> None:
        def paths(offsets_hz: FloatArray) -> ComplexArray:
            if delays_s is None:
                return np.ones((1, offsets_hz.size), complex)
            return np.asarray(np.expm1(-2j * np.pi * np.outer(delays_s, offsets_hz)))

        delay_s = max(delays_s or [0])
        if delay_s * sample_rate_hz > _LONGEST_DELAY_SAMPLES:
            raise InputError(
                f"a path of {delay_s:.3g} s is too long for a shared oscillator at this sample "
                "rate. Shorten it, or set channel.shared_oscillator = false."
            )
        for_spurs, for_noise = rng.spawn(2)
        self._spurs = [
            (
                offset_hz / sample_rate_hz,
                2 * amplitude(level_dbc) * random_phase(for_spurs) * paths(np.array([offset_hz])),
            )
            for offset_hz, level_dbc in profile.spurs
            if offset_hz < sample_rate_hz / 2
        ]
        self._band = _Band(
            lambda offsets_hz: np.sqrt(profile.density(offsets_hz)) * paths(offsets_hz),
            sample_rate_hz,
            profile.points[0][0] if profile.points else sample_rate_hz,
            delay_s,
            for_noise,
        )
        self._position = 0

    def take(self, count: int) -> FloatArray:
        """The next ``count`` values, a row a path. They do not depend on how the calls are cut."""
        phase = self._band.take(count)
        for cycles, gains in self._spurs:
            phase += (gains.astype(np.complex64) * tone(cycles, self._position, count)).real
        self._position += count
        return phase


class _Band:
    """White noise through an FIR filter, by overlap-save, plus a slower band interpolated.

    A profile spans more decades than one filter of a sensible length can resolve. The bands are
    independent, and their powers add up to the profile where one hands over to the next.
    """

    def __init__(
        self,
        response: _Response,
        rate_hz: float,
        flat_below_hz: float,
        delay_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._taps = _TAPS * (1 + int(8 * delay_s * rate_hz / _TAPS))
        self._size = _FFT_TO_TAPS * self._taps
        self._rng, for_slower = rng.spawn(2)
        offsets_hz = fft.rfftfreq(self._taps, 1 / rate_hz)
        own = response(offsets_hz) * rate_hz**0.5
        self._slower: _Band | None = None
        slow_hz = rate_hz / _DECIMATION
        if flat_below_hz < _HANDOVER[0] * slow_hz:
            own = own * np.sin(_fade(offsets_hz / slow_hz, *_HANDOVER))
            self._slower = _Band(
                lambda f: response(f) * np.cos(_fade(f / slow_hz, *_HANDOVER)),
                slow_hz,
                flat_below_hz,
                delay_s,
                for_slower,
            )
            # The slower band ends at a quarter of its rate, so its images begin at three quarters.
            passed = np.cos(_fade(offsets_hz / slow_hz, 1 / 4, 3 / 4)) ** 2
            self._interpolator = self._filter(_DECIMATION * passed)
            self._slow = self._slower.take(self._taps // _DECIMATION)
        self._shape = self._filter(own)
        self._white = self._rng.standard_normal(self._taps)
        self._ready = np.empty((len(own), 0))

    def take(self, count: int) -> FloatArray:
        blocks = -((self._ready.shape[1] - count) // (self._size - self._taps))
        if blocks > 0:
            self._ready = np.hstack([self._ready, *(self._draw() for _ in range(blocks))])
        taken, self._ready = self._ready[:, :count], self._ready[:, count:]
        return taken

    def _filter(self, response: ComplexArray | FloatArray) -> ComplexArray:
        window = np.sin(np.pi * np.arange(self._taps) / self._taps) ** 2
        return np.asarray(fft.rfft(fft.fftshift(fft.irfft(response), -1) * window, self._size))

    def _draw(self) -> FloatArray:
        taps, fresh = self._taps, self._size - self._taps
        self._white = np.append(self._white[-taps:], self._rng.standard_normal(fresh))
        spectrum = self._shape * fft.rfft(self._white)
        if self._slower is not None:
            kept = self._slow[:, -taps // _DECIMATION :]
            self._slow = np.hstack([kept, self._slower.take(fresh // _DECIMATION)])
            bins = self._slow.shape[1]
            spectrum[:, :bins] += self._interpolator[:bins] * fft.fft(self._slow)
        return np.asarray(fft.irfft(spectrum)[:, taps:])


def _fade(where: FloatArray, start: float, end: float) -> FloatArray:
    """An angle that rises smoothly from 0 to π/2."""
    return np.asarray(
        np.pi / 2 * np.sin(np.pi / 2 * np.clip((where - start) / (end - start), 0, 1)) ** 2
    )
