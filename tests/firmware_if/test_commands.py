"""`bstag board`, each command with its own opening of the port."""

import numpy as np
import pytest

from bstag.circuit import load_tag
from bstag.errors import InputError
from bstag.files.tables import write_csv
from firmware_if.pattern import read_pattern


@pytest.fixture
def run(cli, emulator):
    return lambda *arguments: cli("board", *arguments, "--port", emulator.port)


def test_a_state_holds_from_one_command_to_the_next(run, emulator):
    assert run("set", "0b101", "--json").json["state"] == 5
    info = run("info", "--json").json
    assert (info["state"], info["emulated"], info["capacity_symbols"]) == (5, True, 7680)
    assert run("stop", "--json").json["state"] == 0
    assert emulator.read_pins().states.tolist() == [0, 5, 0]


def test_a_play_goes_on_through_info_until_stop(run, emulator):
    emulator.read_pins(100_000)
    played = run("play", "1,2,3", "--symbol-rate", "300 kBd", "--json").json
    assert played["symbol_rate_hz"] == 16e6 / 53
    assert run("info", "--json").json == played
    log = emulator.read_pins()
    assert set(np.diff(log.cycles)) == {53} and log.states[:4].tolist() == [1, 2, 3, 1]
    assert not run("stop", "--json").json["playing"]
    emulator.read_pins()
    assert run("play", "--symbol-rate", "100k", "--once").code == 0
    assert emulator.read_pins(emulator.cycle + 10_000).states.tolist() == [1, 2, 3, 0]


def test_a_table_of_gamma_is_played_as_the_tag_s_states(run, emulator):
    gamma = load_tag("dipole-915").constellation().gamma
    sent = gamma[[3, 0, 7, 3]]
    write_csv("sent.csv", {"gamma_re": sent.real, "gamma_im": sent.imag})
    emulator.read_pins(100_000)
    assert (
        run("play", "sent.csv", "--tag", "dipole-915", "--symbol-rate", "1e5", "--once").code == 0
    )
    states = emulator.read_pins(emulator.cycle + 10_000).states
    np.testing.assert_allclose(gamma[states[:-1]], sent)
    write_csv("other.csv", {"gamma_re": [3.0], "gamma_im": [0.0]})
    refused = run("play", "other.csv", "--tag", "dipole-915", "--symbol-rate", "1e5")
    assert "no state of this tag" in refused.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["set", "256"], "from 0 to 255"),
        (["set", "open"], "not a state"),
        (["set", "00000101"], "0b00000101"),
        (["play", "1,2", "--symbol-rate", "2M"], "551,724 Bd"),
        (["play", "absent.csv", "--symbol-rate", "1k"], "absent.csv"),
        (["play", "--symbol-rate", "1k"], "upload it"),
    ],
)
def test_mistakes_get_one_message(run, arguments, message):
    outcome = run(*arguments)
    assert outcome.code == 1 and message in outcome.err and not outcome.out


@pytest.mark.parametrize(
    "content",
    [
        b"1\n2\n255\n",
        "My pattern\r\n\r\nState;\r\n1;\r\n2;\r\n255;\r\n".encode("utf-16"),
        b"\xef\xbb\xbf1, 0x02, 0b11111111  # one row",
        b"# state\n1.000e+00\n2.000e+00\n2.550e+02\n",
    ],
)
def test_pattern_files_as_people_save_them(tmp_path, content):
    (tmp_path / "pattern.csv").write_bytes(content)
    assert read_pattern(tmp_path / "pattern.csv") == [1, 2, 255]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gamma_re,gamma_im\n1,0\n0,1\n", "--tag"),
        ("1,0\n2,0\n", "one column"),
        ("1\n2.5", "line 2"),
    ],
)
def test_other_tables_are_not_taken_for_patterns(tmp_path, content, message):
    (tmp_path / "pattern.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_pattern(tmp_path / "pattern.csv")


def test_a_long_list_is_no_file_name():
    assert read_pattern("1,2," * 3000) == [1, 2] * 3000
