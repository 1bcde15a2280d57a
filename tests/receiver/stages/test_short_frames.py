import numpy as np
import pytest

from receiver.stages.short_frames import normalise, step_fit


def test_a_frame_is_normalised_through_a_drift_and_its_noise_is_known():
    rng, n = np.random.default_rng(0), np.arange(2000)
    gamma, pilots = rng.choice([1.0, -1.0], n.size), n[::7].copy()
    z = 2j * gamma + 50 + np.sin(n / 300) + rng.normal(0, 0.2, (n.size, 2)) @ [1, 1j]
    assert step_fit(z[pilots], gamma[pilots]) == pytest.approx((2j, 0.08), abs=0.04)
    noise, gain, _ = normalise(z, pilots, gamma[pilots])
    assert gain == pytest.approx(2, rel=0.02)
    assert noise == pytest.approx(np.mean(np.abs(z - gamma) ** 2), rel=0.2) and noise < 0.028
