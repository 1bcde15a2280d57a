import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from bstag.circuit import Antenna, measured_tag
from bstag.circuit.touchstone import read_touchstone
from bstag.errors import InputError
from bstag.files.notes import InputWarning, collected_notes

MHZ = np.array([900.0, 915.0, 930.0])
Z = np.array([20 - 30j, 35 + 5j, 60 + 45j])


def s11(reference=50):
    return (Z - reference) / (Z + reference)


def rows(values=None, form="ri", frequency=MHZ, tail=""):
    values = s11() if values is None else values
    size, angle = np.abs(values), np.angle(values, deg=True)
    pair = {
        "ri": (values.real, values.imag),
        "ma": (size, angle),
        "db": (20 * np.log10(size), angle),
    }
    return [
        f"{f:.10g} {a:.12f} {b:.12f}{tail}" for f, a, b in zip(frequency, *pair[form], strict=True)
    ]


def text(*lines):
    return "\n".join(line for item in lines for line in np.atleast_1d(item)) + "\n"


HEAD = "# MHz S RI R 50"
CLEAN = text("! 50 Ω, 5 µs", HEAD, rows())
TWO_PORT = rows(tail=" 0.1 0 0.1 0 0.2 0")
VERSION_2 = ["[Version] 2.0", "[Number of Ports] 1", "[Number of Frequencies] 3"]

POWER = (Z - (40 + 30j)) / (Z + 40 - 30j)
POWER_WAVES = rows(POWER, tail="\n! Port Impedance 40 -30")
MIXED = f"[Version] 2.0\n{HEAD}\n[Number of Ports] 2\n[Mixed-Mode Order] {{}}\n[Network Data]"


def second_port(values):
    return [row.replace(" ", " 0.9 0 0 0 0 0 ", 1) for row in rows(values)]


READABLE = {
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page and CRLF": CLEAN.replace("Ω", "ohm").replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons": text(HEAD, [row.replace(".", ",").replace(" ", ";") for row in rows()]),
    "commas between": text(HEAD, [row.replace(" ", ",") for row in rows()]),
    "commas and blanks": text(HEAD, [row.replace(" ", ", ") for row in rows()]),
    "reordered options": text("# r 50 ri s mhz", rows()),
    "R75": text("#MHz S RI R75", rows(s11(75))),
    "R 75,0": text("# MHz S RI R 75,0", rows(s11(75))),
    "default options": text("#", rows(form="ma", frequency=MHZ / 1e3)),
    "decibels": text("\t# kHz S dB", "", rows(form="db", frequency=MHZ * 1e3, tail=" ! a comment")),
    "version 1 Y": text("# MHz Y RI R 50", rows(50 / Z)),
    "version 1 Z": text("# MHz Z MA R 75", rows(Z / 75, "ma")),
    "version 2 Y": text(VERSION_2, "# MHz Y RI R 50", "[Network Data]", rows(1 / Z), "[End]"),
    "version 2 Z": text(VERSION_2, "# MHz Z RI R 50", "[Network Data]", rows(Z), "[End]"),
    "version 2 reference": text(
        VERSION_2, HEAD, "[Reference]", "25", "[Network Data]", rows(s11(25))
    ),
    "version 2 wrapped": text(VERSION_2, HEAD, "[Network Data]", " ".join(rows()).split()),
    "descending": text(HEAD, rows()[::-1]),
    "a repeated row": text(HEAD, rows()[:2], rows()[1:]),
    "solver's ports": text(HEAD, rows(s11(30 + 2j), tail="\n! Port Impedance30 2")),
    "power waves": text("! S-parameter uses the power definition", "# MHz S RI R", POWER_WAVES),
    "power waves, option line": text("! power waves", "# MHz S RI R (40-30j)", rows(POWER)),
    "padded with zeros": text(HEAD, rows(tail=" 0 0")),
    "wrapped.s2p": text(HEAD, rows(tail=" 0.1 0\n  0.1 0 0.2 0")),
    "a pair on each line.s2p": text(HEAD, rows(tail="\n0.1 0\n0.1 0\n0.2 0"), "900 1 0 40 0.2"),
    "minus infinity.s2p": text("# MHz S DB", rows(form="db", tail=" -inf 0 -1.#INF nan -3 0")),
    "mixed mode.ts": text(MIXED.format("D1,2 C1,2"), rows(s11(100), tail=" 0 0 0 0 0.9 0")),
    "common mode first.ts": text(MIXED.format("C1,2 D1,2"), second_port(s11(100))),
    "ports exchanged.ts": text(MIXED.format("S2 S1"), second_port(s11())),
    "mixed-mode Z.ts": text(MIXED.format("C2,1 D2,1").replace(" S ", " Z "), second_port(Z)),
    "two ports.s2p": text(HEAD, TWO_PORT),
    "descending.s2p": text(HEAD, TWO_PORT[::-1]),
    "noise data.s2p": text(HEAD, TWO_PORT, "900 1.2 0.3 40 0.2", "930 1.3 0.3 50 0.2"),
}

