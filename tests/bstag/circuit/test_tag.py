import json
from pathlib import Path

import numpy as np
import pytest

from bstag.circuit import Antenna, Tag, load_tag, measured_tag, rate_spread
from bstag.circuit.antenna import dipole_impedance_ohm
from bstag.circuit.tagfile import builtin_tags, parse_antenna
from bstag.constellation import Constellation, alphabet_rate_bits, psk
from bstag.errors import InputError

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1"

TEXT = """\
frequency_hz = "13.56 MHz"

[antenna]
inductance_h = "1.5 µH"
q = 15

[[ladder]]
place = "series"
capacitance_f = "91 pF"
q = 500

[[ladder]]
place = "series"
resistance_ohm = "22 Ω"
switch = 0
"""


def written(folder, text, encoding="utf-8"):
    (folder / "tag.toml").write_bytes(text.encode(encoding))
    return load_tag(folder / "tag.toml")


def s1p(path, frequency_hz, z, reference=50):
    s = (z - reference) / (z + reference)
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.c_[frequency_hz, s.real, s.imag], header=f"Hz S RI R {reference}")
    return path


def test_gamma_across_a_band_follows_the_closed_form(tmp_path):
    tag, frequency_hz = written(tmp_path, TEXT), np.array([13e6, 13.56e6, 14e6])
    omega, own = 2 * np.pi * frequency_hz[:, None], 2 * np.pi * 13.56e6
    antenna = own * 1.5e-6 / 15 + 1j * omega * 1.5e-6
    load = np.array([22, 0]) + 1 / (own * 91e-12 * 500) + 1 / (1j * omega * 91e-12)
    expected = (load - antenna.conj()) / (load + antenna)
    assert tag.gamma_at(frequency_hz) == pytest.approx(expected, abs=1e-10)
    assert tag.networks(frequency_hz)[1].z[:, 0, 0] == pytest.approx(load[:, 1])


@pytest.mark.parametrize(
    "antenna", ["dipole", "coil:20nH:5", "30-80j", "30+80j", Antenna(impedance_ohm=30 + 9j, q=6)]
)
def test_a_tag_at_another_frequency_has_the_same_parts(everything, antenna):
    tag = everything.replace(
        antenna=parse_antenna(antenna) if isinstance(antenna, str) else antenna
    )
    band_hz = [800e6, 868e6, 990e6]
    assert tag.at(868e6).gamma_at(band_hz) == pytest.approx(tag.gamma_at(band_hz), abs=1e-7)


def test_dipoles_have_the_textbook_resistance():
    wavelength_m = 299_792_458 / 1e9
    assert dipole_impedance_ohm(1e9, wavelength_m / 2) == pytest.approx(73.08 + 42.52j, abs=0.01)
    short = dipole_impedance_ohm(1e9, wavelength_m / 50, wavelength_m / 5e4)
    assert short.real == pytest.approx(20 * np.pi**2 / 50**2, rel=0.01)
    assert short.imag == pytest.approx(-120 * (np.log(1000) - 1) / np.tan(np.pi / 50), rel=0.01)


@pytest.mark.parametrize("parallel", [False, True])
def test_a_measured_resonator_is_recovered(parallel, tmp_path):
    frequency_hz = np.linspace(880e6, 950e6, 141)
    s, r, henries = 2j * np.pi * frequency_hz, 90, 2e-9 if parallel else 9e-8
    farads = 1 / (henries * (2 * np.pi * 905e6) ** 2)
    z = (
        1 / (1 / r + 1 / (s * henries) + s * farads)
        if parallel
        else r + s * henries + 1 / (s * farads)
    )
    found = parse_antenna(s1p(tmp_path / "a.s1p", frequency_hz, z)).resonator(915e6)
    assert found.parallel == parallel
    assert found.resistance_ohm == pytest.approx(r)
    assert (found.inductance_h / henries, found.capacitance_f / farads) == pytest.approx(
        (1, 1), 1e-3
    )


def test_measured_states_give_the_gamma_and_the_transients_of_their_circuit(tmp_path):
    circuit, band_hz = written(tmp_path, TEXT), np.linspace(13e6, 14.12e6, 41)
    for state, network in enumerate(circuit.networks(band_hz)):
        s1p(tmp_path / "data" / f"{state}.s1p", band_hz, network.z[:, 0, 0], 50 + 25 * state)
    s1p(tmp_path / "data" / "coil.s1p", band_hz, circuit.antenna_ohm(band_hz))
    text = 'frequency_hz = 13.56e6\nstates = ["data/0.s1p", "data\\1.s1p"]\n'
    tag = written(tmp_path, text + '[antenna]\nFile = "data/coil.s1p"')
    assert tag.constellation().gamma == pytest.approx(circuit.constellation().gamma, abs=1e-9)
    arguments = np.array([0, 1, 0]), np.array([0, 1e-6, 2e-6]), np.arange(40) / 13.56e6
    # One mode is right to about the step over four times the loaded Q: 1.4 / (4 × 4.2).
    assert tag.envelope().mean_gamma(*arguments) == pytest.approx(
        circuit.envelope().mean_gamma(*arguments), abs=0.08
    )
    assert load_tag(tag.save(tmp_path / "elsewhere" / "copy.toml")) == tag
    with pytest.raises(InputError, match="different reference"):
        measured_tag([tmp_path / "data" / "0.s1p", tmp_path / "data" / "1.s1p"], 13.56e6)


