import cmath
import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from bstag.errors import InputError
from bstag.files.units import Dbm, format_quantity, parse_complex, parse_quantity


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Hz", 915e6, ["915 MHz", "915MHZ", "915 mhz", "915M", "0,915 GHz", "915\u00a0MHz"]),
        ("Hz", 2e6, ["2 MS/s", "2Msps", "2e6", "2_000_000", "2000 kBd", 2000000]),
        ("H", 2.2e-6, ["2.2 \u00b5H", "2.2 \u03bcH", "2.2uH", "2u2", "2200 NH", "2,2 µH"]),
        ("Ω", 4700, ["4.7 k\u03a9", "4.7 k\u2126", "4k7", "4.7 KOhm", "4700 ohms", "4700R"]),
        ("m", 1, ["1 m", "1m", "100 cm", "1000 mm", "1 metre"]),
        ("F", 1e-15, ["1 fF", "0.001 pF"]),
        ("F", 1, ["1 F"]),
        ("s", 5e-3, ["5 ms", "5 MS", "5 msec"]),
        ("dB", -3, ["\u22123 dB", "-3dBm", "-3 DBI"]),
    ],
)
def test_spellings(unit, value, spellings):
    assert [parse_quantity(text, unit) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("2.2 nH", "F", "not in F"),
        ("1 F", "H", "not in H"),
        ("3 dBW", "dB", "not in dB"),
        ("1,500 Hz", "Hz", "decimals or thousands"),
        ("915 mHz", "Hz", "thousandth"),
        ("10³", "Hz", "not in Hz"),
        ("1e999", "Hz", "finite"),
        (float("nan"), "Hz", "finite"),
        (True, "Hz", "not a number"),
        ("1 000", "Hz", "not a number"),
    ],
)
def test_what_could_be_misread_is_refused(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


@pytest.mark.parametrize(
    "text",
    ["0.3-0.4j", "0.3 - 0.4i", "(0.3-0.4J)", "0,3-j0,4", "-0.4i+0.3", "3e-1+-4e-1*i", [0.3, -0.4]],
)
def test_complex_spellings(text):
    assert parse_complex(text) == 0.3 - 0.4j


def test_complex_with_units():
    assert parse_complex("(1+2j) kΩ", "Ω") == 1000 + 2000j
    assert parse_complex("50 ohm", "Ω") == 50
    assert parse_complex("-j") == -1j
    with pytest.raises(InputError, match="not a complex number"):
        parse_complex("0.3 0.4j")


def test_power_in_watts():
    read = TypeAdapter(Dbm).validate_python
    assert [read(text) for text in ("100 mW", "0.1 W", "20 dBm", 20)] == pytest.approx([20] * 4)


@given(st.floats(1e-14, 1e11), st.sampled_from(["Hz", "F", "H", "Ω", "s", "m", "dB"]))
def test_formatted_values_read_back(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-4)


@given(st.lists(st.text("0123456789.,+-eEjikMµΩ ()", max_size=8), max_size=20))
def test_any_text_gives_a_finite_number_or_a_message(texts):
    for text in texts:
        with contextlib.suppress(InputError):
            assert cmath.isfinite(parse_complex(text, "Ω"))
