"""From the antennas to the numbers: noise, a spur, the filter, the mixer's faults and the ADC."""

import numpy as np

from bstag.errors import InputError
from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.sources.base import SourceInfo
from sim.channel.processes import amplitude, complex_noise, random_phase
from sim.scenario.sections import RadioSettings

_FILTER_ORDER = 3  # the AD9361's baseband low-pass is a third-order Butterworth
_NOISE_CREST = 4.5  # noise on I or Q passes this many times its rms about once in 1e5 samples


def quantise(samples: ComplexArray, bits: int) -> ComplexArray:
    """Round and clip I and Q, in place, as a two's-complement ADC does."""
    parts = samples.view(samples.real.dtype)
    np.clip(np.rint(parts, out=parts), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1, out=parts)
    return samples


class FrontEnd:
    """A direct-conversion receiver whose gain is set for a signal of amplitude ``peak``.

    A reference channel has a gain of its own, for a source whose envelope peaks at ``crest``.
    """

    def __init__(
        self,
        settings: RadioSettings,
        sample_rate_hz: float,
        carrier_hz: float,
        noise_rms: float,
        peak: float,
        rng: np.random.Generator,
        crest: float = 1.0,
    ) -> None:
        self._settings, self._sample_rate_hz = settings, sample_rate_hz
        self._noise_rms, self._rng = noise_rms, rng
        shape = (settings.channels, 1)
        self._dc = amplitude(settings.dc_offset_db) * np.exp(2j * np.pi * rng.random(shape))
        self._spur = amplitude(settings.spur_db) * random_phase(rng)
        self._spur_cycles = (carrier_hz + settings.spur_offset_hz) / sample_rate_hz
        peaks = np.full(shape, peak)
        peaks[settings.antennas :] = crest * amplitude(settings.reference_db)
        peaks += amplitude(settings.dc_offset_db) + abs(self._spur)
        peaks += _NOISE_CREST * noise_rms / 2**0.5
        self._full_scale = 2 ** (settings.adc_bits - 1) - 1
        self._gains = self._full_scale / (peaks * amplitude(settings.headroom_db))
        self._sections = None
        if settings.bandwidth_hz is not None:
            from scipy.signal import butter

            if settings.bandwidth_hz >= sample_rate_hz:
                raise InputError("radio.bandwidth_hz must be below the sample rate, or left out")
            self._sections = butter(
                _FILTER_ORDER, settings.bandwidth_hz / 2, fs=sample_rate_hz, output="sos"
            )
            self._filter_state = np.zeros((len(self._sections), settings.channels, 2), complex)
        self._position = 0

    def info(self, total_samples: int | None) -> SourceInfo:
        """What a receiver may know of these samples."""
        channels = self._settings.channels
        return SourceInfo(self._sample_rate_hz, channels, total_samples, self._full_scale, 1.0)

    def apply(self, signal: ComplexArray) -> ComplexArray:
        """The next samples in ADC counts, one row for each channel."""
        settings, count = self._settings, signal.shape[1]
        samples = complex_noise(signal.shape, self._noise_rms, self._rng)
        samples += signal
        if self._spur:
            samples += self._spur * tone(self._spur_cycles, self._position, count)
        self._position += count
        if self._sections is not None:
            from scipy.signal import sosfilt

            samples[:], self._filter_state = sosfilt(self._sections, samples, zi=self._filter_state)
        if settings.iq_gain_db or settings.iq_phase_deg:
            skew = amplitude(settings.iq_gain_db) * np.exp(1j * np.radians(settings.iq_phase_deg))
            samples.imag = float(skew.real) * samples.imag + float(skew.imag) * samples.real
        samples += self._dc.astype(np.complex64)
        samples *= self._gains.astype(np.float32)
        return quantise(samples, settings.adc_bits)
