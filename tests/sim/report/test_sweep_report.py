"""Sweep reports, on results whose numbers follow a formula."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from sim.report import build_page
from sim.report.sweep.grid import Grid
from sim.studies.sweep import SweepPoint, SweepResult

SNR, RATE = "channel.snr_db", "tag.symbol_rate_hz"


def result(over, rate_bits):
    points = []
    for values in itertools.product(*over.values()):
        settings, bits = dict(zip(over, values, strict=True)), rate_bits(*values)
        keys = {"error": "no tag found"}
        if bits is not None:
            keys = {"source": "simulation", "snr_db": 10, "capacity_bits": 8, "rate_bits": bits}
            keys["rate_ci_bits"] = (bits - 0.1, bits + 0.1)
            keys["net_rate_bps"] = bits * settings.get(RATE, 1e5)
        points.append(SweepPoint(settings=settings, **keys))
    failed = sum(point.error is not None for point in points)
    return SweepResult(
        title="t", over=over, points=points, failed_points=failed, warnings=[], fingerprint=""
    )


def test_the_optimum_symbol_rate_is_named_and_marked():
    # R·4·exp(−R/400 kBd) is largest at 400 kBd, with 589 kbit/s.
    sweep = result({RATE: [8e5, 1e5, 2e5, 4e5, 16e5]}, lambda rate: 4 * math.exp(-rate / 4e5))
    page = build_page(sweep.to_json())
    assert "fastest at symbol rate = 400 kBd, with 589 kbit/s. Over" in page.conclusion
    axes = page.figures["throughput"].plot.axes[0]
    ring = next(line for line in axes.lines if line.get_label() == "Optimum")
    assert ring.get_xydata()[0] == pytest.approx([400, 1600 / math.e])
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Symbol rate (kBd)", "log")


def test_an_optimum_at_the_end_of_the_range_is_doubted():
    page = build_page(result({RATE: [1e5, 2e5]}, lambda rate: 3).to_json())
    assert "may lie beyond" in page.conclusion


def test_a_map_has_each_point_in_its_cell():
    over = {"channel.leakage_db": [40, 30], SNR: [0, 5, 10]}
    sweep = result(over, lambda leak, snr: None if (leak, snr) == (40, 0) else snr / 5 + leak / 100)
    page = build_page(sweep.to_json())
    axes = page.figures["map-rate"].plot.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("SNR (dB)", "Leakage (dB)")
    cells = axes.collections[0].get_array().filled(-1)
    assert cells == pytest.approx(np.array([[0.3, 1.3, 2.3], [-1, 1.4, 2.4]]))
    assert "1 point failed" in page.conclusion


def test_a_rate_above_capacity_is_pointed_out():
    page = build_page(result({SNR: [0, 5, 10]}, {0: 7, 5: 8.1, 10: 9}.get).to_json())
    assert page.warnings[0].startswith("At 1 point the rate lies above")


def test_no_legend_is_wider_than_its_figure():
    over = {SNR: list(range(8)), "channel.leakage_db": [30, 40, 50, 60]}
    for figure in build_page(result(over, lambda *at: 2.0).to_json()).figures.values():
        for legend in figure.plot.legends:
            assert legend.get_window_extent().width < figure.plot.bbox.width


def test_seeds_are_averaged_with_students_interval():
    rates = {(1, 0): 1.0, (2, 0): 1.2, (3, 0): 1.7, (2, 5): 2.0}
    grid = Grid.of(result({"seed": [1, 2, 3], SNR: [0, 5, 10]}, lambda *at: rates.get(at)))
    low, high = stats.ttest_1samp([1.0, 1.2, 1.7], 0).confidence_interval()
    assert grid.values["rate_bits"] == pytest.approx([1.3, 2, math.nan], nan_ok=True)
    assert grid.values["rate_low_bits"][:2] == pytest.approx([low, 1.9])
    assert grid.values["rate_high_bits"][:2] == pytest.approx([high, 2.1])


@pytest.mark.parametrize(
    "over",
    [
        {SNR: [5]},
        {"seed": [1, 2, 3]},
        {"tag.alphabet": ["$a^$", "_b"], "channel.leakage_db": [None, 30]},
        {"channel.echoes": [[], [{"gain_db": -3}]]},
        {SNR: list(range(50)), RATE: [1e4, 2e4], "radio.antennas": [1, 2, 3, 4]},
    ],
    ids=["one point", "seeds", "names", "tables", "three settings"],
)
def test_any_shape_of_sweep_is_drawn_with_all_its_points(over):
    sweep = result(over, lambda *values: 2.0)
    figure = build_page(sweep.to_json()).figures["rate"]
    figure.plot.draw_without_rendering()
    assert sum(len(series["rate_bits"]) for series in figure.data.values()) == len(sweep.points)