REFUSED = {
    "empty": ("", "no data"),
    "only a heading": (text("! nothing", HEAD), "no data"),
    "no option line": (text(rows()), "option line"),
    "cut row": (text(HEAD, rows()[:2], "930 0.2"), "line 4 has 2 numbers"),
    "cut in the middle": (text(HEAD, "900 0.1", "915", rows()[2]), "line 2 has 2 numbers"),
    "cut.s2p": (text(HEAD, TWO_PORT[:2], "930 1 0 1 0"), "line 4 has 5 numbers"),
    "NaN": (text(HEAD, rows(), "945 nan 0"), "line 5 holds NaN"),
    "infinity": (text(HEAD, "900 1e999 0"), "NaN or infinity"),
    "words": (text(HEAD, "freq re im", rows()), "line 2 is not a row of numbers"),
    "thousands": (text(HEAD, "1,000 0.5 0.1"), "mixes decimal points and commas"),
    "two ports in one": (text(HEAD, TWO_PORT), "wrong extension"),
    "three.s3p": (text(HEAD, TWO_PORT), "3 ports"),
    "two sweeps": (text(HEAD, rows(), rows(-s11())), "different values"),
    "two option lines": (text(HEAD, "# GHz S MA", rows()), "two different"),
    "bare R": (text("# MHz S RI R", rows()), "no number after R"),
    "infinite decibels": (text("# MHz S DB", "900 inf 0"), "NaN or infinity"),
    "modes.ts": (text(MIXED.format("D1,3 C1,3"), TWO_PORT), "does not fit its 2 ports"),
    "hybrid": (text("# MHz H RI R 50", rows()), "cannot use 'h'"),
    "no reference": (text("# MHz S RI R 0", rows()), "reference"),
    "negative frequency": (text(HEAD, "-5 0 0"), "impossible frequency"),
    "short of its promise": (text(VERSION_2, HEAD, "[Network Data]", rows()[:2]), "promises 3"),
}


def write(folder, name, contents):
    path = folder / (name if "." in name else f"{name}.s1p")
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return path


@pytest.mark.parametrize("name", READABLE)
def test_every_spelling_gives_the_same_impedance(name, tmp_path):
    measured = read_touchstone(write(tmp_path, name, READABLE[name]))
    assert measured.frequency_hz == pytest.approx(MHZ * 1e6)
    assert measured.impedance_ohm(MHZ * 1e6) == pytest.approx(Z, rel=1e-8)


@pytest.mark.parametrize("name", REFUSED)
def test_a_damaged_file_is_refused_with_its_cause(name, tmp_path):
    contents, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read_touchstone(write(tmp_path, name, contents))


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_never_loaded(protocol, tmp_path):
    marker = tmp_path / "loaded"

    class Touch:
        def __reduce__(self):
            return type(marker).touch, (marker,)

    with pytest.raises(InputError):
        read_touchstone(write(tmp_path, "antenna", pickle.dumps(Touch(), protocol)))
    assert not marker.exists()


@given(st.lists(st.tuples(st.integers(0, 400), st.sampled_from("\n #![],;.-e019RYZ")), max_size=6))
def test_an_edited_file_is_read_or_refused(tmp_path_factory, edits):
    for name in ("version 2 Z", "noise data.s2p", "solver's ports"):
        characters = list(READABLE[name])
        for place, character in edits:
            characters[place % len(characters)] = character
        try:
            with collected_notes():
                folder = tmp_path_factory.getbasetemp()
                measured = read_touchstone(write(folder, name, "".join(characters)))
        except InputError:
            continue
        assert np.isfinite([measured.frequency_hz, measured.s11_re, measured.s11_im]).all()


def test_instruments_files_agree_with_scikit_rf(shared):
    paths = sorted((shared / "touchstone").glob("*.s?p"))
    assert len(paths) >= 6
    for path in paths:
        frequency_hz, s = skrf.io.Touchstone(path).get_sparameter_arrays()
        assert read_touchstone(path).s11(frequency_hz) == pytest.approx(s[:, 0, 0], abs=1e-12)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_complex_references_as_scikit_rf_writes_them(tmp_path, waves):
    z0 = np.array([40 - 30j, 42 - 20j, 45 + 9j])[:, None]
    s = skrf.network.z2s(Z[:, None, None], z0, s_def=waves)
    network = skrf.Network(f=MHZ, f_unit="MHz", s=s, z0=z0, s_def=waves)
    network.write_touchstone(tmp_path / "a.s1p", write_z0=True)
    assert read_touchstone(tmp_path / "a.s1p").impedance_ohm(MHZ * 1e6) == pytest.approx(Z)


def test_a_complex_reference_without_its_definition_gets_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="read with traveling waves. If it has power waves"):
        read_touchstone(write(tmp_path, "a", text(HEAD, POWER_WAVES)))


@pytest.mark.parametrize(
    "name",
    [
        *("power_wave.s1p", "power_wave_bare_r.s1p", "five_columns.s1p"),
        *("mixed_mode.ts", "wrapped_rows.s2p", "two_port.ts"),
    ],
)
def test_the_shared_antennas(shared, name):
    measured = read_touchstone(shared / "cases" / name)
    assert measured.impedance_ohm(915e6) == pytest.approx(22 + 195j, abs=1e-3)


def test_a_frequency_outside_the_file_is_refused(tmp_path):
    measured = read_touchstone(write(tmp_path, "clean", CLEAN))
    for frequency_hz in (899.9e6, [915e6, 930.1e6]):
        with pytest.raises(InputError, match=r"outside the range of clean\.s1p, 900 MHz to 930"):
            measured.s11(frequency_hz)


def test_a_reflection_slightly_above_one_is_a_state_but_no_antenna(shared):
    path = shared / "touchstone" / "nanovnasaver_ferrite.s1p"
    tag = measured_tag([path], 50e3)
    assert tag.constellation().gamma[0] == pytest.approx(-1.00678 + 0.00112j, abs=1e-5)
    assert np.isfinite(tag.settling_time_s())
    with pytest.raises(InputError, match=r"\|S11\| = 1\.0068"):
        tag.replace(antenna=Antenna(measured=read_touchstone(path)))


def test_angles_read_as_imaginary_parts_are_noticed(tmp_path):
    path = write(tmp_path, "wrong", text(HEAD, rows(form="ma")))
    with pytest.raises(InputError, match="RI, MA or DB"):
        measured_tag([path], 915e6)
