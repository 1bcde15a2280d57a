"""A carrier-fed link as a source of samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from bstag.typing import ComplexArray
from receiver.sources.base import Block
from sim.channel.clock import TagPlayer
from sim.channel.frontend import FrontEnd
from sim.channel.processes import amplitude
from sim.channel.propagation import Propagation, propagation
from sim.scenario import Scenario
from sim.scenario.budget import antenna_snr_db
from sim.scenario.sections import Dropout
from sim.transmission.sending import Stream, Transmission, random_stream

_BLOCK_SAMPLES = 2**16  # small enough to stay in the processor's cache
_GUARD_SYMBOLS = 8  # of rest around the frames


class SimulatedLink:
    """The samples that a radio would take of a transmission. Each pass gives the same ones."""

    def __init__(self, scenario: Scenario, transmission: Transmission) -> None:
        self._scenario, self._transmission = scenario, transmission
        self._player = tag_player(scenario, transmission)
        symbol_s = 1 / self._player.symbol_rate_hz
        echoes = scenario.channel.echoes
        self._delays_s = np.array([0, *(echo.delay_s for echo in echoes)])
        gains = np.array(
            [1, *(amplitude(e.gain_db) * np.exp(1j * np.radians(e.phase_deg)) for e in echoes)]
        )
        # The SNR counts the energy of all paths together, so echoes add none.
        overlap = np.maximum(1 - abs(self._delays_s[:, None] - self._delays_s) / symbol_s, 0)
        self._path_gains = gains / np.sqrt(max((gains.conj() @ overlap @ gains).real, 1e-6))
        self._total = round(
            (self._player.end_s + _GUARD_SYMBOLS * symbol_s) * scenario.sample_rate_hz
        )
        self.info = self._stages()[1].info(self._total)

    def blocks(self) -> Iterator[Block]:
        paths, front_end = self._stages()
        rate_hz = self.info.sample_rate_hz
        for start in range(0, self._total, _BLOCK_SAMPLES):
            count = min(_BLOCK_SAMPLES, self._total - start)
            reflection = np.zeros(count, np.complex64)
            for delay_s, gain in zip(self._delays_s, self._path_gains, strict=True):
                reflection += gain * (self._player.mean_gamma(start, count, rate_hz, delay_s) - 1)
            samples = front_end.apply(paths.apply(reflection))
            yield Block(drop_samples(samples, start, self._scenario.channel.dropouts, rate_hz))

    def _stages(self) -> tuple[Propagation, FrontEnd]:
        scenario, frequency_hz = self._scenario, self._transmission.frequency_hz
        rate_hz, radio = scenario.sample_rate_hz, scenario.radio
        carrier_hz = scenario.tone_offset_hz
        carrier_hz += scenario.channel.carrier_offset_ppm * 1e-6 * frequency_hz
        rng = random_stream(scenario, Stream.CHANNEL)
        paths = propagation(scenario, frequency_hz, carrier_hz, rate_hz, rng)
        samples_per_symbol = rate_hz / self._player.symbol_rate_hz
        noise_rms = samples_per_symbol**0.5 / amplitude(antenna_snr_db(scenario, frequency_hz))
        peak = paths.peak + 2 * (np.abs(self._path_gains).sum() - 1)
        rng = random_stream(scenario, Stream.NOISE)
        return paths, FrontEnd(radio, rate_hz, carrier_hz, noise_rms, peak, rng)


def tag_player(scenario: Scenario, transmission: Transmission) -> TagPlayer:
    """The scenario's tag: open for the calibration, then sending after an unknown delay."""
    rng = random_stream(scenario, Stream.CLOCK)
    delay_s = _GUARD_SYMBOLS * (1 + rng.random()) / scenario.tag.symbol_rate_hz
    if scenario.channel.delay_samples is not None:
        delay_s = scenario.channel.delay_samples / scenario.sample_rate_hz
    return TagPlayer(
        transmission.states,
        transmission.envelope,
        scenario.tag,
        scenario.frame.open_symbols / scenario.tag.symbol_rate_hz + delay_s,
        transmission.open_state,
        rng,
    )


def drop_samples(
    samples: ComplexArray, start: int, dropouts: Sequence[Dropout], sample_rate_hz: float
) -> ComplexArray:
    """A block that begins at sample ``start``, without the samples that the dropouts take."""
    if not dropouts:
        return samples
    keep = np.ones(samples.shape[1], bool)
    for dropout in dropouts:
        first = round(dropout.at_s * sample_rate_hz) - start
        keep[max(first, 0) : max(first + dropout.samples, 0)] = False
    return samples[:, keep]
