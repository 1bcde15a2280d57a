import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp

from bstag.constellation import Constellation
from bstag.errors import InputError
from receiver.metrics import RateMeter
from receiver.metrics.blocks import BlockMean
from receiver.symbols import Symbols

BPSK = Constellation([-1, 1])


def levels(side):
    return np.linspace(-1, 1, side) / np.sqrt(2)


def square(side):
    return Constellation((levels(side)[:, None] + 1j * levels(side)).ravel())


def line_rate_bits(points, snr_db):
    """Equally likely real points in noise of variance 1/(2ρ), by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite.hermgauss(80)
    apart = np.subtract.outer(points, points)[..., None] * 10 ** (snr_db / 20)
    nats = logsumexp(nodes**2 - (apart + nodes) ** 2, axis=1).mean(axis=0) @ weights
    return np.log2(len(points)) - nats / np.sqrt(np.pi) / np.log(2)


def stretch(states, snr_db, count, rng, amplitude=None, real=False):
    variance = 10 ** (-snr_db / 10)
    sent = rng.choice(len(states), count, p=states.probabilities)
    noise = rng.normal(0, np.sqrt(variance / 2), (count, 2)) @ [1, 0 if real else 1j]
    y = (1 if amplitude is None else amplitude) * states.gamma[sent] + noise
    # The pilots' estimate of the noise is itself noisy.
    told = variance * rng.chisquare(30) / 30
    return Symbols(np.arange(count), y, np.zeros(count, bool), states, told, amplitude, real), sent


def measure(*stretches):
    meter = RateMeter()
    for symbols, sent in stretches:
        meter.add(symbols, sent)
    return meter.result()


@pytest.mark.parametrize("snr_db", [0, 20, 30, 60])
def test_within_a_thousandth_of_a_bit_of_the_exact_sum(snr_db):
    states = square(16)
    symbols, sent = stretch(states, snr_db, 20_000, np.random.default_rng(snr_db))
    exact = 8.0
    for part in (np.real, np.imag):  # a square alphabet separates into its two axes
        y, rho = part(symbols.y), 10 ** (snr_db / 10)
        others = logsumexp(-rho * np.subtract.outer(y, levels(16)) ** 2, axis=1)
        exact += np.mean(-rho * (y - part(states.gamma[sent])) ** 2 - others) / np.log(2)
    result = measure((symbols, sent))
    assert result.rate_bits == pytest.approx(exact, abs=1e-3)
    assert result.snr_db == pytest.approx(snr_db, abs=0.2)
    assert result.ellipticity < 0.03


@pytest.mark.parametrize(
    ("side", "snr_db", "lengths"),
    [(16, 20, [2000]), (4, 5, [300]), (1, 0, [40, 150, 40]), (1, 6, [300]), (1, 13, [40, 200])],
)
def test_interval_covers_the_true_rate_and_the_rate_is_not_biased_up(side, snr_db, lengths):
    rng, real = np.random.default_rng(side), side == 1
    states = BPSK if real else square(side)
    true = line_rate_bits([-1, 1], snr_db) if real else 2 * line_rate_bits(levels(side), snr_db)
    results = [
        measure(*(stretch(states, snr_db, count, rng, real=real) for count in lengths))
        for _ in range(150)
    ]
    low, high = np.transpose([result.rate_ci_bits for result in results])
    rates = np.array([result.rate_bits for result in results])
    assert np.mean((low <= true) & (true <= high)) > 0.9
    assert np.mean(high - low) < 5 * rates.std() + 8 / sum(lengths)
    assert true - 0.02 < rates.mean() < true + 2.5 * rates.std() / np.sqrt(rates.size) + 1e-9
    snr = np.mean([10 ** (result.snr_db / 10) for result in results])
    assert 10 * np.log10(snr) == pytest.approx(snr_db, abs=0.2)


def test_interval_allows_for_correlation_however_the_series_is_cut():
    rng, covered = np.random.default_rng(2), 0
    for _ in range(300):
        series = lfilter([1], [1, -0.98], rng.normal(size=20_000))
        whole, cut = BlockMean(), BlockMean()
        whole.add(series)
        for piece in np.split(series, np.sort(rng.integers(series.size, size=5))):
            cut.add(piece)
        assert cut.interval() == pytest.approx(whole.interval())
        covered += whole.interval()[0] < 0 < whole.interval()[1]
    assert 0.91 < covered / 300 < 0.98


@pytest.mark.parametrize(("gain", "offset"), [(0.5, 0), (0.3, 0.2j), (2j, -1)])
def test_scaling_or_shifting_the_symbols_changes_nothing(gain, offset):
    symbols, sent = stretch(square(4), 8, 20_000, np.random.default_rng(3))
    moved = replace(symbols, y=gain * symbols.y + offset)
    before, after = measure((symbols, sent)), measure((moved, sent))
    assert after.snr_db == pytest.approx(before.snr_db, abs=1e-3)
    assert after.rate_bits == pytest.approx(before.rate_bits, abs=3e-3)


def test_symbols_unrelated_to_the_data_carry_nothing():
    rng = np.random.default_rng(4)
    symbols, sent = stretch(square(16), 30, 2000, rng)
    assert measure((symbols, rng.permutation(sent))).rate_bits < 1e-3
    assert measure((replace(symbols, y=0 * symbols.y), sent)).rate_bits < 1e-3


def test_a_few_wild_symbols_cost_little():
    symbols, sent = stretch(square(8), 25, 20_000, np.random.default_rng(5))
    y = symbols.y.copy()
    y[::2000], y[7] = 1e3, np.nan
    clean, wild = measure((symbols, sent)), measure((replace(symbols, y=y), sent))
    assert 0 < clean.rate_bits - wild.rate_bits < 0.015
    assert wild.snr_db == pytest.approx(clean.snr_db, abs=0.02)
    assert wild.wild_share == pytest.approx(11 / 20_000)


def test_fading_gives_the_mean_of_the_rates():
    rng = np.random.default_rng(6)
    gains_db = np.array([-200, -10, 0, 4])
    amplitude = 10 ** (rng.choice(gains_db, 40_000) / 20)
    result = measure(stretch(square(4), 12, amplitude.size, rng, amplitude))
    true = np.mean([2 * line_rate_bits(levels(4), 12 + gain_db) for gain_db in gains_db])
    assert result.rate_bits == pytest.approx(true, abs=0.025)
    assert result.snr_db == pytest.approx(12, abs=0.1)


def test_unequal_probabilities_give_the_entropy_without_noise():
    states = Constellation([-1, 0, 1j, 1], [0.5, 0, 0.25, 0.25])
    result = measure(stretch(states, 300, 20_000, np.random.default_rng(7)))
    assert result.rate_bits == pytest.approx(1.5, abs=0.01)
    assert result.snr_db == pytest.approx(100, abs=0.01)


def test_noise_along_one_direction_is_reported_and_used():
    rng = np.random.default_rng(8)
    symbols, sent = stretch(square(8), 300, 40_000, rng)
    noise = rng.normal(size=(sent.size, 2)) @ [0.09**0.5, 0.01**0.5 * 1j]
    turned = Constellation(symbols.constellation.gamma * np.exp(0.5j))
    y = (symbols.y + noise) * np.exp(0.5j)
    result = measure((replace(symbols, y=y, constellation=turned), sent))
    assert result.ellipticity == pytest.approx(0.8, abs=0.01)
    assert result.noise_axis_rad == pytest.approx(0.5, abs=0.01)
    true = sum(line_rate_bits(levels(8), -10 * np.log10(2 * v)) for v in (0.09, 0.01))
    assert result.rate_bits == pytest.approx(true, abs=0.02)
    assert np.linalg.eigvalsh(result.covariance) == pytest.approx([0.01, 0.09], rel=0.03)


def test_pilots_are_not_scored():
    symbols, sent = stretch(BPSK, 0, 8000, np.random.default_rng(9))
    pilots = symbols.index % 2 == 0
    flattered = replace(symbols, y=np.where(pilots, BPSK.gamma[sent], symbols.y), is_pilot=pilots)
    result = measure((flattered, sent))
    assert result.symbols == 4000
    assert result.rate_bits == pytest.approx(line_rate_bits([-1, 1], 0), abs=0.04)


def test_memory_is_flat_and_the_sample_shows_every_state_of_a_pattern():
    states, sent = square(8), np.arange(2**15) % 64
    symbols = Symbols(np.arange(sent.size), states.gamma[sent], sent < 0, states, 0.0)
    meter, held = RateMeter(), []
    tracemalloc.start()
    for _ in range(12):
        meter.add(symbols, sent)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[1] + 50_000
    _, counts = np.unique(meter.result().received, return_counts=True)
    assert (counts.sum(), counts.size) == (3000, 64)
    assert counts.min() > 35


@pytest.mark.parametrize("count", [1, 2, 7, 9])
def test_a_handful_of_symbols_gives_a_wide_finite_interval(count):
    result = measure(stretch(BPSK, 10, count, np.random.default_rng(count)))
    assert 0 <= result.rate_ci_bits[0] < 0.6 < result.rate_ci_bits[1] <= 1
    assert abs(result.snr_db - 10) < 6


def test_mistakes_are_named():
    symbols, sent = stretch(BPSK, 0, 50, np.random.default_rng(0))
    with pytest.raises(InputError, match="no data symbol"):
        RateMeter().result()
    with pytest.raises(InputError, match="one for each"):
        RateMeter().add(symbols, sent[1:])
    with pytest.raises(InputError, match="from 0 to 1"):
        RateMeter().add(symbols, sent - 1)
