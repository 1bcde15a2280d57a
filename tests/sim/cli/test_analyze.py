"""`analyze` from the command line, on other people's recordings and on files made here."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

LINK_KEYS = {"source", "snr_db", "rate_bits", "rate_ci_bits", "capacity_bits", "warnings"}


def test_nfc_needs_no_flag_and_its_report_lists_the_replies(cli, shared):
    folder, name = shared / "recordings" / "nfc", "a_106kbps_003.wav"
    result = cli("analyze", folder / name, "--out", "out", "--json").json
    with (folder / "replies.csv").open() as file:
        expected = [row["hex"] for row in csv.DictReader(file) if row["file"] == name]
    assert [reply["hex"] for reply in result["replies"]] == expected
    assert result["protocol"] == "nfc"
    assert result.keys() >= LINK_KEYS
    report = re.sub(r"\s", "", Path("out/report.html").read_text(encoding="utf-8"))
    assert all(frame[:8] in report for frame in expected)


def test_the_bits_of_a_125_khz_tag(cli, shared):
    path = shared / "recordings" / "lf" / "q5_ask-man-32.txt"
    options = ["--modulation", "manchester", "--sample-rate", "125k", "--json"]
    result = cli("analyze", path, "--bits", "0x000102030405060708090A0B", *options).json
    assert result["bit_error_rate"] == 0
    assert result["used_bits"] == 0.5 < result["rate_bits"] < result["capacity_bits"]


def test_two_interleaved_channels_gain_3_db(cli):
    rng = np.random.default_rng(0)
    pattern = 1j ** rng.integers(4, size=300)
    np.savetxt("sent.csv", pattern.view(float).reshape(-1, 2), delimiter=",")
    tag = np.tile(pattern, 20).repeat(10)[:, None]
    samples = (tag + np.array([20, 15j])) * [1, 1j] + rng.normal(0, 0.5**0.5, (tag.size, 2, 2)) @ [
        1,
        1j,
    ]
    samples.astype("c8").tofile("two.cf32")
    options = ["--sent", "sent.csv", "--symbol-rate", "100k", "--sample-rate", "1M", "--json"]
    result = cli("analyze", "two.cf32", "--channels", 2, *options).json
    assert result["snr_db"] == pytest.approx(10 * np.log10(2 * 10), abs=0.3)


@pytest.mark.parametrize("carrier", [0, 30])
def test_noise_and_a_carrier_alone_are_refused(cli, carrier):
    noise = np.random.default_rng(0).normal(size=(60_000, 2)) @ [1, 1j]
    (noise + carrier * np.exp(0.3j * np.arange(noise.size))).astype("c8").tofile("a.cf32")
    outcome = cli("analyze", "a.cf32", "--sample-rate", "1M")
    assert outcome.code
    assert "no tag found" in outcome.err.lower()
    assert "60,000 complex samples" in outcome.err
