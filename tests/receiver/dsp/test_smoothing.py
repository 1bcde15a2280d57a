import numpy as np
import pytest

from receiver.dsp.smoothing import smooth, spread, strongest_line


def test_a_constant_in_noise_comes_out_almost_as_its_mean():
    rng = np.random.default_rng(0)
    errors = [np.mean((smooth(3 + rng.standard_normal(1001)).values - 3) ** 2) for _ in range(100)]
    assert np.mean(errors) < 3 / 1001


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_random_walk_is_followed_as_well_as_a_kalman_smoother_would(step):
    rng = np.random.default_rng(1)
    walk = np.cumsum(step * rng.standard_normal(60_001))
    error = smooth(walk + rng.standard_normal(walk.size)).values - walk
    assert np.mean(error**2) == pytest.approx(step / 2, rel=0.15)


def test_the_frequency_of_a_line():
    line = strongest_line(np.exp(-2j * np.pi * 0.12345 * np.arange(500)))
    assert line.cycles == pytest.approx(-0.12345, abs=5e-5)


@pytest.mark.parametrize("first", [0, 3.25, 7.5, 40])
def test_spread_is_linear_interpolation(first):
    values = np.random.default_rng(2).standard_normal((9, 2)) @ [1, 1j]
    expected = np.interp(np.arange(200), first + 16 * np.arange(9), values)
    np.testing.assert_allclose(spread(values, first, 16, 200), expected, atol=1e-5)
