"""Choosing a code: the labelling, the rate of each level, and the length of the frames."""

import numpy as np

from bstag.coding.demapper import Observations, level_llrs
from bstag.coding.evolution import CAPACITY_BITS, bit_error_probabilities, llr_density
from bstag.coding.labelling import label_states
from bstag.coding.multilevel import CHECK_BITS, MultilevelCode
from bstag.constellation import Constellation
from bstag.typing import BoolArray, FloatArray, IntArray

MAX_LEVELS = 12

_ROUGH_SAMPLES, _FINE_SAMPLES = 2**13, 2**16
# Labellings that move no more probability than this between states count as faithful.
_FAITHFUL = 0.1
# The plastic number's powers give evenly spread points in the square (Roberts's sequence).
_PLASTIC = 1.324717957244746


def choose_labelling(constellation: Constellation, snr_db: float) -> IntArray:
    """The state of each label, with as many levels as promise the highest rate after coding."""
    p = constellation.probabilities[constellation.probabilities > 0]
    fewest = int(np.clip(np.ceil(-p @ np.log2(p) - 1e-6), 1, MAX_LEVELS))
    best, best_rate = np.zeros(0, np.int64), -np.inf
    for levels in range(fewest, min(fewest + 3, MAX_LEVELS) + 1):
        states = label_states(constellation, snr_db, levels)
        densities = level_densities(constellation, states, snr_db, samples=_ROUGH_SAMPLES)
        rate = rough_rate_bits(densities, 2**16)
        if rate > best_rate:
            best, best_rate = states, rate
    return best


def level_densities(
    constellation: Constellation,
    states: IntArray,
    snr_db: float,
    erasure_share: float = 0.0,
    samples: int = _FINE_SAMPLES,
) -> FloatArray:
    """The binary channel of each level, given the levels below it, as a density of |LLR|."""
    noise_variance = 10 ** (-snr_db / 10)
    count = np.arange(samples)
    labels = count * states.size // samples
    radius, turn = ((0.5 + count / _PLASTIC**power) % 1 for power in (1, 2))
    noise = np.sqrt(-noise_variance * np.log1p(-radius)) * np.exp(2j * np.pi * turn)
    gamma = constellation.gamma
    seen = Observations.of(gamma[states[labels]] + noise, gamma, noise_variance)
    levels = range(states.size.bit_length() - 1)
    llrs = (level_llrs(seen, states, level, labels % (1 << level)) for level in levels)
    return np.array([llr_density(llr, erasure_share) for llr in llrs])


def rough_rate_bits(densities: FloatArray, symbols: int) -> float:
    """About what `choose_information` will reach, without the work."""
    capacity = np.clip(densities @ CAPACITY_BITS, 0, 1)
    gap = 0.8 * symbols**-0.28 * (4 * capacity * (1 - capacity)) ** 0.7
    return float(np.maximum(capacity - gap, 0).sum())


def choose_information(
    densities: FloatArray, symbols: int, doubt: float | None = None
) -> BoolArray:
    """Unfreeze the most reliable bits of all levels, as many as the list decoder can take."""
    errors = np.array([bit_error_probabilities(density, symbols) for density in densities])
    if doubt is None:
        doubt = 0.5 * (symbols / 2**16) ** 0.5
    order = np.argsort(errors, axis=None, kind="stable")
    information = np.zeros(errors.shape, bool)
    information.flat[order[np.cumsum(errors.flat[order]) <= doubt]] = True
    information[information.sum(axis=1) <= CHECK_BITS] = False
    return information


def shortest_code(
    states: IntArray, densities: FloatArray, block_bytes: int, longest: int
) -> MultilevelCode:
    """The shortest code that holds a block, or else the code of ``longest`` symbols."""
    bits = 8 * block_bytes
    symbols, too_short, best = longest, 0, None
    for _ in range(4):
        rate = max(rough_rate_bits(densities, symbols), 1e-9)
        symbols = int(np.clip((bits + CHECK_BITS * np.ceil(rate)) / rate, 32, longest))
    while True:
        code = MultilevelCode(states, choose_information(densities, symbols))
        spare = int(code.level_bits.sum()) - bits
        if spare >= 0:
            best = code
        elif symbols == longest:
            return code
        else:
            too_short = symbols
        # Another round is not worth less than 0.1 % of the length.
        tolerance = max(symbols // 1000, 2)
        step = -spare * symbols / max(int(code.information.sum()), bits // 2)
        symbols = max(round(symbols + step + tolerance / 2), too_short + tolerance)
        if best is not None and symbols > best.symbols - tolerance:
            return best
        symbols = min(symbols, longest)
