"""``pluto-loopback``: the Pluto sends what the modelled tag would reflect."""

import numpy as np
from scipy import fft

from bstag.errors import InputError, NoTagFoundError
from bstag.typing import ComplexArray, IntArray
from receiver.sources.base import Block
from receiver.sources.pluto import Pluto, PlutoSource, facts
from sim.bench.base import Bench, joined
from sim.channel.clock import TagPlayer
from sim.channel.processes import amplitude, complex_noise
from sim.channel.propagation import Propagation
from sim.scenario import Scenario
from sim.scenario.bench import unmodelled
from sim.scenario.budget import antenna_snr_db, leakage_db
from sim.transmission.sending import Stream, Transmission, random_stream

_BURST_SAMPLES = 2**20  # two of these fit into the kernel's buffers
_SEAM_SAMPLES = 256  # are left out on either side of the wrap, where the filters ring
_GUARD_SYMBOLS = 16
_CLOCK_ALLOWANCE = 1.05
_PEAK = 0.7  # of full scale: the interpolating filter overshoots at steps
_NOISE_CREST = 4.0
_LEAST_PEAK_TO_RMS = 8.0  # the largest of 4 M Rayleigh values is about 4 times their rms


class Loopback(Bench):
    """Each burst loops in the TX buffer, and one turn of it is cut out of what arrives.

    A looping buffer cannot underflow, and needs no timing between the two directions.
    """

    has_real_tag = False

    def __init__(self, scenario: Scenario, transmission: Transmission, pluto: Pluto) -> None:
        rate_hz, frame = scenario.sample_rate_hz, scenario.frame
        per_symbol = rate_hz / scenario.tag.symbol_rate_hz
        longest = _CLOCK_ALLOWANCE * (frame.frame_symbols + frame.open_symbols + 2 * _GUARD_SYMBOLS)
        if longest * per_symbol > facts.MAX_BUFFER_SAMPLES:
            raise InputError(
                f"a frame at {per_symbol:.0f} samples a symbol does not fit into the Pluto's "
                f"buffer of {facts.MAX_BUFFER_SAMPLES} samples. "
                "Lower frame.frame_symbols or radio.sample_rate_hz."
            )
        super().__init__(scenario, transmission, pluto)
        if ignored := unmodelled(scenario.channel, scenario.radio, scenario.ambient):
            self.warnings.append(f"The loopback's waveform does not model {', '.join(ignored)}.")
        frames = max(int(_BURST_SAMPLES / per_symbol / frame.frame_symbols), 1)
        self.burst_symbols = frames * frame.frame_symbols
        self.plan = transmission.plan(scenario)
        self._paths = Propagation(
            scenario.channel,
            leakage_db(scenario, transmission.frequency_hz),
            scenario.tone_offset_hz,
            rate_hz,
            1,
            random_stream(scenario, Stream.CHANNEL),
            # The radio brings a Pluto's phase noise itself, and must not get it twice.
            oscillator=None
            if scenario.channel.phase_noise_profile == "pluto"
            else scenario.channel.oscillator(transmission.frequency_hz),
        )
        snr_db = antenna_snr_db(scenario, transmission.frequency_hz)
        self._noise_rms = per_symbol**0.5 / amplitude(snr_db)
        self._clock_rng = random_stream(scenario, Stream.CLOCK)
        self._noise_rng = random_stream(scenario, Stream.NOISE)

    def loop(self, states: IntArray) -> None:
        # Without rests, so the tag's clock is trimmed to fill a whole number of samples.
        rate_hz, tag = self.scenario.sample_rate_hz, self.scenario.tag
        count = 2 * round(states.size * rate_hz / tag.symbol_rate_hz / 2)
        times_s = np.arange(-1, states.size) * count / rate_hz / states.size
        gamma = self.transmission.envelope.mean_gamma(
            np.append(states[-1], states), times_s, np.arange(count + 1) / rate_hz
        )
        self._send(gamma)

    def get_ready(self) -> None:
        self.loop(self.transmission.states[: self.scenario.frame.frame_symbols])

    def capture(self, states: IntArray, blocks: list[Block]) -> None:
        sent = self._send(self._burst(states))
        count, start = 0, None
        for block in PlutoSource(self.pluto).blocks():
            blocks.append(block)
            if block.after_gap:
                return
            count += block.samples.shape[1]
            if start is None and count >= sent.size:
                start = _find_start(joined(blocks)[0, : sent.size], sent)
            if start is not None and count >= start + sent.size:
                turn = joined(blocks)[:, start : start + sent.size]
                blocks[:] = [Block(turn[:, _SEAM_SAMPLES:-_SEAM_SAMPLES])]
                return

    def _burst(self, states: IntArray) -> ComplexArray:
        scenario, sent = self.scenario, self.transmission
        rate_hz, symbol_s = scenario.sample_rate_hz, 1 / scenario.tag.symbol_rate_hz
        seam_s = _SEAM_SAMPLES / rate_hz
        start_s = seam_s + (scenario.frame.open_symbols + _GUARD_SYMBOLS) * symbol_s
        start_s += self._clock_rng.random() / rate_hz  # no real tag switches on a sample's edge
        player = TagPlayer(
            states, sent.envelope, scenario.tag, start_s, sent.open_state, self._clock_rng
        )
        least = (player.end_s + _GUARD_SYMBOLS * symbol_s + seam_s) * rate_hz
        return player.mean_gamma(0, 2 * fft.next_fast_len(int(least / 2) + 1), rate_hz)

    def _send(self, gamma: ComplexArray) -> ComplexArray:
        waveform = self._paths.apply(gamma - 1)[0]
        waveform += complex_noise(waveform.shape, self._noise_rms, self._noise_rng)
        waveform *= _PEAK / (self._paths.peak + _NOISE_CREST * self._noise_rms / 2**0.5)
        parts = waveform.view(np.float32)
        np.clip(parts, -1, 1, out=parts)
        self.pluto.transmit(waveform)
        return np.asarray(waveform)


def _find_start(heard: ComplexArray, sent: ComplexArray) -> int:
    """Where the buffer begins in one turn of it. Unwhitened, the carrier hides the peak."""
    cross = fft.fft(heard) * fft.fft(sent).conj()
    match = np.abs(fft.ifft(cross / np.maximum(np.abs(cross), np.finfo(np.float32).tiny)))
    if not match.max() > _LEAST_PEAK_TO_RMS * np.sqrt(np.mean(match**2)):
        raise NoTagFoundError(
            "nothing of what the Pluto sends arrives at its receiver. Connect TX through the "
            "attenuator to RX, or raise bench.tx_gain_db."
        )
    return int(match.argmax())
