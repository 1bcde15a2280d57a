"""What the Pluto sends to light a tag: a carrier, or an ambient source. Each loops seamlessly."""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.ambient.formats import FRAME_CHIPS
from receiver.ambient.pulse import REACH
from sim.channel.ambient_source import ambient_signal
from sim.scenario import Scenario
from sim.scenario.bench import drive_rms
from sim.transmission.sending import Stream, random_stream

_TONE_SAMPLES = 2**16
_SOURCE_SAMPLES = 2**19  # about; the source's rate is then within 2 ppm of its nominal one
_PATH_TAPS = 9  # for the radio's filters, and a delay of part of a sample
_PATH_SAMPLES = 2**13


class Light(Protocol):
    """One turn of the TX buffer."""

    waveform: ComplexArray
    """Full scale is 1."""
    offset_hz: float
    """Of its centre from the LO."""

    def direct(self, samples: ComplexArray) -> ComplexArray:
        """The direct path in these received samples, but for a constant gain."""


class Carrier:
    """An offset tone, as strong as the scenario's source."""

    def __init__(self, scenario: Scenario, rate_hz: float) -> None:
        self._cycles = _whole_cycles(scenario.tone_offset_hz / rate_hz, _TONE_SAMPLES)
        self.offset_hz = self._cycles * rate_hz
        self.waveform = drive_rms(scenario.link_name) * tone(self._cycles, 0, _TONE_SAMPLES)

    def direct(self, samples: ComplexArray) -> ComplexArray:
        return tone(self._cycles, 0, samples.size)


class AmbientSource:
    """Whole frames of the scenario's source. The receiver is not told their data."""

    def __init__(self, scenario: Scenario, rate_hz: float) -> None:
        signal = ambient_signal(scenario)
        per_frame = FRAME_CHIPS * rate_hz / signal.chip_rate_hz
        frames = max(round(_SOURCE_SAMPLES / per_frame), 1)
        count = 2 * round(frames * per_frame / 2)
        chips = signal.modulation.frames(frames, random_stream(scenario, Stream.AMBIENT)).ravel()
        shaped = signal.pulse.shape(np.pad(chips, REACH, "wrap"), REACH, chips.size / count, count)
        cycles = _whole_cycles(scenario.tone_offset_hz / rate_hz, count)
        self.offset_hz = cycles * rate_hz
        self.waveform = drive_rms(scenario.link_name) * shaped * tone(cycles, 0, count)
        parts = self.waveform.view(self.waveform.real.dtype)
        np.clip(parts, -1, 1, out=parts)  # about one OFDM value in 10⁸

    def direct(self, samples: ComplexArray) -> ComplexArray:
        size = self.waveform.size
        match = fft.ifft(fft.fft(self.waveform) * fft.fft(samples[:size], size).conj())
        first = int(np.abs(match).argmax()) - _PATH_TAPS // 2
        sent = self.waveform[(first + np.arange(samples.size + _PATH_TAPS - 1)) % size]
        taps = np.linalg.lstsq(
            sliding_window_view(sent, _PATH_TAPS)[:_PATH_SAMPLES], samples[:_PATH_SAMPLES], 1e-4
        )[0]
        return np.asarray(np.convolve(sent, taps[::-1], "valid"))


LIGHTS: dict[str, type[Carrier | AmbientSource]] = {"carrier": Carrier, "ambient": AmbientSource}


def _whole_cycles(cycles_per_sample: float, samples: int) -> float:
    return round(cycles_per_sample * samples) / samples
