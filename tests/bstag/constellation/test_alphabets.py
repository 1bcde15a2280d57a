import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import logsumexp

from bstag import InputError, passive_capacity
from bstag.capacity import alphabet, apsk
from bstag.constellation import (
    Constellation,
    alphabet_rate_bits,
    optimal_probabilities,
    psk,
    qam,
    rate_with_gradients,
)

seeds = st.integers(0, 2**32 - 1)


def random_states(seed, size=None):
    rng = np.random.default_rng(seed)
    size = size or rng.integers(2, 40)
    gamma = np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))
    return Constellation(gamma, rng.dirichlet(np.ones(size)))


def pam_rate_bits(levels, snr_db):
    """By adaptive quadrature on the real line."""
    x = levels * np.sqrt(2 * 10 ** (snr_db / 10))

    def entropy(y):
        log_f = np.logaddexp.reduce(-((y - x) ** 2) / 2) - np.log(x.size * np.sqrt(2 * np.pi))
        return -np.exp(log_f) * log_f

    total = quad(entropy, x[0] - 10, x[-1] + 10, points=x, limit=2000, epsabs=1e-11, epsrel=1e-11)[
        0
    ]
    return (total - np.log(2 * np.pi * np.e) / 2) / np.log(2)


@pytest.mark.parametrize(
    ("size", "snr_db"),
    [(4, -40), (4, 9), (16, 19), (64, 27), (256, 33), (4096, 20), (4096, 46), (4096, 60)],
)
def test_square_qam_is_two_real_channels(size, snr_db):
    states = qam(size)
    expected = 2 * pam_rate_bits(np.unique(states.gamma.real), snr_db)
    assert alphabet_rate_bits(states, snr_db) == pytest.approx(expected, abs=1e-7)
    turned = Constellation(states.gamma * np.exp(0.4j))
    assert alphabet_rate_bits(turned, snr_db) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("snr_db", [0, 15, 30, 45])
def test_monte_carlo_agrees(snr_db):
    states, rng, rho = random_states(5, 120), np.random.default_rng(snr_db), 10 ** (snr_db / 10)
    noise = rng.normal(size=(20_000, 2)) @ [1, 1j] / np.sqrt(2 * rho)
    y = rng.choice(states.gamma, noise.size, p=states.probabilities) + noise
    mixture = logsumexp(-rho * abs(y[:, None] - states.gamma) ** 2, axis=1, b=states.probabilities)
    density = (-rho * abs(noise) ** 2 - mixture) / np.log(2)
    error = density.mean() - alphabet_rate_bits(states, snr_db)
    assert abs(error) < 4 * density.std() / np.sqrt(noise.size)


@given(seeds, st.floats(-60, 95), st.floats(0, 6.3))
def test_rates_grow_stay_below_capacity_and_ignore_rotation(seed, snr_db, angle):
    states = random_states(seed)
    rate, higher = alphabet_rate_bits(states, [snr_db, snr_db + 1])
    assert 0 < rate <= higher + 1e-7
    assert rate <= min(passive_capacity(snr_db).upper_bound_bits, states.entropy_bits)
    turned = Constellation(states.gamma * np.exp(1j * angle), states.probabilities)
    assert alphabet_rate_bits(turned, snr_db) == pytest.approx(rate, abs=1e-7)


def test_learned_states_may_leave_the_disk_coincide_or_go_unused():
    learned = Constellation([1.2, -1.2, -1.2, 5j], [0.5, 0.25, 0.25, 0], measured=True)
    snr_db = np.array([-60, 0, 100])
    binary = alphabet_rate_bits(psk(2), snr_db + 20 * np.log10(1.2))
    assert alphabet_rate_bits(learned, snr_db) == pytest.approx(binary, rel=1e-6)
    assert binary[[0, 2]] == pytest.approx([1.44e-6 / np.log(2), 1], rel=1e-4)


@pytest.mark.parametrize(("snr_db", "coarse"), [(5, False), (20, False), (20, True), (32, False)])
def test_gradients_match_differences(snr_db, coarse):
    states, rng = random_states(2, 60), np.random.default_rng(0)
    move = 1e-6 * rng.normal(size=(60, 2)) @ [1, 1j]
    shift = 1e-4 * (random_states(3, 60).probabilities * states.probabilities)
    shift -= states.probabilities * shift.sum()

    def rate(gamma=0, probabilities=0):
        changed = states.gamma + gamma, states.probabilities + probabilities
        return rate_with_gradients(*changed, snr_db, coarse=coarse)

    value, d_gamma, d_probabilities = rate()
    assert value == pytest.approx(alphabet_rate_bits(states, snr_db), abs=5e-4 if coarse else 1e-12)
    assert rate(move)[0] - rate(-move)[0] == pytest.approx(
        2 * np.vdot(d_gamma, move).real, rel=2e-3
    )
    assert rate(0, shift)[0] - rate(0, -shift)[0] == pytest.approx(
        2 * d_probabilities @ shift, rel=2e-3
    )


