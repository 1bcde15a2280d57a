import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstag.errors import InputError
from sim.scenario import load_scenario
from sim.studies.sweep.plan import plan_sweep
from sim.studies.sweep.values import parse_over, parse_values

SNR, RATE = "channel.snr_db", "tag.symbol_rate_hz"


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        (SNR, "0:20:5", [0, 5, 10, 15, 20]),
        (SNR, "-5:5:5", [-5, 0, 5]),
        (SNR, "0:10:4", [0, 4, 8]),
        (SNR, "10:0:-5", [10, 5, 0]),
        (SNR, "10:0:5", [10, 5, 0]),
        (SNR, "0.1:0.7:0.2", [0.1, 0.3, 0.5, 0.7]),
        (SNR, "0 dB : 10 dB : 5 dB", [0, 5, 10]),
        (SNR, "0:10:5dB", [0, 5, 10]),
        (SNR, "7", [7]),
        (SNR, "0:4:2, 4, 30", [0, 2, 4, 30]),
        (SNR, "[0, 2.5]", [0, 2.5]),
        ("seed", "1:3", [1, 2, 3]),
        ("symbols", "10k,1e5", [10_000, 100_000]),
        (RATE, "50kHz:0.15MHz:50 kBd", [50e3, 100e3, 150e3]),
        (RATE, "1k:1M:x10", [1e3, 1e4, 1e5, 1e6]),
        (RATE, "1k:6k:x1.7", [1000, 1700, 2890, 4913]),
        ("budget.distance_m", "50cm:2m:0.5m", [0.5, 1, 1.5, 2]),
        ("channel.leakage_db", "none,30", [None, 30]),
        ("channel.tag_present", "true,false", [True, False]),
        ("tag.file", r"C:\tags\a.toml,b.toml", [r"C:\tags\a.toml", "b.toml"]),
        (SNR, np.arange(0, 2, 0.5), [0, 0.5, 1, 1.5]),
    ],
)
def test_values(key, text, values):
    assert parse_values(key, text) == values


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        (SNR, "0:20:0", "step of 0"),
        (SNR, "0:5:20", "START:END:STEP"),
        (SNR, "0:1:2:3", "START:END:STEP"),
        (SNR, "0:20:5 kHz", "not in dB"),
        (SNR, "0,,5", "empty value"),
        (SNR, "0:1e9:1e-9", "limit of 100,000"),
        (SNR, "nan", "finite"),
        (RATE, "0:1M:x2", "positive"),
        (RATE, "10,20,50 kHz", "ambiguous"),
        (RATE, "10:100:10kHz", "ambiguous"),
    ],
)
def test_bad_values_are_refused_with_their_cause(key, text, message):
    with pytest.raises(InputError, match=message):
        parse_values(key, text)


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(1, 200))
def test_a_range_in_decimals_includes_its_end(start, step, steps):
    end = start + step * steps
    values = parse_values(SNR, f"{start / 100}:{end / 100}:{step / 100}")
    assert values == [hundredths / 100 for hundredths in range(start, end + 1, step)]


@given(st.text("0129.,:-xekM[]= ", max_size=12))
def test_any_text_gives_values_or_a_message(text):
    with contextlib.suppress(InputError):
        assert parse_values(RATE, parse_over([f"{RATE}={text}"])[RATE])


def test_the_product_of_the_axes_is_limited():
    with pytest.raises(InputError, match="limit of 100,000"):
        plan_sweep(load_scenario("ideal"), {SNR: "0:40:0.1", "seed": "1:400"})


def test_a_misspelt_key_gets_a_hint():
    with pytest.raises(InputError, match=r"Did you mean channel\.snr_db"):
        plan_sweep(load_scenario("ideal"), {"channel.snr": "0,5"})
