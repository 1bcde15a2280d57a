import csv
import json
from pathlib import Path

import numpy as np
import pytest

from bstag.circuit import Tag, load_tag
from bstag.files.tables import read_gamma_csv
from sim.report import build_page
from sim.studies.design.result import DesignResult, tag_result, tag_warnings

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1"
NAME = "<script>=1+1 $x^$"


def gamma_of(data, key="gamma"):
    return np.array(data[key]) @ [1, 1j]


def test_a_design_gives_files_that_the_other_commands_take(cli):
    arguments = ["design", "--topology", "Series", "--switches", 3, "--snr-db", 10, "--out", "d"]
    arguments += ["--part", "inductor_q=30", "--effort", 0.05, "--trials", 20, "--name", NAME]
    design = cli(*arguments, "--json").json
    assert design["spread"]["p5_bits"] < design["rate_bits"] < design["capacity_bits"]
    assert cli("tag", design["tag_file"], "--json").json["gamma"] == design["gamma"]
    rate = cli("rate", design["tag_file"], "--snr-db", 10, "--json").json
    assert rate["rate_bits"] == pytest.approx(design["rate_bits"], abs=1e-9)

    gamma, probabilities = read_gamma_csv(design["states_file"])
    assert gamma == pytest.approx(gamma_of(design))
    assert probabilities == pytest.approx(design["probabilities"])
    parts = list(csv.DictReader(Path(design["parts_file"]).read_text("utf-8").splitlines()))
    assert [row["pin"] for row in parts if "switch" in row["part"]] == ["0", "1", "2"]
    assert "<svg" in Path(design["schematic_file"]).read_text("utf-8")
    html = Path(design["report_file"]).read_text("utf-8")
    assert "&lt;script&gt;=1+1" in html
    assert NAME not in html
    assert DesignResult.load("d").scenario["parts"]["inductor_q"] == 30

    again = cli(*arguments)
    assert (again.code, again.out) == (1, "")
    assert "--overwrite" in again.err


def test_measured_states_refer_to_the_antenna(cli):
    Path("s2.s1p").write_text("# MHz S RI R 50\n900 -1 0\n930 -1 0\n")
    Path("s10.s1p").write_text("# MHz Z RI R 50\n900 0.4 -2\n930 0.4 -2\n")
    files = ["tag", "s10.s1p", "s2.s1p", "--frequency", "915MHz"]
    done = cli(*files, "--antenna", "20 + j100 Ω", "--save", "t.toml", "--json")
    assert gamma_of(done.json) == pytest.approx([0, -(20 - 100j) / (20 + 100j)])
    assert "order" in done.err
    assert load_tag("t.toml").constellation().gamma == pytest.approx(gamma_of(done.json))
    assert "files' 50 Ω" in cli(*files).err
    assert "exists" in cli(*files, "--save", "t.toml").err


def test_a_tag_at_other_frequencies(cli):
    band = cli("tag", "dipole-915", "--band", "902MHz:928MHz:3", "--json").json
    assert band["band_hz"] == [902e6, 915e6, 928e6]
    moved = cli("tag", "dipole-915", "--frequency", "928 MHz", "--json").json
    assert gamma_of(moved) == pytest.approx(gamma_of(band, "band_gamma")[2])
    assert "and 248 more" in cli("tag", "dipole-915").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tag", "absent.toml"], "does not exist"),
        (["tag", "a.toml", "b.toml"], "one tag file"),
        (["tag", "dipole-915", "--band", "1GHz"], "--band like"),
        (["tag", "dipole-915", "--frequency", "915"], "unit"),
        (["design", "--switches", 99], "switches"),
        (["design", "--part", "series"], "no value"),
        (["design", "--bandwidth", "1MHz"], "--real"),
        (["design", "--pcb", "--frequency", "6GHz"], "no switch for 6 GHz"),
        (["design", "--catalogue", "absent.toml"], "does not exist"),
        (["design", "--noise", "absent"], "does not exist"),
        (["design", "--antenna", "coil:1uH:20"], "--frequency"),
    ],
)
def test_a_mistake_gives_one_message_and_no_files(cli, arguments, message):
    done = cli(*arguments, "--json")
    assert (done.code, done.out) == (1, "")
    assert message in done.err
    assert not list(Path().iterdir())


