import contextlib
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bstag.errors import InputError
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
        ("gamma,phase\n1,90", "cannot tell"),
        ("0,5\n0,25", "ambiguous"),
        ("0,0.3,0.4\n1,-1,0", "ambiguous"),
        (CLEAN.replace("0.75", "0.5"), "sum to 0.75"),
        (CLEAN.replace("0.25", "-0.25"), "outside"),
    ],
)
def test_unclear_tables_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_gamma_csv(text, "a.csv")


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
    with contextlib.suppress(InputError):
        gamma, probabilities = parse_gamma_csv(start + "".join(pieces), "a.csv")
        assert gamma.size and np.isfinite(gamma).all()
        assert probabilities is None or probabilities.sum() == pytest.approx(1)


def test_only_what_rounding_took_beyond_the_circle_is_put_back():
    gamma, _ = parse_gamma_csv("gamma_re,gamma_im\n0.924,0.383\n1.007,0\n0.5,0.5\n", "a.csv")
    assert abs(gamma[0]) == pytest.approx(1, abs=1e-12)
    assert gamma[1:].tolist() == [1.007, 0.5 + 0.5j]
