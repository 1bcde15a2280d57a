import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import i0e, ndtr

import bstag
from bstag import InputError, passive_capacity, reactive_capacity, resistive_capacity
from bstag.capacity.certificate import largest_divergence
from bstag.capacity.newton import Rings
from bstag.capacity.radial import RadialChannel
from bstag.capacity.rim import solve_rim
from bstag.capacity.search import output_density, solve
from bstag.constellation.snr import amplitude


def divergence_bits(result, radius):
    """D(f(·|radius) ‖ f) from the paper's Rice densities, by adaptive quadrature."""
    rho = 10 ** (result.snr_db / 10)

    def log_f(b, radii, weights):
        terms = np.log(rho / np.pi * i0e(2 * rho * radii * b)) - rho * (b - radii) ** 2
        return np.log(np.sum(weights * np.exp(terms)))

    def integrand(b):
        own = np.exp(log_f(b, np.array([radius]), 1))
        return -2 * np.pi * b * own * log_f(b, result.radii, result.probabilities)

    reach = 7 / np.sqrt(rho)
    total = quad(integrand, max(0, radius - reach), radius + reach, epsabs=1e-11, epsrel=1e-11)[0]
    return (total - np.log(np.pi * np.e / rho)) / np.log(2)


def test_the_exact_reference_values_are_met(shared):
    table = np.genfromtxt(shared / "reference/exact_rates.csv", delimiter=",", names=True)
    snr_db = table["snr_db"]
    for load, solver in (("passive", passive_capacity), ("resistive", resistive_capacity)):
        result = solver(snr_db)
        assert (result.capacity_bits > table[f"{load}_low"] - 2e-7).all()
        assert (result.capacity_bits <= table[f"{load}_high"]).all()
        assert (result.upper_bound_bits >= table[f"{load}_low"]).all()
    for column, ours in {
        "reactive": reactive_capacity(snr_db).capacity_bits,
        "uniform_disk": bstag.uniform_disk_rate_bits(snr_db),
        "psk16": bstag.alphabet_rate_bits(bstag.psk(16), snr_db),
        "qam256": bstag.alphabet_rate_bits(bstag.qam(256), snr_db),
    }.items():
        assert ours == pytest.approx(table[column], abs=2e-7)


@pytest.mark.parametrize("snr_db", [-10, 4.79, 13, 22])
def test_rate_and_bound_by_another_quadrature(snr_db):
    result = passive_capacity(snr_db)
    at_rings = [divergence_bits(result, radius) for radius in result.radii]
    assert result.probabilities @ at_rings == pytest.approx(result.capacity_bits, abs=1e-10)
    anywhere = [divergence_bits(result, radius) for radius in np.linspace(0, 1, 12)]
    assert max(at_rings + anywhere) <= result.upper_bound_bits


def test_the_bound_finds_a_peak_between_its_nodes():
    channel = RadialChannel(2, 0.0, 9.0)
    log_f = np.log(output_density(channel, Rings(np.array([1.0, 9.0]), np.array([0.3, 0.7]))))
    bound, peak = largest_divergence(channel, log_f, 0.0)
    radii = np.linspace(4, 6, 20_001)
    values = channel.divergences(radii, log_f)
    assert values.max() <= bound < values.max() + 1e-6
    assert peak == pytest.approx(radii[values.argmax()], abs=1e-3)


@given(st.floats(-100, 110))
def test_capacities_are_certified_and_ordered(snr_db):
    passive, resistive = passive_capacity(snr_db), resistive_capacity(snr_db)
    reactive = reactive_capacity(snr_db)
    for result in (passive, resistive, reactive):
        assert 0 <= result.gap_bits <= 1e-6
        assert result.probabilities.min() > 0
        assert result.probabilities.sum() == pytest.approx(1)
    chains = [
        [
            bstag.entropy_power_bound_bits(snr_db),
            bstag.uniform_disk_rate_bits(snr_db),
            passive.upper_bound_bits,
            bstag.shannon_bound_bits(snr_db),
        ],
        [
            bstag.entropy_power_bound_bits(snr_db, "resistive"),
            bstag.uniform_interval_rate_bits(snr_db),
            resistive.upper_bound_bits,
        ],
        [resistive.capacity_bits, reactive.capacity_bits, passive.upper_bound_bits],
        [passive.capacity_bits, 2 * resistive.upper_bound_bits],
        [passive.capacity_bits, passive_capacity(snr_db + 0.01).capacity_bits],
    ]
    assert all(np.diff(chain).min() > -1e-13 for chain in chains)
    assert passive.radii[0] == 1
    assert (-np.diff(passive.radii) * amplitude(snr_db) > 0.9).all()  # distinct, not a grid
    assert (resistive.points == -resistive.points[::-1]).all()


