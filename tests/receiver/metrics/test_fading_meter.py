import numpy as np
import pytest

from bstag.constellation import Constellation
from receiver.metrics.fading import FadingMeter
from receiver.symbols import Symbols


def test_blocks_and_gains_follow_the_amplitude_and_a_lost_block_carries_nothing():
    rng, states, meter = np.random.default_rng(0), Constellation([-1, 1]), FadingMeter(1000)
    for index in (np.arange(1500), np.arange(1500, 2000), np.arange(3000, 4000)):
        amplitude, sent = np.where(index < 1000, 0.01, 2), rng.integers(2, size=index.size)
        y = amplitude * states.gamma[sent] + rng.normal(0, 0.2, (index.size, 2)) @ [1, 1j]
        meter.add(Symbols(index, y, index % 10 == 0, states, 0.3, amplitude), sent)
    rates_bits, snrs = meter.blocks(5500)
    np.testing.assert_allclose(rates_bits, [0, 1, 0, 1, 0], atol=0.02)
    np.testing.assert_allclose(snrs, [1.25e-3, 50, 0, 50, 0], rtol=0.1)  # not the pilots' 0.3
    assert np.quantile(meter.power_gains(), [0.3, 0.4]) == pytest.approx([3.75e-5, 1.5], rel=0.05)
