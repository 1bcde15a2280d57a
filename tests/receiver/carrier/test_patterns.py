"""Other people's tags: recordings made here without any of the simulator's code."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.signal import resample_poly

from bstag import Constellation, NoTagFoundError, alphabet_rate_bits, psk, qam
from receiver.sources.base import ArraySource
from sim import analyze_pattern

SAMPLE_RATE_HZ = 1e6


def record(
    pattern,
    snr_db,
    *,
    symbols=20_000,
    per_symbol=10.3,
    leakage=30.0,
    cycles=0.11,
    clock=1.002,
    dc=0.0,
    seed=0,
):
    """Point samples of a tag that repeats the pattern from somewhere in its middle."""
    rng = np.random.default_rng(seed)
    n = np.arange(int(symbols * per_symbol))
    gamma = pattern[(n * clock / per_symbol + 137.4).astype(int) % pattern.size]
    noise = rng.standard_normal((n.size, 2)) @ [1, 1j] * np.sqrt(per_symbol / clock / 2)
    clean = (leakage * np.exp(2j) + gamma * np.exp(-0.7j)) * np.exp(2j * np.pi * cycles * n)
    return 1e-3 * (clean + dc + noise * 10 ** (-snr_db / 20))


def analyse(samples, pattern, per_symbol=10.3, **options):
    source = ArraySource(samples, SAMPLE_RATE_HZ, **options)
    return analyze_pattern(source, pattern, SAMPLE_RATE_HZ / per_symbol)


def shuffled(states, length, seed=1):
    return np.random.default_rng(seed).permutation(np.resize(states.gamma, length))


OFF_CENTRE = Constellation(0.45 + 0.5 * qam(16).gamma)
ON_OFF = Constellation([1, 0])


@pytest.mark.parametrize(
    ("states", "length", "snr_db", "options"),
    [
        (qam(16), 1024, 15, {}),
        (qam(64), 4096, 20, {"per_symbol": 8, "clock": 1}),
        (OFF_CENTRE, 512, 20, {}),
        (ON_OFF, 128, 8, {"cycles": 0}),
        (psk(8), 64, 0, {}),
        (psk(8), 16, 6, {}),
        (psk(16), 1008, 10, {"leakage": 1000, "dc": 40}),
        (psk(16), 1008, 10, {"leakage": 0}),
        (psk(16), 1008, 10, {"leakage": 0, "cycles": 0}),
        (psk(16), 1008, 10, {"leakage": 0, "dc": 5, "cycles": -0.2}),
        (psk(16), 1008, 10, {"leakage": 3, "dc": 50, "cycles": 0.02}),
        (qam(16), 65536, 15, {}),
    ],
)
def test_the_rate_is_that_of_the_states(states, length, snr_db, options):
    pattern = shuffled(states, length)
    result = analyse(record(pattern, snr_db, **options), pattern, options.get("per_symbol", 10.3))
    assert result.snr_db == pytest.approx(snr_db - 0.15, abs=0.35)
    assert result.rate_bits == pytest.approx(alphabet_rate_bits(states, snr_db) - 0.03, abs=0.07)
    assert result.net_rate_bits >= 0.93 * result.rate_bits
    assert result.symbols_scored > 18_000


@pytest.mark.parametrize(
    "pattern",
    [np.array([1, -1 + 0j]), psk(16).gamma, np.repeat(qam(16).gamma, 4), qam(64).gamma],
    ids=["square wave", "staircase", "held states", "in order"],
)
def test_a_predictable_pattern_does_not_flatter_the_snr(pattern):
    result = analyse(record(pattern, 10), pattern)
    # Neighbours share a sample, which takes 0.14 dB of noise and nothing of a slow pattern.
    assert 9.3 < result.snr_db < 10.14 + 0.1


@pytest.mark.parametrize("down", [16, 13])
def test_four_samples_a_symbol_lose_little_more_than_the_band_does(down):
    pattern = shuffled(qam(16), 256)
    fine = record(pattern, 12, per_symbol=64, clock=0.995, cycles=0.0005)
    result = analyse(resample_poly(fine, 1, down), pattern, 64 / down)
    in_band = quad(lambda f: np.sinc(f) ** 2, -32 / down, 32 / down)[0]
    assert result.snr_db == pytest.approx(12 + 10 * np.log10(in_band) - 0.1, abs=0.15)


def test_swapped_i_and_q_are_noticed_and_undone():
    pattern = shuffled(qam(16), 512)
    samples = record(pattern, 15)
    clean, swapped = analyse(samples, pattern), analyse(samples.imag + 1j * samples.real, pattern)
    assert swapped.rate_bits == pytest.approx(clean.rate_bits, abs=0.005)
    assert "swapped" in " ".join(swapped.warnings)
    assert not clean.warnings


def test_magnitudes_are_a_real_channel():
    # The leakage lies 2.7 rad from the tag's axis, so the magnitude sees cos(2.7) of each state.
    states = Constellation(np.linspace(-1, 1, 4))
    pattern = shuffled(states, 512)
    result = analyse(np.abs(record(pattern, 12)), pattern)
    seen_db = 12 + 20 * np.log10(abs(np.cos(2.7)))
    assert result.capacity_kind == "real"
    assert result.snr_db == pytest.approx(seen_db - 0.1, abs=0.3)
    assert result.rate_bits == pytest.approx(alphabet_rate_bits(states, seen_db), abs=0.05)


def test_the_block_size_changes_nothing():
    pattern = shuffled(qam(16), 512)
    samples = record(pattern, 15, symbols=180_000, per_symbol=4.5)
    small, large = (analyse(samples, pattern, 4.5, block_samples=n) for n in (999, 10**7))
    assert small.to_json() == large.to_json()
    assert not small.warnings


def test_a_burst_is_found_in_a_capture_that_is_mostly_idle():
    pattern = shuffled(qam(16), 512)
    samples = record(np.zeros(1), 20, symbols=60_000, seed=1)
    burst = slice(400_000, 431_000)
    samples[burst] = record(pattern, 20, symbols=60_000)[burst]
    result = analyse(samples, pattern)
    assert result.snr_db == pytest.approx(19.7, abs=0.5)
    assert 2500 < result.symbols_scored < 2850


@pytest.mark.parametrize("length", [2, 16, 1024])
@pytest.mark.parametrize("leakage", [0, 30])
def test_without_a_tag_there_is_no_rate(length, leakage):
    samples = record(np.zeros(1), 10, symbols=6000, leakage=leakage, dc=2)
    with pytest.raises(NoTagFoundError, match="no tag found"):
        analyse(samples, shuffled(psk(2) if length == 2 else qam(16), length))


@pytest.mark.parametrize(
    "samples", [np.zeros(50_000, complex), np.ones(50_000), np.ones(9, complex)]
)
def test_constant_or_tiny_captures_hold_no_tag(samples):
    with pytest.raises(NoTagFoundError):
        analyse(samples, shuffled(qam(16), 256))


@pytest.mark.parametrize(("length", "symbols"), [(512, 6000), (96, 20_000)])
def test_the_wrong_pattern_is_not_scored_however_often_it_repeats(length, symbols):
    samples = record(shuffled(qam(16), length), 15, symbols=symbols)
    with pytest.raises(NoTagFoundError):
        analyse(samples, shuffled(qam(16), length, seed=2))


def test_a_lock_that_holds_only_on_the_pilots_gives_no_rate():
    pattern = shuffled(qam(16), 64)
    played = np.resize(pattern, 15 * 64) * np.exp(2j * np.pi * np.arange(15 * 64) * 4 / 15)
    with pytest.raises(NoTagFoundError, match="the other symbols"):
        analyse(record(played, 15), pattern)


def test_a_short_pattern_that_is_partly_wrong_is_named_as_the_cause():
    played = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], complex)
    stated = np.append(played[:-3], -played[-3:] * [-1, 1, 1])
    (warning,) = analyse(record(played, 15), stated).warnings
    assert warning.endswith("entry 12 is -1+0j, not 1+0j; entry 13 is 1+0j, not -1+0j.")


@pytest.mark.parametrize("leakage", [0, 0.3, 10])
def test_a_pattern_s_own_lines_do_not_pass_for_the_carrier_or_its_drift(leakage):
    pattern = shuffled(qam(16), 208)
    samples = record(pattern, 30, per_symbol=10, clock=1, leakage=leakage)
    assert analyse(samples, pattern, 10).snr_db == pytest.approx(29.9, abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_without_a_carrier_the_pilots_do_not_lock_on_an_alias(seed):
    pattern = shuffled(psk(8), 64, seed)
    samples = record(pattern, 15, symbols=3000, leakage=0, seed=seed)
    assert analyse(samples.conj() if seed % 2 else samples, pattern).snr_db > 14.3


def test_a_pattern_s_own_lines_do_not_pass_for_the_mixer_s_faults():
    pattern = shuffled(qam(16), 64)
    samples = record(pattern, 25, per_symbol=10, clock=1, cycles=11.02 / 640)
    assert analyse(samples, pattern, 10).snr_db > 24.7


@pytest.mark.parametrize(("spur", "cycles"), [(3, 0.06), (0.3, 0.0139), (0.3, 0.0215)])
def test_a_spur_among_a_short_pattern_s_lines(spur, cycles):
    pattern = shuffled(psk(8), 32)
    samples = record(pattern, 15, cycles=0)
    samples += 1e-3 * spur * np.exp(2j * np.pi * cycles * np.arange(samples.size))
    assert analyse(samples, pattern).snr_db > 14.4


@pytest.mark.parametrize("snr_db", [8, 25])
@pytest.mark.parametrize("seed", range(4))
def test_a_tag_at_rest_is_not_scored(seed, snr_db):
    pattern = shuffled(ON_OFF, 256, seed)
    samples = record(np.zeros(1), snr_db, symbols=8000, seed=seed)
    samples[8000:-9000] = record(pattern, snr_db, symbols=8000, seed=seed)[8000:-9000]
    result = analyse(samples, pattern)
    assert result.snr_db > snr_db - 0.8
    assert 0.9 < result.symbols_scored / 5925 < 1.01  # the data symbols of the burst


def test_antennas_without_a_carrier_are_combined():
    pattern = shuffled(qam(16), 208)
    samples = np.array([record(pattern, 3, leakage=0, seed=seed) for seed in range(4)])
    assert analyse(samples, pattern).snr_db == pytest.approx(9 - 0.15, abs=0.3)


def test_a_tag_that_moves_keeps_its_lock():
    pattern = shuffled(qam(16), 208)
    still = record(pattern, 15, leakage=0, cycles=0)
    way = np.linspace(0, 1, still.size)
    result = analyse(0.02 + still * np.exp(3j * np.cos(7 * way)), pattern)
    assert result.snr_db > 14.3
    assert not result.warnings


def test_the_interval_ends_at_the_entropy():
    pattern = shuffled(psk(2), 128)
    results = [analyse(record(pattern, 7, symbols=400, seed=seed), pattern) for seed in range(20)]
    assert 0.999 < max(result.rate_ci_bits[1] for result in results) <= 1


def test_the_interval_is_honest_on_a_short_record_of_many_states():
    states = qam(256)
    results = []
    for seed in range(12):
        pattern = shuffled(states, 2048, seed)
        samples = record(pattern, 20, symbols=2000, per_symbol=20, seed=seed)
        results.append(analyse(samples, pattern, 20).rate_bits)
    assert -0.15 < np.mean(results) - alphabet_rate_bits(states, 20) < 0.01
