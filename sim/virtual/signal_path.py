"""From the DAC's numbers, through the world outside, to the ADC's."""

from typing import Any, Protocol

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from bstag.tone import tone
from bstag.typing import ComplexArray
from receiver.sources.pluto import facts
from sim.channel.frontend import quantise
from sim.channel.processes import amplitude, complex_noise, random_phase
from sim.virtual.chip import Chip
from sim.virtual.context import DAC, PHY, RECEIVERS, RX, RX_LO, TONES, TX, TX_LO

# Plausible figures for an AD9363, not measured ones.
_RX_FULL_SCALE_DBM = 0.0  # at a gain of 0 dB
_INPUT_NOISE_DBM_HZ = -174 + 2.5
_ADC_NOISE_COUNTS = 1.0
_RX_DC_COUNTS = 8.0
_DC_TRACKING_HZ = 200.0
_TX_LO_LEAKAGE_DB = -50.0  # below full scale
_AGC_TARGET_DB = -12.0
_FILTER_ORDER = 3
_BITS = 12


class World(Protocol):
    """What lies between the TX and RX ports. Amplitudes are in √mW."""

    def restart(self, frequency_hz: float, sample_rate_hz: float) -> None:
        """The receiver begins to listen, now."""

    def carry(self, sent: ComplexArray) -> ComplexArray:
        """What arrives while these next samples are sent: a row for each connected RX port."""

    def skip(self, samples: int) -> None:
        """Let time pass unheard."""


class SignalPath:
    """Time passes only as samples are taken, so a slow host changes nothing."""

    def __init__(self, chip: Chip, world: World, rng: np.random.Generator) -> None:
        self._chip, self._world, self._rng = chip, world, rng
        self._dc = np.array([[_RX_DC_COUNTS * random_phase(rng)] for _ in range(chip.channels)])
        self._position = 0
        self._waveform: ComplexArray | None = None
        self._played = 0
        self._cyclic = False
        self.peak_input_dbm = -np.inf
        """The most that an RX port has had to bear while the receiver listened."""
        self._sections: Any = None
        self._filter_state: Any = None
        self._dc_state: Any = None
        self._retune()

    def play(self, codes: np.ndarray | None, cyclic: bool = False) -> None:
        """Queue I and Q codes for the DAC, or with None hand it back to the tone generators."""
        if codes is None:
            self._waveform = None
            return
        used = (codes >> (16 - _BITS)).astype(np.float32) / 2 ** (_BITS - 1)
        waiting = [] if self._waveform is None or cyclic else [self._waveform[self._played :]]
        self._waveform = np.concatenate([*waiting, used.view(np.complex64)])
        self._waveform = self._waveform[-4 * facts.MAX_BUFFER_SAMPLES :]
        self._played, self._cyclic = 0, cyclic

    def start(self) -> None:
        """Begin to listen. A looping transmitter has run on for some time."""
        if self._cyclic:
            self._played += int(self._rng.integers(facts.MAX_BUFFER_SAMPLES))
        self._retune()

    def skip(self, count: int) -> None:
        self._world.skip(count)
        self._position += count
        self._played += count

    def take(self, count: int) -> ComplexArray:
        """The next samples in ADC counts, a row for each channel."""
        chip, rate_hz = self._chip, self._chip.sample_rate_hz
        if self._tuning != self._read_tuning():
            self._retune()
        arriving = self._world.carry(self._transmit(count))
        if (peak := float(np.abs(arriving).max())) > 0:
            self.peak_input_dbm = max(self.peak_input_dbm, 20 * np.log10(peak))
        samples: Any = np.array(
            [
                self._amplify(place, arriving[port] if port < len(arriving) else 0 * arriving[0])
                for port, place in enumerate(RECEIVERS[: chip.channels])
            ]
        )
        samples = samples + self._dc
        if self._sections is not None:
            samples, self._filter_state = sosfilt(self._sections, samples, zi=self._filter_state)
        if chip.number(RX, "bb_dc_offset_tracking_en"):
            pole = np.exp(-2 * np.pi * _DC_TRACKING_HZ / rate_hz)
            samples, self._dc_state = lfilter([1, -1], [1, -pole], samples, zi=self._dc_state)
        self._position += count
        self._played += count
        return quantise(samples.astype(np.complex64), _BITS)

    def _amplify(self, place: str, arriving: ComplexArray) -> ComplexArray:
        chip = self._chip
        if chip.read(PHY, place, "gain_control_mode") != "manual":
            level_dbm = 10 * np.log10(np.mean(np.abs(arriving) ** 2) + 1e-20)
            chip.set_rx_gain(place, _RX_FULL_SCALE_DBM + _AGC_TARGET_DB - level_dbm)
        gain = facts.RX_FULL_SCALE * amplitude(
            chip.number(place, "hardwaregain") - _RX_FULL_SCALE_DBM
        )
        gain *= chip.running and not chip.number(RX_LO, "powerdown")
        thermal = gain * amplitude(_INPUT_NOISE_DBM_HZ) * chip.sample_rate_hz**0.5
        noise = complex_noise(arriving.shape, np.hypot(thermal, _ADC_NOISE_COUNTS), self._rng)
        return np.asarray(noise + gain * arriving)

    def _transmit(self, count: int) -> ComplexArray:
        """The TX port's signal, in the receiver's band."""
        chip, rate_hz = self._chip, self._chip.sample_rate_hz
        offset_hz = chip.number(TX_LO, "frequency") - chip.number(RX_LO, "frequency")
        sent = np.zeros(count, np.complex64)
        if not chip.transmitting or abs(offset_hz) >= rate_hz / 2:
            return sent
        if self._waveform is None:
            for place, part in zip(
                TONES[:4], (sent.real, sent.real, sent.imag, sent.imag), strict=True
            ):
                if scale := chip.number(place, "raw", DAC) * chip.number(place, "scale", DAC):
                    wave = tone(
                        chip.number(place, "frequency", DAC) / rate_hz, self._position, count
                    )
                    phase = np.radians(chip.number(place, "phase", DAC) / 1000)
                    part += scale * (wave * np.exp(1j * phase)).imag
        elif self._cyclic:
            sent = self._waveform[(self._played + np.arange(count)) % self._waveform.size]
        else:
            rest = self._waveform[self._played : self._played + count]
            sent[: rest.size] = rest
        sent *= chip.tx_filter_gain
        sent += amplitude(_TX_LO_LEAKAGE_DB)
        if offset_hz:
            sent *= tone(offset_hz / rate_hz, self._position, count)
        return sent * (
            chip.lo_phase * amplitude(facts.TX_FULL_POWER_DBM + chip.number(TX, "hardwaregain"))
        )

    def _read_tuning(self) -> tuple[float, float, float]:
        chip = self._chip
        return chip.number(TX_LO, "frequency"), chip.sample_rate_hz, chip.number(RX, "rf_bandwidth")

    def _retune(self) -> None:
        self._tuning = frequency_hz, rate_hz, bandwidth_hz = self._read_tuning()
        self._world.restart(frequency_hz, rate_hz)
        self._dc_state = -self._dc
        self._sections = None
        if bandwidth_hz < rate_hz:
            self._sections = butter(_FILTER_ORDER, bandwidth_hz / 2, fs=rate_hz, output="sos")
            self._filter_state = np.zeros((len(self._sections), len(self._dc), 2), complex)
