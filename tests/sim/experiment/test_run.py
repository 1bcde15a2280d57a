"""The main job, through the commands."""

import json
from pathlib import Path

import numpy as np
import pytest

from bstag import load_tag, qam
from sim import LinkResult, load_scenario, run

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1"
LINK_KEYS = ["source", "snr_db", "rate_bits", "rate_ci_bits", "net_rate_bits", "warnings"]
LINK_KEYS += ["constellation_rate_bits", "capacity_bits", "true_snr_db", "receiver_loss_bits"]


@pytest.mark.parametrize("snr_db", [0, 10, 20])
@pytest.mark.parametrize(
    ("name", "limit"), [("ideal", 0.02), ("bistatic", 0.05), ("monostatic", 0.05)]
)
def test_the_receiver_loses_little(name, limit, snr_db):
    result = run(load_scenario(name, {"channel.snr_db": snr_db}))
    assert result.true_snr_db == snr_db
    assert -0.01 < result.receiver_loss_bits <= limit
    assert result.net_rate_bits >= 0.93 * result.rate_bits
    assert result.constellation_rate_bits <= result.capacity_bits
    assert not result.warnings


def test_a_run_is_reproduced_by_its_capture_and_by_its_scenario(cli):
    first = cli(
        "run", "--symbols", 8000, "--seed", 5, "--save-capture", "--out", "a", "--json"
    ).json
    assert first["source"] == "simulation"
    for again in (["analyze", "a/capture.sigmf-data"], ["run", "a/scenario.toml"]):
        second = cli(*again, "--json").json
        assert [second[key] for key in LINK_KEYS] == [first[key] for key in LINK_KEYS]
    assert run(load_scenario("bistatic", {"symbols": 8000})).rate_bits != first["rate_bits"]
    assert LinkResult.load("a").rate_bits == first["rate_bits"]
    assert f"{first['rate_bits']:.2f}" in Path("a/report.html").read_text("utf-8")
    assert len(load_tag("a/calibrated-tag.toml").constellation()) == len(first["states"]["gamma"])

    refused = cli("run", "--out", "a")
    assert (refused.code, refused.out) == (1, "")
    assert "--overwrite" in refused.err


def test_a_capture_is_kept_when_no_tag_is_found(cli):
    outcome = cli("run", "--symbols", 3000, "--set", "channel.tag_present=false", "--save-capture")
    assert outcome.code == 1
    assert "no tag found" in outcome.err
    assert Path("results/bistatic/capture.sigmf-data").stat().st_size > 3000 * 32 * 4
    assert not Path("results/bistatic/result.json").exists()


def test_a_slow_tag_is_run_at_its_own_pace_or_named_as_the_cause(cli):
    Path("slow.toml").write_text(
        'frequency_hz = "125 kHz"\ngamma = ["1", "1j", "-1", "-1j"]\ntime_constant_s = "60 us"\n'
    )
    own = cli("run", "slow.toml", "--symbols", 5000, "--json").json
    assert own["symbol_rate_hz"] == pytest.approx(1 / (60e-6 * np.log(200)), rel=0.02)
    assert own["rate_bits"] > 1.99
    for rate in ("30k", "3M"):
        hurried = cli(
            "run", "slow.toml", "--symbols", 20_000, "--set", f"tag.symbol_rate_hz={rate}"
        )
        assert "symbols to settle" in " ".join(hurried.err.split())


def test_a_tank_with_no_time_to_settle_stays_below_capacity():
    result = run(load_scenario("nfc", {"tag.symbol_rate_hz": 6.784e6}))
    assert 0.8 < result.rate_bits < result.capacity_bits
    assert "far from the stated ones" in " ".join(result.warnings)


def test_settings_that_have_no_effect_are_named():
    result = run(load_scenario("ideal", {"symbols": 2000, "ambient.source_symbols": 4}))
    assert "[ambient]" in " ".join(result.warnings)


def test_a_raw_recording_of_a_pattern(cli):
    rng = np.random.default_rng(0)
    pattern = rng.permutation(np.resize(qam(16).gamma, 400))
    Path("sent.csv").write_text(
        "gamma_re,gamma_im\n" + "".join(f"{g.real},{g.imag}\n" for g in pattern)
    )
    clean = 20 + np.repeat(np.tile(pattern, 20), 10)[1234:]
    samples = clean + rng.standard_normal((clean.size, 2)) @ [1, 1j] * 0.5**0.5
    samples.astype(np.complex64).tofile("rec.cf32")
    command = ["analyze", "rec.cf32", "--sent", "sent.csv", "--symbol-rate", "100k"]
    assert "--sample-rate" in cli(*command).err
    result = cli(*command, "--sample-rate", "1 MHz", "--json").json
    assert result["source"] == "recording"
    assert result["snr_db"] == pytest.approx(10, abs=0.2)
    assert "true_snr_db" not in result


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--uri", "ip:127.0.0.1:1"], "simulation"),
        (["run", "--payload", "absent.bin"], "absent.bin"),
        (["run", "--tag", "absent.toml"], "absent.toml"),
        (["analyze", "absent.cf32"], "absent.cf32"),
        (["analyze", "a.cf32", "--sent", "p.csv"], "--symbol-rate"),
        (["analyze", "a.cf32", "--protocol", "zigbee"], "gen2"),
    ],
)
def test_a_mistake_gives_one_message_and_leaves_nothing(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err
    assert not list(Path().glob("results/*"))


def test_what_release_1_stored_still_opens(cli):
    stored = LinkResult.load(FIXTURES / "link")
    assert stored.to_json() == json.loads((FIXTURES / "link" / "result.json").read_text("utf-8"))
    for command in (["analyze", "capture.sigmf-meta"], ["run", "scenario.toml"]):
        result = cli(command[0], FIXTURES / "link" / command[1], "--json").json
        assert result["rate_bits"] == pytest.approx(stored.rate_bits, abs=0.15)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["radio.sample_rate_hz=1e12"], "1e+07 samples a symbol"),
        (["radio.sample_rate_hz=2e6", "tag.symbol_rate_hz=1"], "samples a symbol"),
        (["symbols=100000000", "radio.antennas=16"], "5.12e+10 samples"),
    ],
)
def test_products_of_settings_have_limits(cli, tmp_path, settings, message):
    outcome = cli("run", *(f"--set={setting}" for setting in settings))
    assert outcome.code == 1 and message in outcome.err
    assert not list(tmp_path.glob("results/*"))


@pytest.mark.parametrize(("name", "said"), [("realistic", True), ("bistatic", False)])
def test_an_assumed_phase_noise_is_called_so(name, said):
    result = run(load_scenario(name, {"symbols": 8000}))
    assert any("assumed, and not measured" in text for text in result.assumptions) == said
