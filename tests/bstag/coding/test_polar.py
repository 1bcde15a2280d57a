import itertools

import numpy as np
import pytest
from scipy.special import expit

from bstag.coding.evolution import CAPACITY_BITS, bit_error_probabilities, llr_density
from bstag.coding.polar import list_decode, transform, uniform_nodes


def generator_matrix(size):
    matrix = np.ones((1, 1), int)
    while len(matrix) < size:
        matrix = np.kron([[1, 0], [1, 1]], matrix)
    return matrix


def gaussian_llrs(mean, shape, rng):
    return mean + np.sqrt(2 * mean) * rng.standard_normal(shape)


def test_the_transform_is_the_kronecker_power():
    u = np.random.default_rng(0).integers(2, size=64, dtype=np.uint8)
    assert np.array_equal(transform(u), u @ generator_matrix(64) % 2)


@pytest.mark.parametrize("seed", range(20))
def test_a_list_as_long_as_the_code_ranks_every_codeword_by_its_likelihood(seed):
    rng = np.random.default_rng(seed)
    information = rng.permutation(32) < 6 if seed % 2 else np.arange(32) >= 26
    messages = np.array(list(itertools.product([0, 1], repeat=6)))
    codewords = messages @ generator_matrix(32)[information] % 2
    llr = gaussian_llrs(1, 32, rng)
    found = list_decode(llr, uniform_nodes(information), 64, 1e3)
    assert {tuple(word) for word in found} == {tuple(word) for word in codewords}
    # The decoder's approximate ln(1 + e^−x) may swap words of nearly equal likelihood.
    assert np.diff(found @ llr).min() > -0.5


def test_a_short_list_keeps_the_best_words_of_an_uncoded_block():
    llr = np.array([5, -0.1, 3, 0.25, -4, 0.6, 7, -8])
    found = list_decode(llr, uniform_nodes(np.ones(8, bool)), 5, 1e3)
    assert (found != (llr < 0)) @ np.abs(llr) == pytest.approx([0, 0.1, 0.25, 0.35, 0.6])


def test_a_list_mends_what_one_path_cannot():
    rng = np.random.default_rng(1)
    errors = bit_error_probabilities(llr_density(gaussian_llrs(3, 10**5, rng)), 1024)
    nodes = uniform_nodes(np.argsort(np.argsort(errors)) < 560)
    lost = {1: 0, 32: 0}
    for llr in gaussian_llrs(3, (100, 1024), rng):
        for paths in lost:
            lost[paths] += list_decode(llr, nodes, paths, 14).any(axis=1).all()
    assert lost[1] > 20
    assert lost[32] < lost[1] / 5


@pytest.mark.parametrize("length", [256, 200, 129])
def test_density_evolution_is_exact_for_erasures(length):
    erased = np.where(np.arange(256) < length, 0.4, 0)[None]
    while erased.shape[1] > 1:
        a, b = np.split(erased, 2, axis=1)
        erased = np.stack([a + b - a * b, a * b], axis=1).reshape(-1, a.shape[1])
    exact = erased.ravel()[:length] / 2
    errors = bit_error_probabilities(llr_density(np.array([1e3]), 0.4), length)
    usable = exact < 0.2
    assert errors[usable] == pytest.approx(exact[usable], abs=1e-3, rel=0.01)
    assert errors[~usable].min() > 0.19


def test_density_evolution_agrees_with_a_simulation_of_gaussian_noise():
    rng = np.random.default_rng(2)
    llr = gaussian_llrs(2, (1, 32, 40_000), rng)
    density = llr_density(llr.ravel())
    while llr.shape[1] > 1:
        a, b = np.split(llr, 2, axis=1)
        worse = np.logaddexp(0, a + b) - np.logaddexp(a, b)
        llr = np.stack([worse, a + b], axis=1).reshape(-1, *a.shape[1:])
    simulated = expit(-np.abs(llr[:, 0])).mean(axis=1)
    errors = bit_error_probabilities(density, 32)
    usable = (simulated > 1e-3) & (simulated < 0.2)  # the simulation is good to 4 % at 1e-3
    assert errors[usable] == pytest.approx(simulated[usable], rel=0.12, abs=1e-5)
    assert density @ CAPACITY_BITS == pytest.approx(0.4859, abs=2e-3)  # BPSK at 1/σ² = 1
