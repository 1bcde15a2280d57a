from pathlib import Path

import pytest

from bstag import alphabet_rate_bits, load_tag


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
    assert len(text) < 1000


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


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["capacity", "--snr-db", "nan"], "NaN"),
        (["capacity", "--snr-db", 500], "out of range"),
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
