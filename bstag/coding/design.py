"""Choosing a code: the rate of each level, and the length of the frames."""

import numpy as np
from numpy.typing import ArrayLike

from bstag.coding.demapper import Observations, level_llrs
from bstag.coding.evolution import CAPACITY_BITS, bit_error_probabilities, llr_density
from bstag.coding.multilevel import CHECK_BITS, MultilevelCode
from bstag.constellation import Constellation
from bstag.typing import BoolArray, FloatArray, IntArray

_SAMPLES = 2**16  # gives each level's capacity to about 0.0005 bit
# A list decoder mends a wrong decision when later frozen bits expose it, so it can take more of
# them the more a level mixes frozen and information bits. With m the rarer of the two, the wrong
# decisions that a level may expect in a frame are _ERRORS_TOLERATED·m^_TOLERANCE_EXPONENT.
# Fitted to simulations from 64 to 65,536 symbols; benchmarks/coding.py shows the outcome.
_ERRORS_TOLERATED, _TOLERANCE_EXPONENT = 1.2e-3, 0.8
# A level with less than this share of the best level's capacity stays frozen. It would give under
# 0.002 bit, and double the demapper's work.
_LEAST_SHARE = 0.005
# The plastic number's powers give evenly spread points in the square (Roberts's sequence).
_PLASTIC = 1.324717957244746


def level_densities(
    constellation: Constellation,
    states: IntArray,
    snr_db: float,
    erasure_share: float = 0.0,
    power_gains: ArrayLike = 1.0,
) -> FloatArray:
    """The binary channel of each level, given the levels below it, as a density of |LLR|."""
    noise_variance = 10 ** (-snr_db / 10)
    count = np.arange(_SAMPLES)
    labels = count * states.size // _SAMPLES
    radius, turn = ((0.5 + count / _PLASTIC**power) % 1 for power in (1, 2))
    noise = np.sqrt(-noise_variance * np.log1p(-radius)) * np.exp(2j * np.pi * turn)
    gamma = constellation.gamma
    gains = np.sort(np.ravel(power_gains))
    a = np.sqrt(gains[(count * np.sqrt(2) % 1 * gains.size).astype(int)] / gains.mean())
    seen = Observations.of(a * gamma[states[labels]] + noise, gamma, noise_variance, a)
    levels = range(states.size.bit_length() - 1)
    llrs = (level_llrs(seen, states, level, labels % (1 << level)) for level in levels)
    return np.array([llr_density(llr, erasure_share) for llr in llrs])


def _rough_rate_bits(densities: FloatArray, symbols: int) -> float:
    """About what `choose_information` will reach, without the work."""
    capacity = np.clip(densities @ CAPACITY_BITS, 0, 1)
    gap = 0.95 * symbols**-0.28 * (4 * capacity * (1 - capacity)) ** 0.7
    return float(np.maximum(capacity - gap, 0).sum())


def choose_information(densities: FloatArray, symbols: int, risk: float = 1.0) -> BoolArray:
    """Unfreeze the most reliable bits of each level, as many as the list decoder can take."""
    information = np.zeros((len(densities), symbols), bool)
    count = np.arange(1, symbols + 1)
    mixed = np.minimum(count, symbols - count + CHECK_BITS)
    tolerated = risk * _ERRORS_TOLERATED * mixed**_TOLERANCE_EXPONENT
    for level, density in enumerate(densities):
        if density @ CAPACITY_BITS < _LEAST_SHARE * np.max(densities @ CAPACITY_BITS):
            continue
        errors = bit_error_probabilities(density, symbols)
        order = np.argsort(errors, kind="stable")
        bits = count[np.cumsum(errors[order]) <= tolerated].max(initial=0)
        information[level, order[:bits]] = bits > CHECK_BITS
    return information


def shortest_code(
    states: IntArray, densities: FloatArray, block_bytes: int, shortest: int, longest: int
) -> MultilevelCode:
    """The shortest code that holds a block, or else the code of ``longest`` symbols."""
    bits = 8 * block_bytes
    symbols, too_short, best = longest, 0, None
    for _ in range(4):
        rate = max(_rough_rate_bits(densities, symbols), 1e-9)
        symbols = int(np.clip((bits + CHECK_BITS * np.ceil(rate)) / rate, shortest, longest))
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
        symbols = max(round(symbols + step + tolerance / 2), too_short + tolerance, shortest)
        if best is not None and symbols > best.symbols - tolerance:
            return best
        symbols = min(symbols, longest)
