from pathlib import Path

import numpy as np
import pytest

from bstag import Constellation, alphabet_rate_bits, load_tag, passive_capacity


@pytest.mark.parametrize(
    ("load", "key", "count", "expected"),
    [
        ("passive", "radii", 2, 2.9281),
        ("Reactive", "radii", 1, 2.74597),
        ("resistive", "points", 5, 1.6448),
    ],
)
def test_capacity(cli, load, key, count, expected):
    data = cli("capacity", "--snr-db", 10, "--load", load, "--json").json
    assert data["capacity_bits"] == pytest.approx(expected, abs=1e-5)
    assert 0 <= data["upper_bound_bits"] - data["capacity_bits"] <= 1e-6
    assert len(data[key]) == len(data["probabilities"]) == count


def test_a_long_list_of_rings_is_cut_short(cli):
    text = cli("capacity", "--snr-db", 60).out
    assert "gap" in text
    assert len(text) < 1500


@pytest.mark.parametrize(
    ("name", "expected"), [("psk16", 3.5623824), ("qam256", 3.4991006), ("disk", 3.8802121)]
)
def test_rate_of_a_name(cli, name, expected):
    data = cli("rate", name, "--snr-db", 15, "--json").json
    assert data["rate_bits"] == pytest.approx(expected, abs=1e-6)
    assert data["capacity_bits"] == pytest.approx(4.17992, abs=1e-6)
    assert f"{data['gap_db']:.2f} dB" in cli("rate", name, "--snr-db", 15).out


@pytest.mark.parametrize("name", ["states.csv", "STATES.CSV", "states.dat", "states"])
def test_rate_of_a_csv_with_equal_and_with_best_probabilities(cli, name):
    Path(name).write_text("gamma_re,gamma_im\n1,0\n0,0\n-1,0\n")
    assert cli("rate", name, "--snr-db", 60, "--json").json["rate_bits"] == pytest.approx(1.5849625)
    best = cli("rate", name, "--snr-db", 5, "--optimize", "--json").json
    assert best["rate_bits"] == pytest.approx(1.1231003, abs=1e-6)


def test_rate_of_a_tag(cli):
    tag = load_tag("dipole-915")
    tag.save(Path("mine.toml"))
    expected = alphabet_rate_bits(tag.constellation(), 20)
    for name in ("dipole-915", "mine.toml"):
        assert cli("rate", name, "--snr-db", 20, "--json").json["rate_bits"] == pytest.approx(
            expected
        )


def test_one_state_has_no_rate_and_no_gap(cli):
    Path("one.csv").write_text("gamma_re,gamma_im\n0.5,0\n")
    data = cli("rate", "one.csv", "--snr-db", 5, "--json").json
    assert data["rate_bits"] == 0
    assert "gap_db" not in data


@pytest.mark.parametrize("command", [["capacity"], ["rate", "qam16"]])
def test_several_snrs_give_the_points_of_single_ones(cli, command):
    points = cli(*command, "--snr-db", "-5:5:5", "--json").json["points"]
    assert points == [cli(*command, "--snr-db", at, "--json").json for at in (-5, 0, "5 dB")]
    assert len(cli(*command, "--snr-db", "-5:5:5").out.splitlines()) == 4


def test_the_bounds_enclose_the_capacity(cli):
    data = cli("capacity", "--snr-db", 20, "--json").json
    bounds = data["bounds"]
    assert bounds["shannon_bound_bits"] == pytest.approx(np.log2(101))
    assert bounds["entropy_power_bound_bits"] == pytest.approx(np.log2(1 + 100 / np.e))
    assert bounds["entropy_power_bound_bits"] < bounds["uniform_disk_bits"] < data["capacity_bits"]


def test_the_snr_that_a_rate_needs_and_the_gap(cli):
    data = cli("capacity", "--rate-bits", 2.928096, "--snr-db", 13, "--json").json
    assert (data["needed_snr_db"], data["gap_db"]) == pytest.approx((10, 3), abs=1e-3)
    # The binary-input Gaussian channel carries half a bit at Eb/N0 = 0.187 dB.
    data = cli("rate", "bpsk", "--rate-bits", 0.5, "--json").json
    assert data["snr_db"] == pytest.approx(0.187 - 3.010, abs=1e-3)
    assert "SNR for 0.5 bit" in cli("rate", "bpsk", "--rate-bits", 0.5).out


