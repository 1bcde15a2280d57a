"""What lies between the virtual Pluto's ports: a cable, or the air with a tag in it."""

from contextlib import suppress

import numpy as np

from bstag.envelope import Envelope
from bstag.errors import InputError
from bstag.typing import ComplexArray
from receiver.sources.pluto import facts
from sim.channel.oscillator import PhaseNoise
from sim.channel.processes import Drift, amplitude, complex_noise
from sim.channel.propagation import Propagation
from sim.scenario import Scenario
from sim.scenario.bench import drive_rms
from sim.scenario.budget import antenna_snr_db, leakage_db
from sim.transmission.sending import Stream, Transmission, prepare, random_stream
from sim.virtual.pins import PinTimeline

_WANDER_RATE_HZ = 1e3  # the board's clock is looked up this often, and held over a buffer
_SAME_BAND = 1e-3  # a client may put its tone elsewhere than the scenario does


class Cable:
    """A matched attenuator. The two synthesisers add the scenario's profile of phase noise."""

    def __init__(self, scenario: Scenario) -> None:
        self._channel, self._gain = scenario.channel, amplitude(-scenario.bench.attenuation_db)
        self._rng = random_stream(scenario, Stream.CHANNEL)
        self._phase: PhaseNoise | None = None

    def restart(self, frequency_hz: float, sample_rate_hz: float) -> None:
        profile = self._channel.oscillator(frequency_hz)
        self._phase = PhaseNoise(profile, sample_rate_hz, self._rng) if profile else None

    def carry(self, sent: ComplexArray) -> ComplexArray:
        arriving = sent[np.newaxis] * self._gain
        if self._phase and sent.any():
            arriving *= np.exp(1j * self._phase.take(sent.size).astype(np.float32))
        return arriving

    def skip(self, samples: int) -> None:
        pass


class Air:
    """Leakage, the tag's reflection and noise at each RX port, as in the scenario's simulation.

    The leakage arrives ``bench.attenuation_db`` below what is sent. The noise is fixed, so
    that the scenario's SNR holds at its ``bench.tx_gain_db`` and falls with the TX power. While
    the tag rests this is a cable, and so it serves a loopback too.
    """

    def __init__(self, scenario: Scenario, transmission: Transmission, pins: PinTimeline) -> None:
        self._scenario, self._pins = scenario, pins
        self._envelope: Envelope = transmission.envelope
        self._frequency_hz = self._tuned_hz = self._designed_hz = transmission.frequency_hz
        loss_db = scenario.bench.attenuation_db + max(leakage_db(scenario, self._tuned_hz) or 0, 0)
        # A reference channel gets at most what is sent.
        self._gain = amplitude(-max(loss_db, scenario.radio.reference_db or 0))
        power_dbm = facts.tx_power_dbm(scenario.bench.tx_gain_db, scenario.sample_rate_hz)
        carrier = drive_rms(scenario.link_name) * amplitude(power_dbm)
        snr = amplitude(antenna_snr_db(scenario, self._frequency_hz))
        self._noise_per_root_hz = carrier * self._gain / snr / scenario.tag.symbol_rate_hz**0.5
        self._rng = random_stream(scenario, Stream.NOISE)
        self._wander = Drift(
            scenario.tag.clock_wander_ppm * 1e-6,
            scenario.tag.clock_wander_hz,
            _WANDER_RATE_HZ,
            random_stream(scenario, Stream.CLOCK),
            smooth=True,
        )
        self._sample_rate_hz = scenario.sample_rate_hz
        # Whatever has to be compiled should not be while a client's time-out runs.
        self._envelope.mean_gamma(np.arange(2), np.array([-1, 1e-6]), np.arange(4) * 1e-6)
        self._lay_paths()
        self._paths.apply(np.zeros(1, np.complex64))
        self._wander.take(1)

    def restart(self, frequency_hz: float, sample_rate_hz: float) -> None:
        tuning = frequency_hz + self._scenario.tone_offset_hz, sample_rate_hz
        if tuning != (self._tuned_hz, self._sample_rate_hz):
            self._tuned_hz, self._sample_rate_hz = tuning
            self._lay_paths()
        self._pins.restart()

    def carry(self, sent: ComplexArray) -> ComplexArray:
        rate_hz, shape = self._sample_rate_hz, (self._scenario.radio.channels, sent.size)
        noise = complex_noise(shape, self._noise_per_root_hz * rate_hz**0.5, self._rng)
        if not sent.any():
            self._pins.restart()  # nothing lights the tag, so there is no need to wait for it
            return noise
        self._follow_tuning()
        wander = self._wander.take(1 + int(sent.size / rate_hz * _WANDER_RATE_HZ)).mean()
        gamma = self._pins.mean_gamma(self._envelope, sent.size, rate_hz, float(wander))
        return np.asarray(noise + sent * self._gain * self._paths.apply(gamma - 1))

    def skip(self, samples: int) -> None:
        self._pins.skip(samples / self._sample_rate_hz)

    def _lay_paths(self) -> None:
        """The levels stay the scenario's; the oscillator's noise follows the tuning."""
        scenario, rng = self._scenario, random_stream(self._scenario, Stream.CHANNEL)
        self._paths = Propagation(
            scenario.channel,
            leakage_db(scenario, self._designed_hz),
            0,
            self._sample_rate_hz,
            scenario.radio.antennas,
            rng,
            oscillator=scenario.channel.oscillator(self._tuned_hz),
            reference_db=scenario.radio.reference_db,
        )

    def _follow_tuning(self) -> None:
        """A circuit's states move with the frequency, as far as its measured parts reach."""
        if abs(self._tuned_hz / self._frequency_hz - 1) > _SAME_BAND:
            self._frequency_hz = self._tuned_hz
            changes = {"radio.frequency_hz": self._tuned_hz, "tag.probabilities": "uniform"}
            with suppress(InputError):
                self._envelope = prepare(self._scenario.with_settings(changes)).envelope
