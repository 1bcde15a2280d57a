"""The rate under phase noise, against an ideal predictor and the best linear combiner."""

import pytest

from bstag import alphabet_rate_bits
from tests.receiver.carrier.noisy_bench import Bench

STEEP = ((100, -70), (1e3, -85), (1e4, -105), (1e5, -120), (1e6, -135))


@pytest.mark.parametrize(
    ("leakage", "carrier_hz"), [(100j, 915e6), (316, 915e6), (100, 2.4e9), (316j, 2.4e9)]
)
def test_a_pluto_s_phase_noise(leakage, carrier_hz):
    bench = Bench(((1, leakage),), carrier_hz)
    result, thermal_bits = bench.analyse(), alphabet_rate_bits(bench.states, bench.snr_db)
    assert result.rate_bits == pytest.approx(bench.ideal_bits() - 0.02, abs=0.04)
    assert result.rate_bits < result.capacity_bits > result.circular_capacity_bits
    assert result.noise.oscillator_cost_bits == pytest.approx(
        thermal_bits - result.rate_bits, abs=0.06
    )


def test_another_profile_with_two_spurs():
    bench = Bench(((1, 316 * (0.6 + 0.8j)),), profile=STEEP, spurs=((700, 0.3), (23e3, 0.1)))
    assert bench.analyse().rate_bits == pytest.approx(bench.ideal_bits() - 0.06, abs=0.09)


@pytest.mark.parametrize(("second", "references"), [((0, 1000), 1), ((1j, 316), 0)])
def test_a_second_channel_removes_it(second, references):
    bench = Bench(((1, 316), second))
    result = bench.analyse()
    assert result.rate_bits == pytest.approx(bench.ideal_bits(predicted=False), abs=0.06)
    assert result.estimates["reference_channels"] == references
