import json

import pytest

from bstag import InputError, load_tag
from sim import Scenario, load_scenario
from sim.scenario import parse_settings, scenario_names
from sim.transmission.sending import prepare


@pytest.mark.parametrize("name", scenario_names())
def test_init_writes_a_file_that_gives_the_same_scenario(cli, name):
    assert cli("init", name).code == 0
    assert load_scenario(f"{name}.toml") == load_scenario(name)
    assert "--overwrite" in cli("init", name).err


def test_paths_are_relative_to_the_file_and_a_stored_scenario_needs_none(tmp_path):
    (tmp_path / "tags").mkdir()
    load_tag("bank-ideal").save(tmp_path / "tags" / "mine.toml")
    text = 'Symbols = 500\r\n[TAG]\r\nFile = "tags\\mine.toml"\r\nsymbol_rate_hz = "50 kBd"\r\n'
    (tmp_path / "link.toml").write_text(text, "utf-16")
    scenario = load_scenario(tmp_path / "link.toml")
    stored = json.dumps(scenario.to_dict())
    gamma = prepare(scenario).constellation.gamma
    (tmp_path / "tags" / "mine.toml").unlink()
    assert (scenario.name, scenario.tag.symbol_rate_hz) == ("link", 50e3)
    assert (prepare(Scenario.from_dict(json.loads(stored))).constellation.gamma == gamma).all()


def test_a_csv_alphabet_is_stored_too(tmp_path):
    (csv := tmp_path / "two.csv").write_text("gamma_re,gamma_im\n1,0\n0,0.5\n")
    stored = load_scenario("ideal", {"tag.alphabet": str(csv), "symbols": 500}).to_dict()
    csv.unlink()
    assert prepare(Scenario.from_dict(stored)).constellation.gamma.tolist() == [1, 0.5j]


def test_a_tag_file_stands_for_the_default_scenario(tmp_path):
    load_tag("bank-ideal").save(tmp_path / "mine.toml")
    scenario = load_scenario(tmp_path / "mine.toml")
    assert scenario.tag.file == str(tmp_path / "mine.toml")
    assert scenario.channel == load_scenario("bistatic").channel


def test_a_new_setting_is_never_left_without_effect():
    assert load_scenario("bistatic", {"budget.distance_m": 9}).channel.snr_db is None
    assert load_scenario("bistatic", {"tag.alphabet": "psk4"}).tag.file is None
    assert load_scenario("nfc", {"channel.snr_db": 5}).channel.snr_reference_hz is None


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("channel.leakge_db=3", "leakage_db"),
        ("chanel.snr_db=3", "channel"),
        ("channel.nonsense=none", "nonsense"),
        ("channel.snr_db=nan", "snr_db"),
        ("symbols=1e12", "symbols"),
        ("radio.sample_rate_hz=200 kHz", "4 samples a symbol"),
        ("radio.tone_offset_hz=5 MHz", "half the sample rate"),
        ("seed.x=1", "not a section"),
        ("format_version=2", "newer"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_mistakes_are_named(setting, message):
    with pytest.raises(InputError, match=message):
        load_scenario("bistatic", parse_settings([setting]))


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(InputError, match="did you mean bistatic"):
        load_scenario("bistatc")
