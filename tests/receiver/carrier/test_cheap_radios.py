"""Flaws of cheap radios and weak tags: each is repaired or cut out, and a warning names it."""

import re

import numpy as np
import pytest

import sim
from bstag import alphabet_rate_bits, psk
from bstag.constellation import Constellation
from tests.receiver.carrier.faults import Bench, skewed
from tests.receiver.protocols.bits.tags import station


def paused(bench, first, length, every=10**9, rest=None):
    gamma = bench.gamma()
    gamma[bench.during(first, length, every)] = bench.pattern[0] if rest is None else rest
    return bench.record(gamma)


def restarted(bench):
    """The tag browns out, and then begins its pattern anew."""
    clock = np.where(bench.during(1400, 10**9), bench.clock - bench.clock[17500], bench.clock)
    gamma = bench.gamma(clock)
    gamma[bench.during(1200, 200)] = 1
    return bench.record(gamma)


FLAWS = {
    "short buffers": (lambda b: b.dropped(4096, 60), "lost"),
    "buffers that lose any number": (lambda b: b.dropped(8192, (1, 900)), "lost"),
    "one sample a buffer": (lambda b: b.dropped(2048, 1), "lost"),
    "an AGC that toggles": (lambda b: b.record() * 1.122 ** b.during(100, 320, 640), "gain"),
    "an AGC that steps once": (lambda b: b.record() * 0.5 ** b.during(1700, 10**9), "gain"),
    "Q late": (lambda b: skewed(b.record(), 1), "I and Q"),
    "Q early": (lambda b: skewed(b.record(), -1), "I and Q"),
    "a pause": (lambda b: paused(b, 1000, 240), "rest|paus"),
    "many pauses": (lambda b: paused(b, 200, 60, 500, rest=1), "rest|paus"),
    "a brown-out": (restarted, "rest|paus|brown"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_snr_is_the_clean_recording_s_and_the_flaw_is_named(flaw, seed):
    bench, (spoil, cause) = Bench(seed=seed, snr_db=(12, 20)[seed]), FLAWS[flaw]
    clean, result = bench.analyse(bench.record()), bench.analyse(spoil(bench))
    assert result.snr_db == pytest.approx(clean.snr_db, abs=0.5)
    assert not clean.warnings and re.search(cause, " ".join(result.warnings))
    assert all(
        loss.bits < 0.02 for loss in result.losses if loss.name in ("settling", "phase noise")
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("tag_pauses_3ms.cf32", "rest|paus"),
        ("agc_1db_steps.cf32", "gain"),
        ("q_one_sample_late.wav", "I and Q"),
        ("drops_every_4096.cf32", "lost"),
    ],
)
def test_the_shared_cases(shared, name, cause):
    folder = next((shared / "cases").rglob(name)).parent
    result = sim.analyze(
        folder / name, sent=folder / "pattern.csv", symbol_rate_hz=80e3, sample_rate_hz=1e6
    )
    assert result.snr_db == pytest.approx(11.9, abs=0.5)
    assert re.search(cause, " ".join(result.warnings))


def test_a_short_pattern_s_line_at_dc_is_not_taken_for_the_mixer_s_across_a_pause():
    bench = Bench(psk(4).gamma, 31, snr_db=25, per_symbol=5, leakage_db=40, cycles=0.11, seed=61)
    clean, result = bench.analyse(bench.record()), bench.analyse(paused(bench, 1000, 300))
    assert result.snr_db == pytest.approx(clean.snr_db, abs=0.5)


ORDERS = {
    "held for 32": lambda rng, gamma: rng.permutation(np.resize(gamma, 64)).repeat(32),
    "held for 4": lambda rng, gamma: rng.permutation(np.resize(gamma, 64)).repeat(4),
    "in turn": lambda rng, gamma: gamma,
    "sorted, each for 100": lambda rng, gamma: gamma.repeat(100),
}


@pytest.mark.parametrize(("order", "snr_db"), [(8, 3), (16, 15), (64, 20)])
@pytest.mark.parametrize("name", ORDERS)
def test_the_rate_does_not_depend_on_the_order_of_the_symbols(name, order, snr_db):
    bench = Bench(snr_db=snr_db, symbols=40_000, per_symbol=10)
    bench.pattern = ORDERS[name](np.random.default_rng(1), psk(order).gamma)
    result = bench.analyse(bench.record())
    assert result.rate_bits == pytest.approx(alphabet_rate_bits(psk(order), snr_db), abs=0.05)


@pytest.mark.parametrize("snr_db", [0, 25])
@pytest.mark.parametrize("name", ["circle", "triangle"])
def test_a_sweep_in_small_steps(name, snr_db):
    ramp, bench = np.linspace(-1, 1, 32) + 0j, Bench(snr_db=snr_db, symbols=40_000, per_symbol=10.3)
    states = psk(256) if name == "circle" else Constellation(ramp)
    bench.pattern = states.gamma if name == "circle" else np.concatenate([ramp, ramp[::-1]])
    result = bench.analyse(bench.record())
    assert result.rate_bits == pytest.approx(alphabet_rate_bits(states, snr_db), abs=0.05)


def test_states_that_are_stated_too_large_are_scaled_back():
    bench = Bench(psk(8).gamma, 200, snr_db=2, symbols=20_000)
    samples, bench.pattern = bench.record(), 1.15 * bench.pattern
    result = bench.analyse(samples)
    assert result.snr_db == pytest.approx(2, abs=0.2)
    assert result.rate_ci_bits[0] < result.capacity_bits and "1.15" in " ".join(result.warnings)


def test_a_few_wrong_entries_get_one_warning_that_lists_them():
    bench, wrong = Bench(snr_db=25), np.arange(3, 100, 11)
    samples = bench.record()
    bench.pattern[wrong] = np.where(bench.pattern[wrong] == 1, -0.6, 1)
    result = bench.analyse(samples)
    (warning,) = result.warnings
    assert all(re.search(rf"\b{entry + 1}\b", warning) for entry in wrong)
    assert result.snr_db > 23.5


@pytest.mark.parametrize("snr_db", [6, 16])
def test_four_levels_25_db_under_an_fm_station(snr_db):
    levels = np.linspace(-1, 1, 4)
    bench = Bench(levels, 400, snr_db=snr_db, symbols=20_000, per_symbol=20)
    samples = (10 ** (25 / 20) + bench.gamma() * np.exp(0.3j)) * station(bench.n.size) + bench.noise
    truth = alphabet_rate_bits(Constellation(levels * np.cos(0.3)), snr_db)
    assert bench.analyse(samples).rate_bits == pytest.approx(truth, abs=0.05)
