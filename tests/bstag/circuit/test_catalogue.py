"""The catalogue, a user's additions to it, and the board that is planned from them."""

import pytest

from bstag.circuit import design_tag
from bstag.circuit.designer.task import design_settings
from bstag.circuit.parts.catalogue import load_catalogue
from bstag.errors import InputError

OWN = """
[switch]
name = "Mine"
kind = "analogue"
maker = "Someone"
number = "X1"
package = "SOT-23-5"
band_hz = ["1 MHz", "30 MHz"]
supply_v = "3.3 V"
control_v = [2, 3.6]
on_resistance_ohm = 4
off_capacitance_f = "1 pF"
off_resistance_ohm = "20 kΩ"
ground_capacitance_f = "5 pF"
inductance_h = "2 nH"
switching_time_s = "3 µs"
max_switching_rate_hz = "25 kHz"

[[chip]]
maker = "Someone"
number = "L-{code}"
package = "0603"
band_hz = ["1 MHz", "30 MHz"]
inductance_h = ["1 µH", "2.2 µH"]
series = "E3"
tolerance = 0.1
q = 10
"""


def board(frequency_hz=13.56e6, antenna=50, parts=None, **pcb):
    return design_settings(antenna, frequency_hz, parts, pcb).board


@pytest.fixture
def own(tmp_path):
    def write(old="", new=""):
        (path := tmp_path / "parts.toml").write_text(OWN.replace(old, new), "utf-16")
        return path

    return write


@pytest.mark.parametrize(
    ("frequency_hz", "letter", "value", "number"),
    [  # as they stand in other people's parts lists
        (915e6, "C", 2.4e-12, "GJM1555C1H2R4BB01D"),
        (915e6, "L", 8.2e-9, "LQW15AN8N2G00D"),
        (915e6, "L", 22e-9, "LQW15AN22NG00D"),
        (915e6, "R", 1e4, "RC0402FR-0710KL"),
        (125e3, "L", 100e-6, "NLV32T-101J-EF"),
        (915e6, "C", 2.5e-12, None),
    ],
)
def test_part_numbers(frequency_hz, letter, value, number):
    assert board(frequency_hz).family(letter, value).part_number(value) == number


def test_every_frequency_in_the_span_has_a_board():
    for frequency_hz in (1e4, 1e6, 1.1e6, 25e6, 35e6, 60e6, 61e6, 299e6, 300e6, 3e9):
        assert board(frequency_hz).switch.band_hz[0] <= frequency_hz


def test_a_figure_has_a_source_or_is_assumed():
    diode, *_, unread = load_catalogue().switch
    assert "data sheet" in diode.origin("on_resistance_ohm")
    assert not diode.is_assumed("on_resistance_ohm")
    assert diode.origin("max_switching_rate_hz").startswith("assumed: ")
    assert unread.origin("on_resistance_ohm") == "assumed"


def test_a_user_s_parts_come_first_and_stay_with_the_tag(own):
    path = own()
    bench = design_settings(50, 13.56e6, None, {"catalogue": path}).bench()
    assert [henries for henries in bench.values["L"] if 1e-6 <= henries < 3e-6] == [
        1e-6,
        2.2e-6,
        2.7e-6,
    ]
    tag = design_tag("ladder", 2, frequency_hz=13.56e6, pcb={"catalogue": path}, effort=0.01).tag
    path.unlink()
    assert tag.board.switch.name == "Mine"
    assert tag.board.family("L", 1e-6).part_number(1e-6) == "L-1R0"
    assert tag.max_symbol_rate_hz == 25e3


def test_levels_that_do_not_suit_the_switch_are_shifted(own):
    assert board(catalogue=own()).has_isolator
    assert not board(catalogue=own(), pin_v=3.3).has_isolator
    assert board(pin_v=3.3).has_isolator and not board().has_isolator
    low, high = (board(915e6, pin_v=volts) for volts in (3.3, 5))
    assert low.bias_ohm < high.bias_ohm
    assert 5e-3 < min(low.diode_a, high.diode_a) <= max(low.diode_a, high.diode_a) < 6e-3


def test_dipoles_and_coils_are_balanced():
    assert board(915e6, "dipole").feed == "balun"
    assert board(915e6, "dipole", balanced=False).feed == board(915e6, "22+195j").feed == "sma"
    assert board(antenna="coil:1uH:20").feed == board(balanced=True).feed == "isolated"


def test_a_series_limits_the_values():
    values = design_settings(50, 915e6, {"series": "E3"}, True).bench().values
    assert values["C"] == pytest.approx([1e-12, 2.2e-12, 4.7e-12, 1e-11, 22e-12, 47e-12], abs=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("supply_v", "#", "needs supply_v"),
        ('"SOT-23-5"', '"QFN"', "SC-70-5 or SOT-23-5"),
        ("on_resistance_ohm", "on_resistance", "Did you mean"),
        ("[2, 3.6]", "[3.6, 2]", "least and then the greatest"),
        ('"3.3 V"', '"1.8 V"', "isolator"),
        ('"0603"', '"0805"', "no resistors in the package 0805"),
        ("q = 10", "", "need q"),
        ("q = 10", "q = 10\nassumed = {Qu = 'x'}", "Qu, which is no key"),
        ('["1 µH", "2.2 µH"]', '["1.1 µH", "1.2 µH"]', "no value of E3"),
    ],
)
def test_a_mistake_in_a_catalogue(own, old, new, message):
    with pytest.raises(InputError, match=message):
        board(catalogue=own(old, new))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequency_hz": 5.8e9}, "no switch for 5.8 GHz; its entries span 10 kHz to 3 GHz"),
        ({"switch": "bar65-02v"}, "hold from 60 MHz to 3 GHz"),
        ({"switch": "BAR99"}, "Choose one of BAR65-02V"),
        ({"frequency_hz": 915e6, "pin_v": 1}, "cannot drive 5 mA"),
        ({"parts": {"on_resistance_ohm": 0.1}}, "figures of the catalogue"),
    ],
)
def test_a_task_without_a_board(arguments, message):
    with pytest.raises(InputError, match=message):
        board(**arguments)
