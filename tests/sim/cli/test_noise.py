"""`--noise`: probabilities for the noise that an earlier run measured."""

import pytest

NOISY = ["realistic", "--set", "channel.leakage_db=50", "--symbols", 30_000, "--json"]


def test_shaping_for_the_measured_noise_gains_what_rate_predicts(cli):
    first = cli("run", *NOISY, "--out", "first").json
    noise = ["--noise", "first", "--json"]
    theory = cli("rate", "first/calibrated-states.csv", *noise, "--optimize").json
    second = cli("run", *NOISY, "--noise", "first", "--out", "second").json
    assert theory["capacity_bits"] == pytest.approx(first["capacity_bits"], abs=0.002)
    assert theory["noise_gain_bits"] > 0.05
    gain_bits = second["rate_bits"] - first["rate_bits"]
    assert gain_bits == pytest.approx(theory["noise_gain_bits"], abs=0.05)
