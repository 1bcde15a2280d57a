"""A link that is fed by a modulated source, as a source of samples."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bstag.errors import InputError
from bstag.typing import ComplexArray, FloatArray
from receiver.ambient.echoes import FARTHEST_CHIPS
from receiver.ambient.formats import FRAME_CHIPS
from receiver.ambient.synchronise import SEARCH_FRAMES
from receiver.sources.base import Block
from sim.channel.ambient_source import Fading, Transmitter, ambient_signal
from sim.channel.broadcast import MULTIPLEX_HZ, FmStation
from sim.channel.frontend import FrontEnd
from sim.channel.link import drop_samples, tag_player
from sim.channel.processes import amplitude
from sim.channel.propagation import Propagation, propagation
from sim.scenario import Scenario
from sim.scenario.ambient import DirectEcho
from sim.scenario.budget import antenna_snr_db, oscillator_delays_s
from sim.scenario.sections import Echo
from sim.transmission.sending import Stream, Transmission, random_stream

MAX_SAMPLES_PER_SYMBOL = 1024
"""Over all antennas: the receiver holds 16,384 tag symbols at a time."""

_BLOCK_SAMPLES = 2**16  # small enough to stay in the processor's cache
_SAMPLES_PER_CHIP = 2  # at least, unless the sample rate is given
_GUARD_CHIPS, _GUARD_SYMBOLS = 128, 8  # around the tag's frames, so that all can be decoded
_CREST = {"psk": 2.0, "qam": 2.6, "ofdm": 3.5, "fm": 1.0}  # peak over rms, once in 10⁵
_FADING_STEP_CYCLES = 0.002  # of Doppler between computed gains: a line between is right to 1e-5
_PROBE_SAMPLES = 2**19  # of the source, to find its power and the spread of its amplitude
_MOST_AMPLITUDES = 2**16


def sample_rate_hz(scenario: Scenario) -> float:
    """The scenario's sample rate; unless it is given in Hz, two samples a source symbol or more."""
    if scenario.ambient.source == "fm":
        return scenario.sample_rate_hz
    least_hz = _SAMPLES_PER_CHIP * scenario.ambient.source_symbols * scenario.tag.symbol_rate_hz
    return scenario.radio.sample_rate_hz or max(scenario.sample_rate_hz, least_hz)


