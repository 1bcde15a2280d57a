"""What lies between the virtual Pluto's ports: a cable, or the air with a tag in it."""

from contextlib import suppress

import numpy as np

from bstag.envelope import Envelope
from bstag.errors import InputError
from bstag.typing import ComplexArray
from receiver.sources.pluto import facts
from sim.bench.rig import TONE_AMPLITUDE
from sim.channel.processes import Drift, amplitude, complex_noise
from sim.channel.propagation import Propagation
from sim.scenario import Scenario
from sim.scenario.budget import antenna_snr_db, leakage_db
from sim.transmission.sending import Stream, Transmission, prepare, random_stream
from sim.virtual.pins import PinTimeline

_WANDER_RATE_HZ = 1e3  # the board's clock is looked up this often, and held over a buffer
_SAME_BAND = 1e-3  # a client may put its tone elsewhere than the scenario does


class Cable:
    """A matched attenuator."""

    def __init__(self, attenuation_db: float) -> None:
        self._gain = amplitude(-attenuation_db)

    def restart(self, frequency_hz: float, sample_rate_hz: float) -> None:
        pass

    def carry(self, sent: ComplexArray) -> ComplexArray:
        return sent * self._gain

    def skip(self, samples: int) -> None:
        pass


class Air:
    """Leakage, the tag's reflection and noise, as in the scenario's simulation.

    The leakage arrives ``bench.attenuation_db`` below what is sent. The noise is fixed, so that
    the scenario's SNR holds at its ``bench.tx_gain_db`` and falls with the TX power. While the
    tag rests this is a cable, and so it serves a loopback too.
    """

    def __init__(self, scenario: Scenario, transmission: Transmission, pins: PinTimeline) -> None:
        self._scenario, self._pins = scenario, pins
        self._envelope: Envelope = transmission.envelope
        self._frequency_hz = self._tuned_hz = transmission.frequency_hz
        self._leakage_db = leakage_db(scenario, self._frequency_hz)
        self._gain = amplitude(-scenario.bench.attenuation_db - max(self._leakage_db or 0, 0))
        carrier = TONE_AMPLITUDE * amplitude(facts.TX_FULL_POWER_DBM + scenario.bench.tx_gain_db)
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
        self._sample_rate_hz = 0.0
        # Whatever the envelope compiles, it should not do so while a client's time-out runs.
        self._envelope.mean_gamma(np.arange(2), np.array([-1, 1e-6]), np.arange(4) * 1e-6)

    def restart(self, frequency_hz: float, sample_rate_hz: float) -> None:
        scenario = self._scenario
        self._tuned_hz = frequency_hz + scenario.tone_offset_hz
        if sample_rate_hz != self._sample_rate_hz:
            self._sample_rate_hz = sample_rate_hz
            rng = random_stream(scenario, Stream.CHANNEL)
            self._paths = Propagation(scenario.channel, self._leakage_db, 0, sample_rate_hz, 1, rng)
        self._pins.restart()

    def carry(self, sent: ComplexArray) -> ComplexArray:
        rate_hz = self._sample_rate_hz
        noise = complex_noise(sent.shape, self._noise_per_root_hz * rate_hz**0.5, self._rng)
        if not sent.any():
            self._pins.restart()  # nothing lights the tag, so there is no need to wait for it
            return noise
        self._follow_tuning()
        wander = self._wander.take(1 + int(sent.size / rate_hz * _WANDER_RATE_HZ)).mean()
        gamma = self._pins.mean_gamma(self._envelope, sent.size, rate_hz, float(wander))
        return np.asarray(noise + sent * self._gain * self._paths.apply(gamma - 1)[0])

    def skip(self, samples: int) -> None:
        self._pins.skip(samples / self._sample_rate_hz)

    def _follow_tuning(self) -> None:
        """A circuit's states move with the frequency, as far as its measured parts reach."""
        if abs(self._tuned_hz / self._frequency_hz - 1) > _SAME_BAND:
            self._frequency_hz = self._tuned_hz
            changes = {"radio.frequency_hz": self._tuned_hz, "tag.probabilities": "uniform"}
            with suppress(InputError):
                self._envelope = prepare(self._scenario.with_settings(changes)).envelope