def test_restricted_loads(cli):
    Path("square.csv").write_text("gamma_re,gamma_im\n1,0\n0,1\n-1,0\n0,-1\n")
    square = cli("capacity", "--snr-db", 0, "--region", "square.csv", "--json").json
    assert square["region"]["area"] == pytest.approx(2)
    assert "61.16%" in cli("capacity", "--snr-db", 0, "--quality", 10, "--delta", 0.05).out
    line = cli("capacity", "--snr-db", 5, "--reactance", 0, "--json").json
    assert line["capacity_bits"] <= 1.1231004 <= line["upper_bound_bits"]  # the resistive load's
    assert line["region"]["high_snr_loss_bits"] is None


@pytest.mark.parametrize("text", ["0.2\n1.8\n", "gain\r\n0,2\r\n1,8\r\n", "0.4, 3.6", "1;9"])
def test_measured_gains(cli, text):
    Path("gains.csv").write_text(text)
    data = cli("capacity", "--snr-db", 10, "--power-gains", "gains.csv", "--outage", 0.5, "--json")
    weak, strong = passive_capacity(10 * np.log10([2, 18])).capacity_bits
    assert data.json["outage_capacity_bits"] == pytest.approx(weak, abs=1e-4)
    assert data.json["ergodic_capacity_bits"] == pytest.approx((weak + strong) / 2, abs=1e-4)


def test_an_ambient_source_and_rayleigh_fading(cli):
    words = ("capacity", "--snr-db", 15, "--source", "psk8", "--source-symbols", 4, "--outage", 0.1)
    data = cli(*words, "--json").json
    assert data["ergodic_capacity_bits"] == pytest.approx(data["capacity_bits"], abs=1e-4)
    faded = passive_capacity(15 + 10 * np.log10(-np.log(0.9)))
    assert data["outage_capacity_bits"] == pytest.approx(faded.capacity_bits, abs=1e-4)
    assert "Rayleigh" in cli(*words).out


def test_samples_lie_on_the_circles_in_z(cli):
    words = ("capacity", "--snr-db", 10, "--impedance", "--samples", 300)
    data = cli(*words, "--json").json
    z = np.array(data["samples"]["impedance"]) @ [1, 1j]
    (centre,), (radius,) = data["impedance"]["centres"], data["impedance"]["radii"]
    inner = np.isclose(abs(z - centre), radius)
    assert inner.mean() == pytest.approx(data["probabilities"][1], abs=0.07)
    assert z[~inner].real == pytest.approx(0, abs=1e-6)
    assert "circles' centres" in cli(*words).out


def test_gradients_and_impedances_of_states(cli):
    Path("two.csv").write_text("gamma_re,gamma_im\n1,0\n0,0\n")
    data = cli("rate", "two.csv", "--snr-db", 0, "--gradients", "--impedance", "--json").json
    assert data["impedance"]["points"] == [None, [1, 0]]
    near, far = (alphabet_rate_bits(Constellation([1, step]), 0) for step in (1e-3, -1e-3))
    assert data["gradients"]["gamma"][1][0] == pytest.approx((near - far) / 2e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["capacity", "--snr-db", "nan"], "NaN"),
        (["capacity", "--snr-db", 500], "out of range"),
        (["capacity"], "--snr-db"),
        (["capacity", "--snr-db", "ten"], "not in dB"),
        (["capacity", "--snr-db", "0:10", "--samples", 5], "one SNR"),
        (["capacity", "--snr-db", 5, "--quality", 10], "--delta"),
        (["capacity", "--snr-db", 5, "--reactance", "0:1:2"], "LEAST:GREATEST"),
        (["capacity", "--snr-db", 5, "--reactance", 0, "--load", "reactive"], "--load"),
        (["capacity", "--snr-db", 5, "--reactance", 0, "--outage", 0.1], "do not combine"),
        (["capacity", "--snr-db", 5, "--region", "active.csv"], "passive"),
        (["capacity", "--snr-db", 5, "--rice-factor", 3], "--outage"),
        (["capacity", "--snr-db", 5, "--power-gains", "active.csv"], "one value"),
        (["capacity", "--snr-db", 70, "--reactance", "0:1", "--samples", 1], "no input"),
        (["rate", "qam16", "--rate-bits", 4.5], "below 4 bit"),
        (["rate", "pks16", "--snr-db", 5], "psk16"),
        (["rate", "absent.csv", "--snr-db", 5], "absent.csv"),
        (["rate", "active.csv", "--snr-db", 5], "passive"),
        (["rate", "disk", "--snr-db", 5, "--optimize"], "no states"),
    ],
)
def test_mistakes_get_one_message(cli, arguments, words):
    Path("active.csv").write_text("gamma_re,gamma_im\n1.5,0\n-1,0\n")
    outcome = cli(*arguments, "--json")
    assert (outcome.code, outcome.out) == (1, "")
    assert words in outcome.err