@given(seeds, st.floats(-60, 60))
def test_no_probabilities_beat_the_optimal_ones(seed, snr_db):
    states = random_states(seed)
    best = optimal_probabilities(states, snr_db)
    rate = alphabet_rate_bits(best, snr_db)
    # Blahut and Arimoto's iteration, from near the optimum, must find nothing better.
    p = 0.999 * best.probabilities + 0.001 / len(states)
    for _ in range(30):
        other, _, d_probabilities = rate_with_gradients(states.gamma, p, snr_db)
        assert other < rate + 1e-6
        p = p * 2 ** (d_probabilities - d_probabilities.max())
        p /= p.sum()
    assert alphabet_rate_bits(states, snr_db) <= rate + 1e-9


def test_a_fine_line_of_points_reaches_the_resistive_capacity():
    line = Constellation(np.linspace(-1, 1, 201))
    assert alphabet_rate_bits(optimal_probabilities(line, 10), 10) == pytest.approx(
        1.6448, abs=2e-5
    )


def test_many_points_reach_the_capacity_of_their_square():
    shaped = optimal_probabilities(qam(1089), 13.0103)  # two real channels at 10 dB
    assert alphabet_rate_bits(shaped, 13.0103) == pytest.approx(2 * 1.6448, abs=1e-3)


def test_apsk_is_the_papers(shared):
    table = np.loadtxt(shared / "reference/published_apsk64.csv", delimiter=",", skiprows=1)
    distances = abs((table @ [1, 1j])[:, None] - apsk(64, 15).gamma)
    assert distances.min(axis=0).max() < 2e-4


@pytest.mark.parametrize("snr_db", [-20, 5, 8, 12, 17, 24])
def test_apsk_for_a_design_snr_has_distinct_points_near_capacity(snr_db):
    states = apsk(design_snr_db=snr_db)
    assert np.unique(states.gamma.round(6)).size == len(states)
    assert alphabet_rate_bits(states, snr_db) > 0.995 * passive_capacity(snr_db).capacity_bits


def test_apsk_with_more_rings_than_the_snr_needs():
    states = apsk(256, 8)
    assert np.unique(states.gamma.round(6)).size == 256
    assert alphabet_rate_bits(states, 8) == pytest.approx(2.4788, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("psk16", 16),
        ("QPSK", 4),
        ("64-QAM", 64),
        ("qam32", 32),
        ("qam2048", 2048),
        ("apsk36", 36),
        ("apsk@15 dB", 64),
        ("APSK16@-3.5", 16),
        ("apsk4", 4),
    ],
)
def test_names(name, size):
    states = alphabet(name)
    assert len(states) == size
    assert abs(states.gamma).max() == pytest.approx(1)


def test_probabilities_survive_storage_bit_for_bit():
    states = random_states(1, 33)
    again = Constellation(states.gamma, states.probabilities.tolist())
    assert (again.probabilities == states.probabilities).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Constellation([]), "empty"),
        (lambda: Constellation([1, np.nan]), "state 1 is NaN"),
        (lambda: Constellation([0, 1.01j]), "passive load"),
        (lambda: Constellation([[1, 0], [0, 1]]), "flat list"),
        (lambda: Constellation(["open"]), "complex numbers"),
        (lambda: Constellation(np.zeros(4097)), "limit is 4096"),
        (lambda: Constellation([1, -1], [0.5, 0.4]), "sum to 0.9"),
        (lambda: Constellation([1, -1], [1.5, -0.5]), "negative"),
        (lambda: Constellation([1, -1], [1]), "1 probabilities for 2"),
        (lambda: Constellation([1, -1], [np.nan, 1]), "NaN"),
        (lambda: alphabet_rate_bits(psk(2), np.nan), "NaN"),
        (lambda: alphabet_rate_bits(psk(2), []), "empty"),
        (lambda: alphabet_rate_bits(psk(2), 1000), "out of range"),
        (lambda: optimal_probabilities(psk(2), [1, 2]), "one SNR"),
        (lambda: alphabet("qam8"), "no 8-QAM"),
        (lambda: alphabet("apsk32"), "no 32-APSK"),
        (lambda: alphabet("apsk"), "design SNR"),
        (lambda: alphabet("psk16@3"), "no SNR"),
        (lambda: alphabet("psk99999"), "2 to 4096"),
        (lambda: alphabet("pks16"), "neither an alphabet nor a file"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
