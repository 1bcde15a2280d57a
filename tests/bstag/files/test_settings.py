import contextlib
from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from bstag.errors import InputError
from bstag.files.settings import Settings, dump_toml, parse_toml, read_toml, validate
from bstag.files.units import Decibels, Hertz, Impedance


class Channel(Settings):
    snr_db: Decibels = 10
    fading: Literal["none", "rayleigh-block"] = "none"


class Coil(Settings):
    kind: Literal["coil"]


class Dipole(Settings):
    kind: Literal["dipole"]
    impedance: Impedance = 73 + 0j


class Setup(Settings):
    frequency_hz: Annotated[Hertz, Field(gt=0)] = 1e6
    seed: int = 0
    loop: bool = False
    channel: Channel = Channel()
    antenna: Annotated[Coil | Dipole, Field(discriminator="kind")] | None = None


def load(text):
    return validate(Setup, parse_toml(text, "a.toml"), "a.toml")


def test_a_file_from_windows_equals_a_clean_one(tmp_path):
    text = (
        'Frequency_Hz = "915 MHz"\nloop =\xa0True\n[Channel]\nSNR-dB = "7,5 dB"\n'
        'fading = "Rayleigh Block"\n[ANTENNA]\nKind = "Dipole"\nimpedance = "50+12i Ω"\n'
    )
    (tmp_path / "a.toml").write_text(text, "utf-16", newline="\r\n")
    assert validate(Setup, read_toml(tmp_path / "a.toml"), "") == Setup(
        frequency_hz=915e6,
        loop=True,
        channel=Channel(snr_db=7.5, fading="rayleigh-block"),
        antenna=Dipole(kind="dipole", impedance=50 + 12j),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[channel]\nsnr = 3", "unknown key channel.snr. Did you mean channel.snr_db"),
        ("[chanel]", "Did you mean channel"),
        ("snr_db = 3", "Did you mean channel.snr_db"),
        ('[antenna]\nkind = "dipole"\nimpedence = 3', "Did you mean antenna.impedance"),
        ("xyz = 3", "valid keys are frequency_hz, seed"),
        ("seed = 1\nSeed = 2", "seed is given twice"),
        ("seed = true", "Give a number"),
        ("frequency_hz = nan", "frequency_hz: nan is not a finite"),
        ("frequency_hz = -1", "frequency_hz is -1, but should be greater than 0"),
        ("channel = 3", "should be a table"),
        ("frequency_hz = 915 MHz", "line 1.*in quotes"),
        ("seed = 1\nfrequency_hz = 2,5", "line 2.*with a point"),
        ("frequency_hz = “1 MHz”", "straight quotes"),
        ("a = " + "[" * 5000, "too deeply|not valid"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_get_cause_and_remedy(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_backslashes_in_a_path_are_not_escapes():
    text = r'a = "data\tag.s1p"' + "\n" + r'b = ["c:\\new\\b.csv", "x\new.CSV"]'
    assert parse_toml(text, "") == {"a": r"data\tag.s1p", "b": [r"c:\new\b.csv", r"x\new.CSV"]}


def test_dumped_settings_read_back():
    setup = Setup(antenna=Dipole(kind="dipole", impedance=5 - 3j))
    assert load(dump_toml(setup.model_dump())) == setup
    assert parse_toml(dump_toml({"a": np.array([1j]), "b": None}), "") == {"a": [[0, 1]]}


@given(st.text(max_size=20), st.sampled_from(["", ".csv", "\nloop = True\n", ' "a\\t.csv" ']))
def test_any_name_reads_back(name, ending):
    assert parse_toml(dump_toml({"name": name + ending}), "") == {"name": name + ending}


WORDS = ["seed", "channel", "[", "]", "=", " ", "\n", "1", "1e999", '"', "{", "}", ".", "antenna"]


@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join))
def test_any_text_gives_settings_or_a_message(text):
    with contextlib.suppress(InputError):
        assert load(text).frequency_hz == 1e6
