import numpy as np
import pytest

from bstag.tone import tone
from sim.bench.trimming import busy_span
from sim.channel.processes import complex_noise

SYMBOLS, IDLE, PER_SYMBOL = 3584, 20_000, 6.6


def capture(snr_db, rng):
    start, clock = rng.integers(IDLE), rng.uniform(0.98, 1.02)
    gamma = np.ones(IDLE + 2 * SYMBOLS, complex)
    gamma[start : start + SYMBOLS] = np.exp(2j * np.pi * rng.random(SYMBOLS))
    gamma[start + SYMBOLS :] = -1
    held = gamma[(np.arange(int((IDLE + SYMBOLS) * PER_SYMBOL)) / PER_SYMBOL * clock).astype(int)]
    noise = complex_noise(held.shape, (PER_SYMBOL / 10 ** (snr_db / 10)) ** 0.5, rng)
    first = start * PER_SYMBOL / clock
    last = min(first + SYMBOLS * PER_SYMBOL / clock, held.size)
    return (30 + held) * tone(0.125, 0, held.size) + noise, first, last


@pytest.mark.parametrize("snr_db", [30, 5, -5, -10, -15, -30])
def test_no_symbol_is_ever_cut_off(snr_db):
    rng = np.random.default_rng(1)
    for _ in range(10):
        samples, first, last = capture(snr_db, rng)
        start, stop = busy_span(samples, tone(0.125, 0, samples.size), PER_SYMBOL, SYMBOLS)
        assert start <= first and last <= stop
        assert snr_db < 0 or stop - start < 1.25 * (last - first)


def test_a_strong_short_disturbance_does_not_replace_the_burst():
    rng = np.random.default_rng(2)
    samples, first, last = capture(20, rng)
    place = 1000 if first > samples.size / 2 else samples.size - 4000
    samples[place : place + 3000] += complex_noise((3000,), 300, rng)
    start, stop = busy_span(samples, tone(0.125, 0, samples.size), PER_SYMBOL, SYMBOLS)
    assert start <= first and last <= stop
