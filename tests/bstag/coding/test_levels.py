import numpy as np
import pytest
from scipy.special import logsumexp

from bstag.coding import Observations
from bstag.coding.demapper import level_llrs
from bstag.coding.design import level_densities
from bstag.coding.evolution import CAPACITY_BITS
from bstag.coding.labelling import label_states
from bstag.constellation import Constellation, alphabet_rate_bits, optimal_probabilities, psk, qam


def scattered(size):
    rng = np.random.default_rng(size)
    return Constellation(np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size)))


def test_a_lattice_is_partitioned_as_ungerboeck_does():
    tag = qam(64)
    states = label_states(tag, 20)
    spacing = abs(tag.gamma[1] - tag.gamma[0])
    for level in range(5):
        for subset in tag.gamma[states].reshape(-1, 1 << level).T:
            distances = np.abs(subset[:, None] - subset)
            assert distances[distances > 0].min() == pytest.approx(spacing * 2 ** (level / 2))


@pytest.mark.parametrize(("size", "snr_db"), [(2, 0), (3, 15), (7, 8), (100, 12), (256, 20)])
def test_the_levels_add_up_to_the_rate_of_the_shaped_alphabet(size, snr_db):
    tag = optimal_probabilities(scattered(size), snr_db)
    states = label_states(tag, snr_db)
    sent = np.bincount(states, minlength=size) / states.size
    assert np.abs(sent - tag.probabilities).sum() / 2 <= 0.04
    assert not sent[tag.probabilities == 0].any()
    levels = level_densities(tag, states, snr_db) @ CAPACITY_BITS
    assert levels.sum() == pytest.approx(alphabet_rate_bits(tag, snr_db), abs=0.01)
    assert np.count_nonzero((levels > 0.1) & (levels < 0.9)) <= 3


def test_a_rare_state_is_not_rounded_away():
    states = label_states(Constellation([1, -1], [0.98, 0.02]), 10)
    assert states.mean() == pytest.approx(0.02, rel=0.06)


def test_varying_gains_give_the_mean_of_the_rates():
    tag = psk(8)
    levels = level_densities(tag, label_states(tag, 10), 10, power_gains=[0.2, 1.8]) @ CAPACITY_BITS
    rates = [alphabet_rate_bits(tag, 10 + 10 * np.log10(gain)) for gain in (0.2, 1.8)]
    assert levels.sum() == pytest.approx(np.mean(rates), abs=0.005)


@pytest.mark.parametrize("level", range(4))
def test_llrs_follow_each_symbols_own_estimate_and_amplitude(level):
    rng = np.random.default_rng(level)
    gamma, noise_variance = (
        np.array([scattered(12).gamma, -scattered(12).gamma]),
        np.array([1, 2.0]),
    )
    states, lower = rng.integers(12, size=16), rng.integers(1 << level, size=50)
    y = (rng.normal(size=(50, 2)) @ [0.5, 0.5j]).astype(np.complex64)
    a, estimate = rng.random(50, np.float32), rng.integers(2, size=50, dtype=np.int32)
    nats = np.abs(y[:, None] - a[:, None] * gamma[estimate][:, states]) ** 2
    nats /= noise_variance[estimate, None]
    low_bits = np.arange(16) % (2 << level)
    zero, one = (
        logsumexp(-nats, b=low_bits == (lower + (bit << level))[:, None], axis=1) for bit in (0, 1)
    )
    llr = level_llrs(Observations(y, a, estimate, gamma, noise_variance), states, level, lower)
    assert llr == pytest.approx(zero - one, abs=0.01)


def test_a_missing_symbol_and_a_glitch_say_nothing():
    seen = Observations.of([np.nan, 40, 1e30, 1], [1, -1], 0.01)
    llr = level_llrs(seen, np.arange(2), 0, np.zeros(4, int))
    assert llr[:3] == pytest.approx(0, abs=1e-3)
    assert llr[3] > 10
