"""A repeated pattern under a real oscillator, made without any of the simulator's code."""

from dataclasses import dataclass

import numpy as np

from bstag import Constellation, alphabet, alphabet_rate_bits
from receiver.sources.base import ArraySource
from sim.api.analyzing import analyze_pattern

SYMBOL_RATE_HZ = 1e5
PLL = ((100, -84), (1e3, -96), (1e4, -102), (1e5, -104), (3e5, -105), (1e6, -120))  # at 2.9 GHz
SPUR = ((2100, 0.22),)  # in Hz, and degrees rms
APSK = alphabet("apsk64@15")


@dataclass
class Bench:
    """Each channel is (gain, leakage): it receives (leakage + gain·Γ)·e^(jφ) and its own noise."""

    channels: tuple = ((1, 100j),)
    carrier_hz: float = 915e6
    profile: tuple = PLL
    spurs: tuple = SPUR
    states: Constellation = APSK
    snr_db: float = 20
    symbols: int = 40_000
    period: int = 4096
    per_symbol: int = 20
    cycles: float = 0.11
    clock: float = 1.0
    seed: int = 0

    def density(self, offset_hz):
        """The two-sided spectrum of φ, in rad²/Hz."""
        offsets, levels = np.transpose(self.profile)
        level = np.interp(np.log(np.maximum(abs(offset_hz), 1)), np.log(offsets), levels)
        return 10 ** (level / 10) * (self.carrier_hz / 2.9e9) ** 2

    @property
    def pattern(self):
        """Each state as often as its probability says, in random order."""
        shares = (np.arange(self.period) + 0.5) / self.period
        states = np.searchsorted(np.cumsum(self.states.probabilities), shares)
        return np.random.default_rng(self.seed).permutation(self.states.gamma[states])

    def samples(self):
        rng = np.random.default_rng(self.seed)
        size, rate_hz = self.symbols * self.per_symbol, SYMBOL_RATE_HZ * self.per_symbol
        n = np.arange(size)
        shaping = np.sqrt(self.density(np.fft.rfftfreq(size, 1 / rate_hz)) * rate_hz)
        phase = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * shaping, size)
        for offset_hz, degrees in self.spurs:
            peak = np.radians(degrees) * 2**0.5 * self.carrier_hz / 2.9e9
            phase += peak * np.sin(2 * np.pi * (offset_hz / rate_hz * n + rng.random()))
        carrier = np.exp(1j * (phase + 2 * np.pi * self.cycles * n))
        gamma = self.pattern[(n * self.clock / self.per_symbol + 137).astype(int) % self.period]
        rms = np.sqrt(self.per_symbol / 2) * 10 ** (-self.snr_db / 20)
        rows = [
            (leakage + gain * gamma) * carrier + rms * rng.standard_normal(2 * size).view(complex)
            for gain, leakage in self.channels
        ]
        return np.array(rows)

    def analyse(self):
        source = ArraySource(self.samples(), SYMBOL_RATE_HZ * self.per_symbol)
        return analyze_pattern(source, self.pattern, SYMBOL_RATE_HZ)

    def ideal_bits(self, *, predicted=True):
        """The rate after the best linear combiner, without spurs, and with an ideal predictor."""
        cycles = (np.arange(20_000) + 0.5) / 20_000 + np.arange(-10, 10)[:, None]
        folded = np.sum(self.density(cycles * SYMBOL_RATE_HZ) * np.sinc(cycles) ** 2, axis=0)
        gains, leakages = np.array(self.channels, complex).T
        thermal = 10 ** (-self.snr_db / 10) / 2
        # Maximum-ratio combining, and what the other directions then tell of φ.
        power = np.vdot(gains, gains).real
        along = np.vdot(gains, 1j * leakages) / power
        unseen = np.vdot(leakages, leakages).real - abs(along) ** 2 * power

        def left(variance):
            return thermal / power + abs(along) ** 2 / (1 / variance + unseen / thermal)

        noisy = left(folded.mean() * SYMBOL_RATE_HZ)
        if predicted:
            noisy = np.exp(np.log(left(folded * SYMBOL_RATE_HZ)).mean())
        gamma, counts = np.unique(self.pattern, return_counts=True)
        turned = gamma * np.exp(-1j * np.angle(along))
        whitened = turned.real / noisy**0.5 + 1j * turned.imag / (thermal / power) ** 0.5
        states = Constellation(whitened, counts / self.period, measured=True)
        return alphabet_rate_bits(states, 10 * np.log10(0.5))
