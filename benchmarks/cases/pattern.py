"""A tag that repeats 4,096 symbols of 64-APSK at 20 dB, as 12-bit ci16 of 20 samples a symbol.

``pattern`` has 30 dB of leakage and a quiet oscillator. ``pattern-noisy`` has 40 dB and the assumed
phase noise of a Pluto at 915 MHz. In ``pattern-fm`` four levels lie 25 dB under an FM station.
"""

from functools import partial

import numpy as np

from bstag.tone import tone
from sim.channel.broadcast import FmStation
from tests.receiver.carrier.noisy_bench import APSK, Bench

RATE_HZ, SYMBOL_RATE_HZ, CARRIER_HZ, CLOCK = 2e6, 1e5, 268.3e3, 1.0003
PERIOD, SNR_DB, PEAK, CHUNK = 4096, 20, 1500, 2**20


def quiet(rng):
    return np.ones(CHUNK)


def pluto(rng):
    shaping = np.sqrt(Bench().density(np.fft.rfftfreq(CHUNK, 1 / RATE_HZ)) * RATE_HZ)
    return np.exp(1j * np.fft.irfft(np.fft.rfft(rng.standard_normal(CHUNK)) * shaping))


def station(rng):
    return FmStation(75e3, 0, rng).waveform(0, CHUNK, RATE_HZ)


def write(folder, samples, states, leakage_db, source):
    """One stretch of the source's phase comes again and again, under fresh thermal noise."""
    rng = np.random.default_rng(0)
    pattern = rng.permutation(np.resize(states, PERIOD))
    per_symbol, leakage = RATE_HZ / SYMBOL_RATE_HZ, 10 ** (leakage_db / 20)
    gain = PEAK / (leakage + 1)
    levels, wave = (gain * (leakage + pattern)).astype("F"), source(rng).astype("F")
    rms = np.float32(gain * (per_symbol / 2) ** 0.5 * 10 ** (-SNR_DB / 20))
    with (folder / "pattern.ci16").open("wb") as file:
        for start in range(0, samples, CHUNK):
            n = np.arange(start, min(start + CHUNK, samples))
            clean = levels[(n * (CLOCK / per_symbol) + 137.4).astype(int) % PERIOD]
            clean *= tone(CARRIER_HZ / RATE_HZ, start, n.size) * wave[: n.size]
            rails = clean.view(np.float32) + rms * rng.standard_normal(2 * n.size, np.float32)
            np.rint(rails).astype("<i2").tofile(file)
    table = np.column_stack([pattern.real, pattern.imag])
    np.savetxt(folder / "sent.csv", table, delimiter=",", header="gamma_re,gamma_im", comments="")
    return {
        "recording": folder / "pattern.ci16",
        "sent": folder / "sent.csv",
        "symbol_rate_hz": SYMBOL_RATE_HZ,
        "sample_rate_hz": RATE_HZ,
    }


CASES = {
    "pattern": partial(write, states=APSK.gamma, leakage_db=30, source=quiet),
    "pattern-noisy": partial(write, states=APSK.gamma, leakage_db=40, source=pluto),
    "pattern-fm": partial(write, states=np.linspace(-1, 1, 4), leakage_db=25, source=station),
}
