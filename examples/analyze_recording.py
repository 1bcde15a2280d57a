"""Measure the rate in a recording of a tag that repeats a pattern. The recording is made here."""

import tempfile
from pathlib import Path

import numpy as np

import sim

SAMPLE_RATE_HZ, SYMBOL_RATE_HZ, SNR_DB = 1e6, 80e3, 12

rng = np.random.default_rng(1)
pattern = rng.choice([1, 0.2 + 0.7j, -0.6, 0.1 - 0.5j], 100)

# The tag's clock is 0.3 % fast, and the leakage lies 30 dB above the tag and 40 kHz off centre.
time_s = np.arange(250_000) / SAMPLE_RATE_HZ
gamma = pattern[(37.2 + 1.003 * SYMBOL_RATE_HZ * time_s).astype(int) % pattern.size]
samples = (32j + gamma) * np.exp(2j * np.pi * 40e3 * time_s)
noise_power = SAMPLE_RATE_HZ / SYMBOL_RATE_HZ / 10 ** (SNR_DB / 10)
samples += np.sqrt(noise_power / 2) * rng.standard_normal(2 * samples.size).view(complex)

with tempfile.TemporaryDirectory() as folder:
    recording, sent = Path(folder, "tag.cf32"), Path(folder, "pattern.csv")
    samples.astype(np.complex64).tofile(recording)
    columns = np.column_stack([pattern.real, pattern.imag])
    np.savetxt(sent, columns, delimiter=",", header="gamma_re,gamma_im")
    result = sim.analyze(
        recording, sent=sent, symbol_rate_hz=SYMBOL_RATE_HZ, sample_rate_hz=SAMPLE_RATE_HZ
    )

print(f"SNR: {result.snr_db:.1f} dB, of {SNR_DB} dB in the recording")
print(f"rate: {result.rate_bits:.3f} bit a symbol; capacity: {result.capacity_bits:.3f}")
