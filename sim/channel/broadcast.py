"""A broadcast FM station: a source of constant envelope whose waveform can be had at any time."""

import numpy as np
from scipy import fft

from bstag.typing import ComplexArray, FloatArray

MULTIPLEX_HZ = 60e3
"""The upper edge of the stereo multiplex, with RDS."""

# The pilot-tone system of ITU-R BS.450: the sum of the channels, a pilot, their difference on twice
# the pilot, and RDS on three times it. The programme and its levels are assumed.
_PILOT_HZ, _AUDIO_HZ, _RDS_HZ = 19e3, (40.0, 15e3), 2.4e3
_PILOT_SHARE, _RDS_SHARE = 0.09, 0.04  # of the peak deviation
_SUM_RMS, _DIFFERENCE_RMS = 0.3, 0.15  # likewise: a loud programme, which the limiter just touches
_CORNER_HZ = 500.0  # above it the programme falls by 3 dB an octave, with pre-emphasis
_RATE_HZ, _SIZE = 32 * _PILOT_HZ, 2**20  # the programme repeats after 1.7 s


class FmStation:
    """A stereo station with RDS, whose programme is noise, on a crystal of its own."""

    def __init__(self, deviation_hz: float, error_ppm: float, rng: np.random.Generator) -> None:
        frequencies_hz = fft.rfftfreq(_SIZE, 1 / _RATE_HZ)
        audible = (frequencies_hz >= _AUDIO_HZ[0]) & (frequencies_hz <= _AUDIO_HZ[1])
        audio = audible / np.sqrt(1 + frequencies_hz / _CORNER_HZ)
        pilot = 2 * np.pi * _PILOT_HZ / _RATE_HZ * np.arange(_SIZE)
        multiplex = _SUM_RMS * _noise(audio, rng) + _PILOT_SHARE * np.sin(pilot)
        multiplex += _DIFFERENCE_RMS * _noise(audio, rng) * np.sin(2 * pilot)
        multiplex += (
            _RDS_SHARE / 2 * _noise(1.0 * (frequencies_hz < _RDS_HZ), rng) * np.sin(3 * pilot)
        )
        multiplex = np.clip(multiplex, -1, 1)
        self._steps_rad = 2 * np.pi * deviation_hz / _RATE_HZ * (multiplex - multiplex.mean())
        self._phases_rad = np.cumsum(self._steps_rad) - self._steps_rad
        self._rate_hz = _RATE_HZ * (1 + error_ppm * 1e-6)

    def waveform(
        self, start: int, count: int, sample_rate_hz: float, delay_s: float = 0.0
    ) -> ComplexArray:
        """The signal, of unit amplitude, as the samples from ``start`` see it ``delay_s`` late."""
        places = (np.arange(start, start + count) / sample_rate_hz - delay_s) * self._rate_hz
        whole = np.floor(places)
        knots = whole.astype(np.int64) % _SIZE
        phase = self._phases_rad[knots] + (places - whole) * self._steps_rad[knots]
        return np.asarray(np.exp(1j * phase), np.complex64)


def _noise(shape: FloatArray, rng: np.random.Generator) -> FloatArray:
    """One period of Gaussian noise of unit power, whose amplitude spectrum has this shape."""
    used = np.flatnonzero(shape)
    spectrum = np.zeros(shape.size, complex)
    spectrum[used] = shape[used] * (rng.standard_normal((used.size, 2)) @ [1, 1j])
    noise = fft.irfft(spectrum)
    return np.asarray(noise / noise.std())
