import contextlib
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bstag.errors import InputError
from bstag.files.notes import InputWarning, collected_notes
from bstag.files.tables import MAX_ROWS, parse_gamma_csv, read_gamma_csv, write_csv

CLEAN = "gamma_re,gamma_im,probability\n0.3,0.4,0.25\n-1,0,0.75\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        "sep=,\nMy tag, 2026: gamma, measured,,\n\n" + CLEAN,
        'My "best tag\n' + CLEAN + "# the end\n",
        "# " + CLEAN,
        ",Probability,Im(Γ),Re(Γ),note\n0,25%,0.4,0.3,a\n1,75 %,0,\u22121\n",
        'gamma_re,gamma_im,probability\n"0,3","0,4","0,25"\n"-1","0","0,75"\n',
        "gamma;p\n0,3+0,4i;0,25\n-1;0,75\n",
        "Gamma,probability\n(0.3+0.4j),0.25\n(-1+0j),0.75\n",
    ],
)
def test_tables_as_people_save_them(text):
    gamma, probabilities = parse_gamma_csv(text, "a.csv")
    assert gamma.tolist() == [0.3 + 0.4j, -1]
    assert probabilities.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    "text",
    ["0.3,0.4\n-1,0", "0,3;0,4\n-1;0", "0.3 0.4\n-1 0", "0.3+0.4i\n-1", "gamma\n0,3+0,4j\n-1"],
)
def test_tables_without_probabilities(text):
    gamma, probabilities = parse_gamma_csv(text, "a.csv")
    assert (gamma.tolist(), probabilities) == ([0.3 + 0.4j, -1], None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("gamma_re,gamma_im\n", "no rows"),
        ("gamma_re,gamma_im\n0,3,0,4", "line 2.*decimal commas"),
        ("gamma_re,gamma_im\n1,0\n\n0.3,", "line 4, gamma_im.*missing"),
        ("gamma_re,gamma_im\n1,nan", "finite"),
        ("gamma_re,gamma_im\n1,0\n#DIV/0!,0", "line 3"),
        ("gama_re,gamma_im\n1,0", "meant to be gamma_re"),
        ("gamma_re,gamma_im,probabilty\n1,0,1", "Did you mean probability"),
        ("gamma_re,gamma_im,re\n1,0,1", "two columns"),
        ("gamma,theta\n1,0\n1,3.14", "in degrees or in radians"),
        ("gamma,alpha\n0.9,0\n0.9,180", "cannot tell how 'alpha'"),
        ("gamma,im\n0.9,0\n0.9,0.1", "cannot tell how 'im'"),
        ("re,im,q_k\n1,0,0.1\n-1,0,0.9", "'q_k' sums to 1"),
        ("re,im,P\n1,0,3\n-1,0,7", "outside 0 to 1"),
        ("re,im,p (%)\n1,0,10\n-1,0,80", "sum to 90, not 100"),
        ("S11 (dB)\n-3\n-10", "no phase"),
        ("mag,phase (deg)\n-3,0\n-10,90", "If it is in decibels"),
        ("r,x\n1,0.5\n0,-2", "in ohms, or normalised"),
        ("0,1\n0.5,0.5\n-0.5,0.5", "could be Γ = j or a header"),
        ("0,5\n0,25", "ambiguous"),
        ("0,0.3,0.4\n1,-1,0", "ambiguous"),
        (CLEAN.replace("0.75", "0.5"), "sum to 0.75"),
        (CLEAN.replace("0.25", "-0.25"), "outside"),
    ],
)
def test_unclear_tables_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_gamma_csv(text, "a.csv")


GAMMA = np.array([0.3 + 0.4j, -0.8 - 0.1j, 0.05j])