class AmbientLink:
    """r = (h·s(t) + g(t)·(Γ(t) − 1)·s(t − τ))·e^(j(2πf·t + φ(t))) + noise, with the source's s.

    The source's crystal sets both its carrier and its symbol clock. The tag's clock is tied to
    neither. Each pass gives the same samples.
    """

    def __init__(self, scenario: Scenario, transmission: Transmission) -> None:
        self._scenario, self._transmission = scenario, transmission
        settings, channel = scenario.ambient, scenario.channel
        self._rate_hz = sample_rate_hz(scenario)
        self._carrier_hz = scenario.tone_offset_hz
        self._carrier_hz += channel.carrier_offset_ppm * 1e-6 * transmission.frequency_hz
        for_source, for_fading = random_stream(scenario, Stream.AMBIENT).spawn(2)
        self._source: Transmitter | FmStation
        if settings.source == "fm":
            width_hz = 2 * (settings.deviation_hz + MULTIPLEX_HZ)  # Carson's rule
            _check_width(width_hz, self._rate_hz, self._carrier_hz, "ambient.deviation_hz")
            self._source = FmStation(settings.deviation_hz, channel.carrier_offset_ppm, for_source)
            chip_s = 0.0
        else:
            signal = ambient_signal(scenario)
            width_hz, chip_s = (1 + settings.rolloff) * signal.chip_rate_hz, 1 / signal.chip_rate_hz
            _check_width(width_hz, self._rate_hz, self._carrier_hz, "ambient.source_symbols")
            _check_decodable(scenario, self._rate_hz)
            self._source = Transmitter(signal, channel.carrier_offset_ppm, for_source)
        self._fading = Fading(settings, scenario.radio.antennas, for_fading)
        at_this_rate = scenario.with_settings({"radio.sample_rate_hz": self._rate_hz})
        self._player = tag_player(at_this_rate, transmission)
        self._direct_paths = self._paths(0.0, settings.direct_echoes)
        self._tag_paths = self._paths(settings.tag_delay_s, channel.echoes)
        guard_s = _GUARD_CHIPS * chip_s + _GUARD_SYMBOLS / self._player.symbol_rate_hz
        least_s = (SEARCH_FRAMES + 1) * FRAME_CHIPS * chip_s
        least_s += scenario.frame.open_symbols / scenario.tag.symbol_rate_hz
        self._first = -round(guard_s * self._rate_hz)
        self._stop = round(max(self._player.end_s + guard_s, least_s) * self._rate_hz)
        self.info = self._front_end().info(self._stop - self._first)

    def blocks(self) -> Iterator[Block]:
        scenario, rate_hz = self._scenario, self._rate_hz
        direct, over_tag, front_end = self._direct(), self._over_tag(), self._front_end()
        delays_s = {delay_s for delay_s, _ in self._direct_paths + self._tag_paths}
        for start in range(self._first, self._stop, _BLOCK_SAMPLES):
            count = min(_BLOCK_SAMPLES, self._stop - start)
            source = {d: self._source.waveform(start, count, rate_hz, d) for d in delays_s}
            reflection = np.zeros(count, np.complex64)
            for delay_s, gain in self._tag_paths:
                gamma = self._player.mean_gamma(start, count, rate_hz, delay_s)
                reflection += gain * source[delay_s] * (gamma.astype(np.complex64) - 1)
            signal = np.zeros((scenario.radio.channels, count), np.complex64)
            heard = signal[: scenario.radio.antennas]
            heard[:] = over_tag.apply(reflection)
            if scenario.ambient.fading != "none":
                heard *= self._fading_gains(start, count)
            carriers = direct.apply(np.zeros(count, np.complex64))
            for delay_s, gain in self._direct_paths:
                signal += carriers * (gain * source[delay_s])
            samples, dropouts = front_end.apply(signal), scenario.channel.dropouts
            yield Block(drop_samples(samples, start - self._first, dropouts, rate_hz))

    def true_amplitudes(self) -> FloatArray:
        """A sample of a = ‖ψ‖/√N_A over the tag's symbols, with the fading that this run had."""
        per_symbol = self._rate_hz / self._player.symbol_rate_hz
        energy = np.append(0, np.cumsum(self._power(self._tag_paths)))
        edges = np.arange(0, _PROBE_SAMPLES, per_symbol)
        source = np.diff(np.interp(edges, np.arange(energy.size), energy))
        symbols = self._transmission.states.size
        start_s = self._player.end_s - symbols / self._player.symbol_rate_hz
        times_s = np.linspace(start_s, self._player.end_s, _MOST_AMPLITUDES)
        fading = np.mean(np.abs(self._fading.gains(times_s)) ** 2, axis=0)
        return np.asarray(np.sqrt(fading * np.resize(source / source.mean(), fading.size)))

    def _paths(
        self, delay_s: float, echoes: Sequence[Echo | DirectEcho]
    ) -> list[tuple[float, complex]]:
        """Delays and gains whose sum has the source's own power, so that echoes add none."""
        paths = [(delay_s, 1 + 0j)]
        for echo in echoes:
            gain = amplitude(echo.gain_db) * complex(np.exp(1j * np.radians(echo.phase_deg)))
            paths.append((delay_s + echo.delay_s, gain))
        if not echoes:
            return paths
        ratio = float(self._power(paths).mean() / self._power(paths[:1]).mean())
        scale = math.sqrt(max(ratio, 1e-6))
        return [(delay_s, gain / scale) for delay_s, gain in paths]

    def _power(self, paths: list[tuple[float, complex]]) -> FloatArray:
        waves = [g * self._source.waveform(0, _PROBE_SAMPLES, self._rate_hz, d) for d, g in paths]
        return np.asarray(np.abs(np.sum(waves, axis=0)) ** 2, float)

    def _fading_gains(self, start: int, count: int) -> ComplexArray:
        cycles = count * self._scenario.ambient.doppler_hz / self._rate_hz
        knots = np.linspace(0, count, min(math.ceil(cycles / _FADING_STEP_CYCLES), count) + 1)
        gains = self._fading.gains((start + knots) / self._rate_hz)
        return np.array([np.interp(np.arange(count), knots, row) for row in gains], np.complex64)

    def _direct(self) -> Propagation:
        rng, sent = random_stream(self._scenario, Stream.CHANNEL), self._transmission
        return propagation(self._scenario, sent.frequency_hz, self._carrier_hz, self._rate_hz, rng)

    def _over_tag(self) -> Propagation:
        """It has the direct path's carrier and phase noise, so the two can be made apart."""
        scenario = self._scenario
        return Propagation(
            scenario.channel,
            None,
            self._carrier_hz,
            self._rate_hz,
            scenario.radio.antennas,
            random_stream(scenario, Stream.CHANNEL),
            oscillator=scenario.channel.oscillator(self._transmission.frequency_hz),
            delays_s=oscillator_delays_s(scenario),
        )

    def _front_end(self) -> FrontEnd:
        scenario, frequency_hz = self._scenario, self._transmission.frequency_hz
        per_symbol = self._rate_hz / self._player.symbol_rate_hz
        noise_rms = per_symbol**0.5 / amplitude(antenna_snr_db(scenario, frequency_hz))
        peak = self._direct().peak
        if scenario.ambient.fading != "none":
            peak += 2 * (self._fading.peak - 1)
        echoes = len(self._direct_paths) + len(self._tag_paths) > 2
        crest = _CREST["ofdm" if echoes else scenario.ambient.source]
        rng = random_stream(scenario, Stream.NOISE)
        return FrontEnd(
            scenario.radio, self._rate_hz, self._carrier_hz, noise_rms, peak * crest, rng, crest
        )