@pytest.mark.parametrize(
    ("solver", "low_db", "high_db"),
    [
        (passive_capacity, 4, 5),
        (passive_capacity, 10, 11),
        (passive_capacity, 22, 22.3),
        (resistive_capacity, 1, 2),
        (resistive_capacity, 6, 7),
        (resistive_capacity, 14, 15.3),
    ],
)
def test_the_gap_holds_where_a_ring_is_born(solver, low_db, high_db):
    before = solver(low_db).probabilities.size
    assert solver(high_db).probabilities.size > before
    for _ in range(16):
        result = solver((low_db + high_db) / 2)
        assert result.gap_bits <= 1e-6
        unborn = result.probabilities.size == before
        low_db, high_db = (result.snr_db, high_db) if unborn else (low_db, result.snr_db)


def test_rings_are_few():
    threshold_db = 10 * np.log10(3.011)  # as the paper quotes it; it is 0.002 dB high
    results = passive_capacity([-30, threshold_db - 0.005, threshold_db + 0.005, 10, 15])
    assert [result.radii.size for result in results] == [1, 1, 2, 2, 4]


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_rim_method_agrees_with_the_whole_disk(dimension):
    whole, rim = solve(dimension, 101.0), solve_rim(dimension, 101.0)
    assert rim.rate <= whole.bound
    assert whole.rate <= rim.bound
    channel = RadialChannel(dimension, 0.0, 101.0)
    assert channel.rate(output_density(channel, rim.rings)) == pytest.approx(rim.rate, abs=1e-9)


def test_mass_points_have_the_rate_that_is_claimed():
    result = resistive_capacity(17)
    states = bstag.Constellation(result.points, result.probabilities)
    assert bstag.alphabet_rate_bits(states, 17) == pytest.approx(result.capacity_bits, abs=1e-7)


@pytest.mark.parametrize("snr_db", [-5, 12, 35])
def test_the_uniform_interval_by_its_closed_form_density(snr_db):
    a = amplitude(snr_db)

    def integrand(y):
        f = (ndtr(a - y) - ndtr(-a - y)) / (2 * a)
        return -2 * f * np.log2(f)

    expected = quad(integrand, 0, a + 9, points=[a])[0] - np.log2(2 * np.pi * np.e) / 2
    assert bstag.uniform_interval_rate_bits(snr_db) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("load", ["passive", "reactive", "resistive", "disk", "interval"])
def test_the_curve_its_asymptotes_and_its_inverse(load):
    snr_db = np.r_[-70, -33, -9.9:30:1.47, 4.6, 44, 100]
    if load in ("disk", "interval"):
        exact = getattr(bstag, f"uniform_{load}_rate_bits")(snr_db)
    else:
        exact = getattr(bstag, f"{load}_capacity")(snr_db).capacity_bits
    assert bstag.capacity_curve_bits(snr_db, load) == pytest.approx(exact, abs=1e-4)
    assert bstag.snr_for_rate_db(exact, load) == pytest.approx(snr_db, abs=1e-3)
    assert bstag.low_snr_asymptote_bits(-70, load) == pytest.approx(exact[0], rel=1e-5)
    assert bstag.high_snr_asymptote_bits(100, load) == pytest.approx(exact[-1], abs=1e-4)


def test_the_snr_that_an_alphabet_needs():
    # Half a bit from a binary input needs Eb/N0 = 0.187 dB.
    assert bstag.snr_for_rate_db(0.5, bstag.psk(2)) == pytest.approx(0.187 - 3.0103, abs=1e-3)


def test_arrays_keep_their_shape():
    grid = np.arange(6.0).reshape(2, 3)
    assert passive_capacity(grid).upper_bound_bits.shape == (2, 3)
    assert bstag.uniform_disk_rate_bits(grid).shape == bstag.capacity_curve_bits(grid).shape
    assert isinstance(bstag.capacity_curve_bits(3), float)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: passive_capacity(np.nan), "NaN"),
        (lambda: reactive_capacity([]), "empty"),
        (lambda: resistive_capacity([0, np.inf]), "infinity"),
        (lambda: passive_capacity(121), "out of range"),
        (lambda: passive_capacity(1j), "real numbers"),
        (lambda: bstag.capacity_curve_bits(0, "active"), "not one of passive"),
        (lambda: bstag.snr_for_rate_db(0), "above 0"),
        (lambda: bstag.snr_for_rate_db(2, bstag.psk(4)), "below 2 bit"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
