"""Prediction from earlier symbols gains what theory allows, and nothing from a pattern."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bstag import Constellation, NoiseShape, alphabet_rate_bits, psk, qam
from bstag.capacity.elliptic import elliptic_capacity_bits
from receiver.metrics import RateMeter
from receiver.symbols import Symbols

COUNT = 40_000


def scores(states, y, sent, **more):
    meter = RateMeter()
    bits = meter.add(
        Symbols(np.arange(y.size), y, np.zeros(y.size, bool), states, 0.1, **more), sent
    )
    return meter.result(), bits


def noise(rng, count, pole, innovation=0.02, quiet=0.005):
    along = lfilter([innovation**0.5], [1, -pole], rng.standard_normal(count + 1000))[1000:]
    return 1j * along + quiet**0.5 * rng.standard_normal(count)


@pytest.mark.parametrize(("count", "slack_bits"), [(COUNT, 0.025), (600, 0.2)])
@pytest.mark.parametrize("pole", [0, -0.7, 0.98])
def test_the_rate_is_that_of_the_innovations_and_no_more(pole, count, slack_bits):
    rng, states, covariance = np.random.default_rng(1), qam(64), [[0.005, 0], [0, 0.02]]
    shape, results = NoiseShape(covariance), []
    for _ in range(COUNT // count):
        sent = rng.integers(64, size=count)
        results.append(scores(states, states.gamma[sent] + noise(rng, count, pole), sent)[0])
    true = alphabet_rate_bits(shape.whitened(states), shape.snr_db)
    assert -slack_bits < np.mean([result.rate_bits for result in results]) - true < 0.015
    measured = np.mean([result.covariance for result in results], axis=0)
    assert measured.diagonal() == pytest.approx([0.005, 0.02], rel=slack_bits)


def test_a_real_channel_is_predicted_too():
    rng, states = np.random.default_rng(2), Constellation([-1, 1])
    sent = rng.integers(2, size=COUNT)
    y = states.gamma[sent] + noise(rng, COUNT, 0.9, innovation=0.5).imag
    result, _ = scores(states, y, sent, real_channel=True)
    assert result.rate_bits == pytest.approx(0.721452, abs=0.015)  # two states at 0 dB
    assert result.snr_db == pytest.approx(10 * np.log10(1 - 0.9**2), abs=0.3)


def test_a_score_depends_on_no_later_state_of_its_own_run():
    rng, states = np.random.default_rng(3), qam(16)
    sent = rng.integers(16, size=COUNT)
    sent[600] = np.argmax(states.gamma.imag)
    y, other = states.gamma[sent] + noise(rng, COUNT, 0.9), sent.copy()
    other[600] = np.argmin(np.abs(states.gamma - states.gamma[sent[600]] + 0.47j))
    change = np.abs(scores(states, y, sent)[1] - scores(states, y, other)[1])
    assert change[:600].max() < change[601:605].max() / 20


@pytest.mark.parametrize("hold", [1, 32])
def test_errors_that_repeat_with_the_pattern_are_not_predicted(hold):
    rng, states = np.random.default_rng(4), psk(8)
    sent = np.resize(np.repeat(rng.permutation(16) % 8, hold), COUNT)
    repeating = np.resize(np.repeat(rng.normal(0, 0.3, (16, 2)) @ [1, 1j], hold), COUNT)
    y = states.gamma[sent] + repeating + noise(rng, COUNT, 0, 0.005)
    result, _ = scores(states, y, sent)
    assert result.covariance == pytest.approx(result.delivered_covariance, rel=0.01)


def test_held_states_do_not_tell_what_the_channel_has_lost():
    rng, states = np.random.default_rng(5), qam(16)
    sent = np.repeat(rng.integers(16, size=COUNT // 50), 50)
    y = np.sign(states.gamma.real[sent]) + noise(rng, COUNT, 0.9, 1e-4, 1e-4)
    assert scores(states, y, sent)[0].rate_bits < 1.01


@pytest.mark.parametrize("count", [60, 400])
def test_short_bursts_with_noise_of_their_own_stay_under_the_capacity(count):
    rng, states, meter = np.random.default_rng(6), Constellation([-1, 1]), RateMeter()
    for _ in range(COUNT // count):
        sent, turn = rng.integers(2, size=count), np.exp(2j * np.pi * rng.random())
        y = states.gamma[sent] + turn * noise(rng, count, 0, 30, 3)
        meter.add(Symbols(np.arange(count), y, np.zeros(count, bool), states, 33), sent)
    result = meter.result()
    circular_bits = alphabet_rate_bits(states, result.snr_db)
    assert circular_bits < result.rate_bits < elliptic_capacity_bits(NoiseShape(result.covariance))