def test_the_stored_result_draws_its_report():
    page = build_page(DesignResult.load(FIXTURES / "design").to_json())
    assert list(page.figures) == ["states", "rate", "schematic", "band", "spread", "switching"]
    labels = [text.get_text() for text in page.figures["schematic"].drawing.texts]
    parts = page.figures["schematic"].data["Parts"]
    for name, value, pin in zip(parts["designator"], parts["value"], parts["pin"], strict=True):
        assert {f"{name}\n{value}", f"{name}\npin {pin}", f"{name}, pin {pin}", name} & set(labels)


def test_a_tag_without_a_circuit_has_a_report_too():
    tag = Tag.from_dict({"frequency_hz": 1e9, "gamma": ["1", "-1+0i"]})
    page = build_page(tag_result(tag, 30).to_json())
    assert list(page.figures) == ["states", "rate"]
    assert "1.000 bit per symbol" in page.conclusion


def test_a_design_says_that_its_parts_are_ideal(cli):
    done = cli("design", "--topology", "bank", "--switches", 2, "--effort", 0.05, "--out", "d")
    assert "ideal: no loss" in done.out and "--pcb" in done.err
    assert "Its parts and switches are ideal." in Path("d/report.html").read_text("utf-8")
    models = [
        cli("tag", name, "--json").json["parts_model"] for name in ("bank-ideal", "dipole-915")
    ]
    assert models == ["ideal", "lossy"]


def test_a_board_for_the_noise_of_an_earlier_result(cli):
    covariance = [[0.05, 0.0], [0.0, 0.002]]
    Path("run").mkdir()
    stored = {"format_version": 1, "kind": "link", "noise": {"covariance": covariance}}
    Path("run/result.json").write_text(json.dumps(stored))
    arguments = ["design", "--switches", 2, "--effort", 0.02, "--trials", 10, "--noise", "run"]
    design = cli(*arguments, "--pcb", "--balanced", "--name", NAME, "--out", "d", "--json").json
    assert design["warnings"] == []
    assert (design["parts_model"], design["board"]["feed"]) == ("board", "balun")
    assert design["noise"]["covariance"] == pytest.approx(np.array(covariance))
    assert (
        design["noise"]["circular_design_rate_bits"]
        <= design["rate_bits"]
        < design["capacity_bits"]
    )
    assert design["spread"]["p5_bits"] > design["noise"]["circular_noise_rate_bits"]
    again = cli("tag", design["tag_file"], "--snr-db", 3, "--out", "again", "--json").json
    assert again["gamma"] == design["gamma"]
    assert again["spread"]["p5_bits"] < again["rate_bits"] < again["spread"]["p95_bits"] < 1.5

    parts = list(csv.DictReader(Path(design["parts_file"]).read_text("utf-8").splitlines()))
    assert len(parts) == design["board"]["parts"]
    assert all(row["part_number"] for row in parts)
    assert Path(design["pcb_file"]).is_file()
    html = Path(design["report_file"]).read_text("utf-8")
    assert NAME not in html
    for text in ("figures/board.svg", "BAR6502V", "assumed:", "--balanced", "for circular noise"):
        assert text in html


def test_a_value_that_is_not_sold_is_named():
    tag = load_tag("board-915")
    odd = tag.ladder[0].model_copy(update={"capacitance_f": 2.55e-12})
    (warning,) = tag_warnings(tag.replace(ladder=(odd, *tag.ladder[1:])))
    assert "C1 (2.55 pF)" in warning
