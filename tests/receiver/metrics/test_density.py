import numpy as np
import pytest
from scipy.special import logsumexp

from bstag.constellation import Constellation
from bstag.errors import InputError
from receiver.metrics import OutputDensity


def scattered(size, rng):
    gamma = np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))
    weights = rng.random(size) * (np.arange(size) % 5 != 4)
    return Constellation(gamma, weights / weights.sum())


def received(states, variance, rng, amplitude=1.0, count=600):
    gamma = rng.choice(states.gamma, count, p=states.probabilities)
    noise = rng.normal(0, np.sqrt(variance / 2), (count, 2)) @ [1, 1j]
    return (amplitude * gamma + noise).astype(np.complex64)


def exact(states, variance, y, amplitude=1.0):
    exponent = -(np.abs(y[:, None] - np.outer(amplitude, states.gamma)) ** 2) / variance
    log_sum = logsumexp(exponent, b=states.probabilities, axis=1)
    posterior = states.probabilities * np.exp(np.minimum(exponent - log_sum[:, None], 100))
    return log_sum - np.log(np.pi * variance), posterior @ states.gamma


@pytest.mark.parametrize("size", [2, 64, 4096])
@pytest.mark.parametrize("snr_db", [-30, 0, 15, 30, 45, 80])
def test_agrees_with_the_full_sum(size, snr_db):
    rng = np.random.default_rng(size)
    states, variance = scattered(size, rng), 10 ** (-snr_db / 10)
    y = received(states, variance, rng, count=600 if size < 1000 else 150)
    density = OutputDensity(states, variance)
    log_f, mean = exact(states, variance, y)
    error = density.log_density(y) - log_f
    assert abs(error.mean()) < 2e-4
    assert np.abs(error).max() < 0.03
    assert np.mean(np.abs(density.posterior_mean(y) - mean) ** 2) < 1e-3 * variance


def test_symbols_far_from_every_state_are_summed_exactly():
    states = Constellation(np.exp(2j * np.pi * np.arange(8) / 8))
    y = np.array([0, 0.1j, 30, -30 - 30j, 1e4j], np.complex64)
    log_f, mean = exact(states, 0.01, y)
    density = OutputDensity(states, 0.01)
    np.testing.assert_allclose(density.log_density(y), log_f, rtol=1e-6)
    np.testing.assert_allclose(density.posterior_mean(y), mean, atol=1e-5)


def test_each_symbol_may_have_its_own_amplitude():
    rng = np.random.default_rng(1)
    states, amplitude = scattered(64, rng), np.append(rng.rayleigh(size=599), 0)
    y = received(states, 0.003, rng, amplitude)
    log_f, mean = exact(states, 0.003, y, amplitude)
    density = OutputDensity(states, 0.003)
    np.testing.assert_allclose(density.log_density(y, amplitude), log_f, atol=1e-5)
    np.testing.assert_allclose(density.posterior_mean(y, amplitude), mean, atol=1e-5)


def test_shape_and_precision_follow_the_input_and_nan_stays_nan():
    density = OutputDensity(Constellation([1, -1]), 1.0)
    assert density.posterior_mean(np.zeros((3, 2), np.complex64)).dtype == np.complex64
    assert density.log_density(np.zeros((3, 2))).shape == (3, 2)
    assert not np.isfinite(density.log_density([np.nan, np.inf, complex(0, np.nan)])).any()


@pytest.mark.parametrize("variance", [0, -1, np.nan, np.inf])
def test_refuses_an_impossible_variance(variance):
    with pytest.raises(InputError, match="noise variance"):
        OutputDensity(Constellation([1, -1]), variance)
