import numpy as np
import pytest
from scipy import stats
from scipy.special import roots_genlaguerre

import bstag
from bstag import InputError, capacity_curve_bits, ergodic_capacity_bits, outage_capacity_bits


@pytest.mark.parametrize(
    ("source", "count"), [("gaussian", 1), ("ofdm", 8), ("qam16", 1), ("qam64", 5), ("qam16", 129)]
)
def test_ergodic_capacity_by_monte_carlo(source, count):
    rng, shape = np.random.default_rng(count), (400_000 // count, count)
    if source.startswith("qam"):
        points = bstag.alphabet(source).gamma
        powers = rng.choice(abs(points) ** 2 / np.mean(abs(points) ** 2), shape)
    else:
        powers = rng.exponential(size=shape)
    gains = powers.mean(axis=1)
    rates = capacity_curve_bits(15 + 10 * np.log10(gains))
    value = ergodic_capacity_bits(15, source, count)
    assert abs(value - rates.mean()) < 4 * rates.std() / np.sqrt(rates.size)
    assert ergodic_capacity_bits(15, power_gains=7 * gains) == pytest.approx(value, abs=5e-3)


def test_ergodic_capacity_from_certified_capacities():
    nodes, weights = roots_genlaguerre(24, 3)
    certified = bstag.passive_capacity(10 + 10 * np.log10(nodes / 4)).capacity_bits
    assert ergodic_capacity_bits(10, "gaussian", 4) == pytest.approx(
        weights @ certified / 6, abs=1e-4
    )


def test_rayleigh_gains_cost_eulers_constant_at_a_high_snr():
    loss = capacity_curve_bits(110) - ergodic_capacity_bits(110)
    assert loss == pytest.approx(np.euler_gamma / np.log(2), abs=1e-4)


@pytest.mark.parametrize("source", ["gaussian", "qam16"])
def test_longer_symbols_approach_the_plain_capacity(source):
    rates = [ergodic_capacity_bits(15, source, count) for count in (1, 2, 16, 128, 129, 10**7)]
    assert (np.diff(rates) > 0).all()
    assert rates[-1] == pytest.approx(capacity_curve_bits(15), abs=1e-6)
    assert ergodic_capacity_bits([15], "psk8", 3) == pytest.approx([capacity_curve_bits(15)])


@pytest.mark.parametrize("rice_factor", [0, 4, 1000])
def test_the_outage_capacity_fails_as_often_as_stated(rice_factor):
    scatter = np.random.default_rng(1).normal(size=(200_000, 2)) @ [1, 1j] / np.sqrt(2)
    gains = abs(np.sqrt(rice_factor) + scatter) ** 2 / (rice_factor + 1)
    rate = outage_capacity_bits(20, 0.05, rice_factor)
    assert np.mean(capacity_curve_bits(20 + 10 * np.log10(gains)) < rate) == pytest.approx(
        0.05, abs=2e-3
    )
    assert outage_capacity_bits(20, 0.05, power_gains=gains) == pytest.approx(rate, abs=0.03)


def test_a_dead_channel_has_no_outage_capacity():
    assert outage_capacity_bits(20, 0.25, power_gains=[0, 0, 1, 1]) == pytest.approx(0, abs=1e-200)


def matches(samples, density, edges):
    """Whether a histogram fits the density, by Pearson's test."""
    fine = np.linspace(edges[:-1], edges[1:], 200)
    expected = np.trapezoid(density(fine), fine, axis=0) * samples.size
    counts = np.histogram(samples, edges)[0]
    return stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), counts.size) > 1e-3


def test_impedance_densities_match_histograms():
    rng = np.random.default_rng(3)
    reactance = bstag.sample_impedance("circle", 100_000, rng).imag
    assert matches(reactance, bstag.reactance_density, np.linspace(-6, 6, 30))
    assert not matches(1.05 * reactance, bstag.reactance_density, np.linspace(-6, 6, 30))
    resistance = bstag.sample_impedance("interval", 100_000, rng).real
    assert matches(resistance, bstag.resistance_density, np.linspace(0, 8, 30))
    z, x = bstag.sample_impedance("disk", 200_000, rng), np.linspace(-40, 40, 801)

    def marginal(r):
        return np.trapezoid(bstag.disk_impedance_density(r[..., None] + 1j * x), x)

    assert matches(z.real, marginal, np.linspace(0, 3, 12))


def test_rings_are_circles_with_the_stated_angle_density():
    result = bstag.passive_capacity(12)
    gamma = bstag.sample_gamma(result, 200_000, np.random.default_rng(4))
    on_ring = np.isclose(abs(gamma), result.radii[1])
    assert on_ring.mean() == pytest.approx(result.probabilities[1], abs=4e-3)
    centre, radius = bstag.ring_in_impedance(result.radii[1])
    around = bstag.normalized_impedance(gamma[on_ring]) - centre
    assert np.allclose(abs(around), radius)
    edges = np.linspace(-np.pi, np.pi, 30)
    assert matches(np.angle(around), lambda b: bstag.ring_angle_density(b, result.radii[1]), edges)


def test_mass_points_are_drawn_as_resistances():
    drawn = bstag.sample_impedance(bstag.resistive_capacity(5), 300, np.random.default_rng(0))
    assert set(drawn) == {0, 1, np.inf}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ergodic_capacity_bits(0, "wifi"), "source must be"),
        (lambda: ergodic_capacity_bits(0, "gaussian", 0), "whole number"),
        (lambda: ergodic_capacity_bits(0, power_gains=[]), "empty"),
        (lambda: ergodic_capacity_bits(0, power_gains=[-3, 2]), "not in dB"),
        (lambda: ergodic_capacity_bits(0, power_gains=np.array([1j])), "real numbers"),
        (lambda: outage_capacity_bits(0, 5), "0.01 for 1"),
        (lambda: outage_capacity_bits(0, 0.1, np.nan), "Rice factor"),
        (lambda: outage_capacity_bits(0, 0.01, power_gains=[1, 2]), "at least 100"),
        (lambda: outage_capacity_bits([0, 1], [0.1, 0.2, 0.3]), "shape"),
        (lambda: bstag.ring_in_impedance(1), "imaginary axis"),
        (lambda: bstag.normalized_impedance([np.nan]), "NaN"),
        (lambda: bstag.sample_gamma("square", 1, np.random.default_rng(0)), "not one of disk"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
