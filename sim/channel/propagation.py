"""From the tag's current to the antennas: gain, leakage, carrier offset and phase noise."""

import numpy as np

from bstag.tone import tone
from bstag.typing import ComplexArray
from sim.channel.processes import Drift, amplitude, random_phase
from sim.scenario.sections import ChannelSettings


class Propagation:
    """v = (leakage(t) + g·(Γ − 1))·e^(j(2πf·t + φ(t))) at each antenna, with |g| = 1."""

    def __init__(
        self,
        settings: ChannelSettings,
        leakage_db: float | None,
        carrier_hz: float,
        sample_rate_hz: float,
        antennas: int,
        rng: np.random.Generator,
    ) -> None:
        """``carrier_hz`` is where the carrier lands in the receiver's band."""
        self._cycles = carrier_hz / sample_rate_hz
        self._gains = [random_phase(rng) * settings.tag_present for _ in range(antennas)]
        self._leakages = [random_phase(rng) * amplitude(leakage_db) for _ in range(antennas)]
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
        self._position = 0

    def apply(self, reflection: ComplexArray) -> ComplexArray:
        """The next samples, one row for each antenna, from Γ − 1."""
        count = reflection.size
        carrier = tone(self._cycles, self._position, count)
        self._position += count
        if self._noisy:
            phase = self._phase.take(count).astype(np.float32)
            carrier *= np.cos(phase) + 1j * np.sin(phase)
        signal = np.empty((len(self._gains), count), np.complex64)
        for antenna, row in enumerate(signal):
            if self._drifts:
                row.real, row.imag = (drift.take(count) for drift in self._drifts[antenna])
                row += 1
            else:
                row[:] = 1
            row *= self._leakages[antenna]
            row += self._gains[antenna] * reflection.astype(np.complex64, copy=False)
            row *= carrier
        return signal
