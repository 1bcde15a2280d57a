import numpy as np
import pytest
from scipy.signal import lfilter

from bstag.envelope import StepEnvelope


@pytest.mark.parametrize("tau", [0, 0.4, 3.0])
def test_sample_means_agree_with_a_finely_stepped_first_order_lag(tau):
    rng = np.random.default_rng(0)
    gamma, states = np.array([1, -1, 0.5j]), rng.integers(3, size=30)
    times = np.round(np.cumsum(rng.uniform(0.2, 4, 30)), 3)
    fine = gamma[
        states[np.maximum(np.searchsorted(times, (np.arange(70_000) + 0.5) / 1000) - 1, 0)]
    ]
    if tau:
        pole = np.exp(-1e-3 / tau)
        fine = lfilter([1 - pole], [1, -pole], fine - fine[0]) + fine[0]
    mean = StepEnvelope(gamma, tau).mean_gamma(states, times, np.arange(20.0, 71))
    np.testing.assert_allclose(mean, fine.reshape(70, -1).mean(axis=1)[20:], atol=2e-3)