def test_tags_survive_files_and_json(everything, tmp_path):
    calibrated = Tag.from_states(
        Constellation([1.01, -0.5j, 0.2], [0.5, 0.25, 0.25], measured=True), 1e9
    )
    odd_name = everything.replace(name='a "b"\n[c] \\ Ω')
    for tag in (odd_name, calibrated, *map(load_tag, builtin_tags())):
        gamma = tag.constellation().gamma
        for copy in (
            load_tag(tag.save(tmp_path / "copy.toml")),
            Tag.from_dict(json.loads(json.dumps(tag.to_dict()))),
        ):
            assert np.array_equal(copy.constellation().gamma, gamma)
            assert copy == tag


def test_a_calibrated_tag_holds_only_at_its_frequency():
    tag = Tag.from_states(psk(4), 915e6)
    assert (tag.switches, tag.settling_time_s()) == (2, 0)
    assert tag.replace(time_constant_s=1e-6).settling_time_s() == pytest.approx(1e-6 * np.log(200))
    with pytest.raises(InputError, match="known only at 915 MHz"):
        tag.constellation(868e6)


def test_the_stored_format_opens():
    tag = load_tag(FIXTURES / "tag.toml")
    assert (tag.name, tag.switches) == ("sample", 2)
    assert tag.constellation().gamma == pytest.approx([1, -1j, 0, -0.2 - 0.4j], abs=1e-6)
    assert tag.constellation().probabilities == pytest.approx([0.4, 0.3, 0.2, 0.1])


@pytest.mark.parametrize(
    ("edit", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace("Ω", "Ohm"), "cp1252"),
        (lambda text: text.replace("µ", "u").upper(), "utf-8-sig"),
        (lambda text: text.replace("1.5", "1,5"), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_tag(edit, encoding, tmp_path):
    assert written(tmp_path, edit(TEXT), encoding) == written(tmp_path, TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacitance_f", "capacitance", "capacitance_f"),
        ("91 pF", "91 nH", "not in F"),
        ("91 pF", "-91 pF", "capacitance_f"),
        ('"91 pF"', "91", "with its unit"),
        ("switch = 0", "switch = 1", "no section has switch = 0"),
        ("switch = 0", "switch = 12", "less than 12"),
        ("switch = 0", "", "no switch"),
        ("q = 500", "q = 500\nesr_ohm = 1", "same loss"),
        ("q = 500", "inductance_h = 1e-6", "one part"),
        ("q = 15", "", "q or resistance_ohm"),
        ('"13.56 MHz"', "13.56", "frequency_hz.*Give its unit"),
        ("[antenna]", "probabilities = [1.0]\n[antenna]", "1 probabilities for 2 states"),
        ("[antenna]", "probabilities = [1.0, 1.0]\n[antenna]", "add up to 1"),
        ("[antenna]", "format_version = 2\n[antenna]", "Upgrade"),
        ("[antenna]", 'format_version = "one"\n[antenna]', "Write format_version = 1"),
        ("[antenna]", "gamma = [1, -1]\n[antenna]", "exactly one"),
        ("[antenna]", "[antenna]\nfile = 'absent.s1p'", "does not exist"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        written(tmp_path, TEXT.replace(old, new))
    assert "\n" not in str(refusal.value), "one mistake gets one line"


def test_a_lone_section_may_have_single_brackets(tmp_path):
    text = 'frequency_hz = 1e9\nantenna = "50"\n[ladder]\nplace = "shunt"\nresistance_ohm = 50\n'
    gamma = written(tmp_path, text + "switch = 0").constellation().gamma
    assert gamma == pytest.approx([1, 0], abs=1e-9)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean dipole-915"):
        load_tag("dipole915")


@pytest.mark.parametrize(
    ("name", "floor_bits"),
    [("dipole-915", 5.307), ("coil-13m56", 5.307), ("bank-ideal", 5.307), ("ladder-ideal", 5.55)],
)
def test_the_built_in_tags_beat_the_paper(name, floor_bits):
    assert alphabet_rate_bits(load_tag(name).constellation(), 20) > floor_bits


def test_the_spread_is_that_of_the_tags_built_one_by_one(tmp_path):
    tag = written(tmp_path, TEXT.replace("q = 500", "").replace("22 Ω", "1 GΩ"))
    spread = rate_spread(tag, 0, np.random.default_rng(1), tolerance=0.05, trials=400)
    rates_bits = []
    for factor in np.linspace(0.95, 1.05, 41):
        capacitor = tag.ladder[0].model_copy(update={"capacitance_f": 91e-12 * factor})
        built = tag.replace(ladder=[capacitor, tag.ladder[1]])
        rates_bits.append(alphabet_rate_bits(built.constellation(), 0))
    assert np.ptp(rates_bits) > 0.2
    for percent in (5, 50, 95):
        assert spread.percentile_bits(percent) == pytest.approx(
            np.percentile(rates_bits, percent), abs=0.02
        )

    band = rate_spread(
        tag, 0, np.random.default_rng(1), tolerance=0, band_hz=(13e6, 14e6), trials=3
    )
    expected = [alphabet_rate_bits(tag.constellation(f), 0) for f in band.frequency_hz]
    assert band.rate_bits == pytest.approx(expected)


@pytest.mark.parametrize("written", ["1", "1.0", 1.0])
def test_the_format_version_as_people_write_it(written):
    tag = Tag.from_dict({"format_version": written, "frequency_hz": 1e9, "gamma": [1, -1]})
    assert repr(tag) == "<Tag 'tag': 2 states at 1 GHz, given as Γ>"
