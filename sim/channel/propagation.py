"""From the tag's current to the antennas: gain, leakage, carrier offset and phase noise."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray, FloatArray
from sim.channel.oscillator import PhaseNoise
from sim.channel.processes import Drift, amplitude, random_phase
from sim.scenario import Scenario
from sim.scenario.budget import leakage_db, oscillator_delays_s
from sim.scenario.oscillator import Profile
from sim.scenario.sections import ChannelSettings


def propagation(
    scenario: Scenario,
    frequency_hz: float,
    carrier_hz: float,
    sample_rate_hz: float,
    rng: np.random.Generator,
) -> "Propagation":
    """The scenario's paths for a carrier of ``frequency_hz`` that lands at ``carrier_hz``."""
    return Propagation(
        scenario.channel,
        leakage_db(scenario, frequency_hz),
        carrier_hz,
        sample_rate_hz,
        scenario.radio.antennas,
        rng,
        oscillator=scenario.channel.oscillator(frequency_hz),
        delays_s=oscillator_delays_s(scenario),
        reference_db=scenario.radio.reference_db,
    )


class Propagation:
    """v = (leakage(t) + g·(Γ − 1))·e^(j(2πf·t + φ(t))) at each antenna, with |g| = 1.

    All channels have the same φ. A reference channel has a steady leakage, and g = 0.
    """

    def __init__(
        self,
        settings: ChannelSettings,
        leakage_db: float | None,
        carrier_hz: float,
        sample_rate_hz: float,
        antennas: int,
        rng: np.random.Generator,
        *,
        oscillator: Profile | None = None,
        delays_s: Sequence[float] | None = None,
        reference_db: float | None = None,
    ) -> None:
        """``carrier_hz`` is where the carrier lands in the receiver's band."""
        self._cycles = carrier_hz / sample_rate_hz
        gains, leakages = ([random_phase(rng) for _ in range(antennas)] for _ in range(2))
        if settings.leakage_phase_deg is not None:
            gains[0] = leakages[0] * cmath.exp(1j * math.radians(settings.leakage_phase_deg))
        self._gains = [gain * settings.tag_present for gain in gains]
        self._leakages = [leakage * amplitude(leakage_db) for leakage in leakages]
        drift = amplitude(settings.leakage_drift_db)
        self.peak = amplitude(leakage_db) * (1 + 3 * drift) + 2
        """The largest amplitude to expect, without noise."""
        self._drifts = [
            [
                Drift(drift / 2**0.5, settings.leakage_drift_hz, sample_rate_hz, own, smooth=True)
                for own in rng.spawn(2)
            ]
            for _ in range(antennas if drift else 0)
        ]
        self._noisy = settings.phase_noise_deg > 0
        self._phase = Drift(
            np.radians(settings.phase_noise_deg), settings.phase_noise_hz, sample_rate_hz, rng
        )
        for_oscillator, for_reference = rng.spawn(2)
        self._oscillator = oscillator and PhaseNoise(
            oscillator, sample_rate_hz, for_oscillator, delays_s
        )
        self._reference = amplitude(reference_db) * random_phase(for_reference)
        self._position = 0

    def apply(self, reflection: ComplexArray) -> ComplexArray:
        """The next samples, one row for each channel, from Γ − 1."""
        count, antennas = reflection.size, len(self._gains)
        reflection = reflection.astype(np.complex64, copy=False)
        carrier = tone(self._cycles, self._position, count)
        self._position += count
        if self._noisy:
            carrier *= _turn(self._phase.take(count))
        if self._oscillator:
            leaked, *over_tag = self._oscillator.take(count)
            carrier *= _turn(leaked)
            if over_tag:
                reflection = reflection * _turn(over_tag[0] - leaked)
        signal = np.empty((antennas + bool(self._reference), count), np.complex64)
        for antenna, row in enumerate(signal[:antennas]):
            if self._drifts:
                row.real, row.imag = (drift.take(count) for drift in self._drifts[antenna])
                row += 1
            else:
                row[:] = 1
            row *= self._leakages[antenna]
            row += self._gains[antenna] * reflection
        signal[antennas:] = self._reference
        signal *= carrier
        return signal


def _turn(phase: FloatArray) -> ComplexArray:
    single, turn = phase.astype(np.float32), np.empty(phase.size, np.complex64)
    turn.real, turn.imag = np.cos(single), np.sin(single)
    return turn
