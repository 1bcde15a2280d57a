import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bstag
from bstag import InputError, Region, region_capacity

SQUARE = Region([1, 1j, -1, -1j])
TRIANGLE = Region(np.exp(2j * np.pi * np.arange(3) / 3))


@pytest.mark.parametrize(
    ("delta", "lost", "loss_bits"),
    [(0.05, 0.612, 1.36), (0.25, 0.110, 0.168), (0.5, 0.0385, 0.0566)],
)
def test_the_papers_tuning_ranges(delta, lost, loss_bits):
    region = Region.tuning_range(10, delta)
    assert region.lost_fraction == pytest.approx(lost, rel=5e-3)
    assert region.high_snr_loss_bits == pytest.approx(loss_bits, rel=6e-3)
    assert region.enclosing_radius == pytest.approx(1)


@given(st.floats(0, 3), st.floats(0, 30), st.floats(-9, 3), st.floats(0, 12))
def test_an_impedance_range_has_the_area_that_samples_find(r0, width, x0, height):
    region = Region.impedance_range((r0, r0 + width), (x0, x0 + height))
    z = bstag.sample_impedance("disk", 100_000, np.random.default_rng(0))
    inside = (z.real > r0) & (z.real < r0 + width) & (z.imag > x0) & (z.imag < x0 + height)
    assert region.area / np.pi == pytest.approx(inside.mean(), abs=5e-3)


def test_holes_islands_and_crossed_outlines():
    assert Region([1, 1j, -1, -1j], [0.5, 0.5j, -0.5, -0.5j]).area == pytest.approx(1.5)
    assert Region([-0.5 - 0.5j, 0.5 + 0.5j, 0.5 - 0.5j, -0.5 + 0.5j]).area == pytest.approx(0.5)
    islands = Region.where(lambda gamma: (abs(gamma - 0.5) < 0.3) | (abs(gamma + 0.5j) < 0.1))
    assert islands.area == pytest.approx(0.1 * np.pi, rel=1e-4)
    assert islands.enclosing_radius == pytest.approx((0.4 + np.sqrt(0.5)) / 2, abs=1e-4)


def test_the_low_snr_slope_follows_the_enclosing_circle_not_the_diameter():
    result = region_capacity(TRIANGLE, -30)
    assert TRIANGLE.low_snr_slope_bits == pytest.approx(1 / np.log(2))
    assert result.capacity_bits == pytest.approx(1e-3 * TRIANGLE.low_snr_slope_bits, rel=2e-3)


@pytest.mark.parametrize(("snr_db", "width"), [(0, 1e-4), (10, 2e-3), (19, 5e-3), (45, 0.2)])
def test_a_square_is_two_resistive_loads(snr_db, width):
    result = region_capacity(SQUARE, snr_db)
    exact = bstag.resistive_capacity(snr_db - 10 * np.log10(2))
    assert (
        SQUARE.lower_bound_bits(snr_db) <= result.capacity_bits <= 2 * exact.upper_bound_bits + 1e-7
    )
    assert 2 * exact.capacity_bits <= result.upper_bound_bits < result.capacity_bits + width


@pytest.mark.parametrize(
    ("region", "solver", "snr_db", "width"),
    [
        (Region.impedance_range(), bstag.passive_capacity, 10, 1e-3),
        (Region.tuning_range(10, 0), bstag.resistive_capacity, 10, 1e-3),
        (Region([-1, 1]), bstag.resistive_capacity, 40, 1.5),
        (Region.impedance_range(resistance=(0, 0)), bstag.reactive_capacity, 10, 1e-3),
    ],
)
def test_the_three_loads_as_regions(region, solver, snr_db, width):
    result, exact = region_capacity(region, snr_db), solver(snr_db)
    assert result.capacity_bits - 1e-7 <= exact.capacity_bits <= result.upper_bound_bits + 1e-6
    assert result.gap_bits < width


def test_the_points_lie_in_the_region_and_have_the_rate():
    result = region_capacity(Region.tuning_range(10, 0.05), 12)
    states = bstag.Constellation(result.gamma, result.probabilities)
    assert bstag.alphabet_rate_bits(states, 12) == pytest.approx(result.capacity_bits, abs=1e-9)
    x = bstag.normalized_impedance(result.gamma[abs(result.gamma - 1) > 0.1]).imag
    assert -10 / 19 - 1e-4 < x.min() < x.max() < 10 / 21 + 1e-4


@pytest.mark.parametrize("snr_db", [-100, 10, 120])
def test_a_single_point_carries_nothing(snr_db):
    assert region_capacity(Region([0.3]), snr_db).upper_bound_bits == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Region(), "empty"),
        (lambda: Region([]), "empty"),
        (lambda: Region([0, 2, 1j]), "passive load"),
        (lambda: Region([0, np.nan, 1j]), "NaN"),
        (lambda: Region.where(lambda gamma: gamma.real > 2), "nowhere"),
        (lambda: Region.tuning_range(10, 25), "0.25 for"),
        (lambda: Region.impedance_range((-1, 1)), "0 or more"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
