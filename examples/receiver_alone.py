"""Give the receiver frames of your own, and score its symbols, without the simulator."""

import numpy as np

from bstag import FrameFormat, alphabet_rate_bits, qam
from receiver import ArraySource, Plan, RateMeter, receive

SYMBOLS, PER_SYMBOL, SNR_DB = 20_000, 10, 12

rng, states = np.random.default_rng(0), qam(16)
known = FrameFormat().known_states(states, SYMBOLS, rng)  # −1 where data go
sent = np.where(known < 0, rng.integers(16, size=SYMBOLS), known)

clean = 30 + 1j * np.repeat(states.gamma[sent], PER_SYMBOL)  # leakage, and an unknown phase
noise = rng.standard_normal(2 * clean.size).view(complex) * np.sqrt(PER_SYMBOL / 2)
source = ArraySource(clean + noise * 10 ** (-SNR_DB / 20), sample_rate_hz=1e6)

meter = RateMeter()
for symbols in receive(source, Plan(states, known, 1e6 / PER_SYMBOL, total_symbols=SYMBOLS)):
    meter.add(symbols, sent[symbols.index])
print(f"{meter.result().rate_bits:.3f} of {alphabet_rate_bits(states, SNR_DB):.3f} bit per symbol")