def states(header, row, reference=50):
    z = (np.conj(reference) + GAMMA * reference) / (1 - GAMMA)
    size, angle = np.abs(GAMMA), np.angle(GAMMA)
    columns = {"re": GAMMA.real, "im": GAMMA.imag, "mag": size, "db": 20 * np.log10(size)}
    columns |= {"rad": angle, "deg": np.degrees(angle), "r": z.real, "x": z.imag, "n": range(3)}
    columns |= {"z": abs(z), "zdeg": np.angle(z, deg=True), "swr": (1 + size) / (1 - size)}
    columns |= {"p": [0.2, 0.3, 0.5], "pct": [20, 30, 50], "loss": -columns["db"]}
    rows = (row.format(**{key: column[n] for key, column in columns.items()}) for n in range(3))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (states("Re(S11),Im(S11)", "{re},{im}"), ""),
        (states('"re(S(1,1))","im(S(1,1))"', "{re},{im}"), ""),
        (states("freq[Hz];re:Trc1_S11;im:Trc1_S11;", "9.15e8;{re};{im};"), ""),
        (states("BEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)", "9e8,{re},{im}") + "\nEND", ""),
        (states("Freq(Hz),S11(DB),S11(DEG)", "9e8,{db},{deg}"), ""),
        (states("S11 Log Mag (dB)\tS11 Phase (°)", "{db}\t{deg}"), ""),
        (states("state,pin1,s11_db,s11_deg", "{n},1,{db},{deg}"), ""),
        (states("Magnitude,Phase\ndB,deg", "{db},{deg}"), ""),
        (states("|Γ|;∠Γ\n[-];[rad]", "{mag};{rad}").replace(".", ","), ""),
        (states("mag  phase (rad)", "{mag}  {rad}"), ""),
        (states("rho,phi_rad", "{mag},{rad}"), ""),
        (states("abs,arg", "{mag},{deg}°"), ""),
        (states("gamma", "{mag}∠{deg}°"), ""),
        (states("Return Loss (dB),Phase (deg)", "{loss},{deg}"), ""),
        (states("VSWR,Angle [deg]", "{swr},{deg}"), ""),
        (states("I,Q", "{re},{im}"), ""),
        (states(",0", "{n},({re}{im:+}j)"), ""),
        (states("re,im,mag,phase,R,X", "{re},{im},{mag},{rad},{r},{x}"), ""),
        (states("# Z0 = 22+195j\nR,X", "{r},{x}", 22 + 195j), ""),
        (states("# Z0 = 1\nr,x", "{r},{x}", 1), ""),
        (states("gamma,theta", "{mag},{deg}"), "'theta' goes beyond 2π, and was taken in degrees"),
        (states("r,θ", "{mag},{deg}"), "taken in degrees"),
        (states("R,X", "{r},{x}"), "against 50 Ω"),
        (states("Real,Imag\nOhm,Ohm", "{r},{x}"), "against 50 Ω"),
        (states("Z (Ω)", "{r}{x:+}j"), "against 50 Ω"),
        (states("|Z| (ohm),phase (deg)", "{z},{zdeg}"), "against 50 Ω"),
        (states("re,im,P (dBm)", "{re},{im},{db}"), "'P (dBm)' is not one that bstag knows"),
        (states("f (MHz),re,im", "91{n},{re},{im}"), "'f (MHz)' varies"),
    ],
    ids=lambda value: value.partition("\n")[0][:30],
)
def test_states_as_instruments_export_them(text, warning):
    with collected_notes() as notes:
        gamma, probabilities = parse_gamma_csv(text, "a.csv")
    assert gamma == pytest.approx(GAMMA) and probabilities is None
    assert [warning in note for note in notes] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["Probability (%)", "P(x)", "p_k", "π", "pmf", "prior", "percent"])
@pytest.mark.parametrize("cell", ["{p}", "{pct}", "{pct} %"])
def test_probabilities_under_any_name(name, cell):
    probabilities = parse_gamma_csv(states(f"re,im,{name}", "{re},{im}," + cell), "a.csv")[1]
    assert probabilities == pytest.approx([0.2, 0.3, 0.5])


def test_a_warning_that_nobody_collects_goes_to_python():
    with pytest.warns(InputWarning, match="'count' was taken for the probabilities"):
        assert parse_gamma_csv("re,im,count\n1,0,3\n-1,0,1", "a.csv")[1].tolist() == [0.75, 0.25]


def test_an_open_circuit_and_a_matched_load():
    assert parse_gamma_csv("# Z0 = 50\nR,X\ninf,0\n50,0", "a.csv")[0].tolist() == [1, 0]
    assert parse_gamma_csv("dB,deg\n0,0\n-inf,0", "a.csv")[0].tolist() == [1, 0]


def test_the_shared_cases(shared):
    with collected_notes():
        gamma, _ = read_gamma_csv(shared / "cases" / "gamma_theta.csv")
    assert gamma == pytest.approx([0.9, -0.9])
    _, probabilities = read_gamma_csv(shared / "cases" / "gamma_probability_percent.csv")
    assert probabilities.tolist() == [0.1, 0.9]


def test_row_limit():
    with pytest.raises(InputError, match="1,000,000 rows"):
        parse_gamma_csv("1,0\n" * (MAX_ROWS + 1000), "a.csv")


def test_written_numbers_read_back_exactly(tmp_path):
    gamma = np.exp(1j * np.arange(9))
    write_csv(tmp_path / "a.csv", {"gamma_re": gamma.real, "gamma_im": gamma.imag})
    assert np.array_equal(read_gamma_csv(tmp_path / "a.csv")[0], gamma)


def test_text_never_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", {"=h": ["=1+1", " @a", "a;-1", 'b,"c\n+d', -1.5, None]})
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == ["'=h", "'=1+1", "' @a", "a;'-1", 'b,"c +d', "-1.5", ""]


PIECES = ["gamma_re", "gamma_im", "gamma", "p", *',;\t \n"#%j-.', "1", "0.5", "1e999", "nan"]


@settings(max_examples=200)
@given(st.sampled_from(["", CLEAN, "gamma\n"]), st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_text_gives_a_table_or_a_message(start, pieces):
    with contextlib.suppress(InputError), collected_notes():
        gamma, probabilities = parse_gamma_csv(start + "".join(pieces), "a.csv")
        assert gamma.size and np.isfinite(gamma).all()
        assert probabilities is None or probabilities.sum() == pytest.approx(1)


def test_only_what_rounding_took_beyond_the_circle_is_put_back():
    gamma, _ = parse_gamma_csv("gamma_re,gamma_im\n0.924,0.383\n1.007,0\n0.5,0.5\n", "a.csv")
    assert abs(gamma[0]) == pytest.approx(1, abs=1e-12)
    assert gamma[1:].tolist() == [1.007, 0.5 + 0.5j]
