import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.stages.matched_filter import integrate
from receiver.stages.noise import thermal_noise


@given(st.floats(3.5, 90), st.floats(-200, 200), st.sampled_from([1, 4, 8]))
def test_parts_are_differences_of_the_running_integral(per_symbol, start, parts):
    samples = np.random.default_rng(0).standard_normal((3000, 2)) @ [1, 1j]
    cuts = start + per_symbol * np.arange(100 * parts + 1) / parts
    integral = np.interp(cuts, np.arange(3001), np.append(0, np.cumsum(samples)))
    expected = np.diff(integral).reshape(100, parts) * parts / per_symbol
    np.testing.assert_allclose(integrate(samples, cuts[::parts], parts), expected, atol=1e-4)


def test_the_noise_floor_is_read_under_a_far_stronger_tag():
    rng = np.random.default_rng(1)
    samples = np.repeat(rng.choice([-1, 1], 50_000), 16) + 0.4 * rng.standard_normal(800_000)
    parts = integrate(samples, np.arange(50_001) * 16.0, 8)
    assert thermal_noise(parts, 16) == pytest.approx(0.16 / 16, rel=0.1)