def _check_width(width_hz: float, rate_hz: float, carrier_hz: float, setting: str) -> None:
    needed_hz = max(width_hz + 2 * abs(carrier_hz), 1.2 * width_hz)
    if rate_hz < needed_hz:
        raise InputError(
            f"the ambient source is {width_hz:.4g} Hz wide and {carrier_hz:.4g} Hz off the centre, "
            f"so {rate_hz:.4g} samples a second do not hold it: set radio.sample_rate_hz to "
            f"{1.001 * needed_hz:.4g} or more, or lower {setting}"
        )


def _check_decodable(scenario: Scenario, rate_hz: float) -> None:
    settings, symbol_rate_hz = scenario.ambient, scenario.tag.symbol_rate_hz
    over_tag_s = settings.tag_delay_s + max((e.delay_s for e in scenario.channel.echoes), default=0)
    latest_s = max([over_tag_s, *(echo.delay_s for echo in settings.direct_echoes)])
    reach_s = FARTHEST_CHIPS / (settings.source_symbols * symbol_rate_hz)
    if latest_s > reach_s:
        raise InputError(
            f"a path arrives {1e6 * latest_s:.4g} µs late, and the ambient receiver follows "
            f"{FARTHEST_CHIPS} source symbols, here {1e6 * reach_s:.4g} µs: shorten "
            "ambient.tag_delay_s and the echoes, or lower ambient.source_symbols"
        )
    if scenario.radio.channels * rate_hz / symbol_rate_hz > MAX_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"an ambient link takes at most {MAX_SAMPLES_PER_SYMBOL} samples a tag symbol over all "
            "antennas: lower ambient.source_symbols, radio.antennas or the sample rate"
        )
