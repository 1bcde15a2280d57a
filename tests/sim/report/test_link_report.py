import csv
import json

import numpy as np
import pytest

from sim import run
from sim.report import build_page, write_report
from sim.report.kit.html import render
from sim.scenario import load_scenario
from sim.studies.comparison import Comparison, Entry


@pytest.fixture(scope="module")
def link():
    settings = {"symbols": 8192, "channel.snr_db": 10, "tag.alphabet": "psk4"}
    return run(load_scenario("ideal", settings)).to_json()


def text_of(page):
    return render(page, {}, dict.fromkeys(page.figures, b""))


def test_the_rate_figure_has_the_exact_curves_and_the_measured_point(link, tmp_path):
    write_report(link | {"snr_db": 15.0, "constellation_rate_bits": 2.0}, tmp_path)
    with (tmp_path / "figures/rate.csv").open() as file:
        rows = {(row["series"], float(row["snr_db"])): row for row in csv.DictReader(file)}
    assert float(rows["Capacity curve", 20]["rate_bits"]) == pytest.approx(5.5795, abs=2e-3)
    # QPSK at 0 dB is two binary channels of 0.486 bit each.
    assert float(rows["Constellation curve", 0]["rate_bits"]) == pytest.approx(0.972, abs=5e-3)
    measured = [float(rows["Measured", 15][f"rate{end}_bits"]) for end in ("", "_low", "_high")]
    assert measured == [link["rate_bits"], *link["rate_ci_bits"]]
    assert {file.name for file in (tmp_path / "figures").iterdir()} == {
        f"{name}.{suffix}"
        for name in ("rate", "losses", "symbols", "spectrum")
        for suffix in ("svg", "pdf", "csv")
    }

    (tmp_path / "figures/mine.svg").touch()
    write_report(link | {"losses": [], "spectrum": None}, tmp_path)
    assert {file.stem for file in (tmp_path / "figures").iterdir()} == {"rate", "symbols", "mine"}


def test_the_page_gives_the_verdict_the_source_and_the_largest_loss(link):
    page = build_page(link)
    assert f"{link['rate_bits']:.2f} bit per symbol" in page.conclusion
    assert f"{100 * link['rate_bits'] / link['capacity_bits']:.1f} %" in page.conclusion
    assert "simulation" in page.origin
    html = text_of(page)
    assert "goes to the choice of constellation" in html
    assert link["losses"][0]["advice"] in html
    assert link["command"] in html
    assert "no physical hardware" in build_page(link | {"source": "virtual-bench"}).origin


def test_a_rate_above_capacity_is_doubted_unless_chance_explains_it(link):
    def page(excess_bits):
        rate = link["capacity_bits"] + excess_bits
        return build_page(link | {"rate_bits": rate, "rate_ci_bits": [rate - 0.01, rate + 0.01]})

    near, far = page(0.015), page(0.1)
    assert (near.warnings, "scatter" in near.conclusion) == ([], True)
    assert "above the capacity" in far.warnings[0]


def test_a_lost_file_leads_the_page_and_its_frames_are_named(link):
    lost = {"goodput_bits": 1.2, "frame_errors": 4, "failed_frames": [3, 4, 5, 9]}
    page = build_page(link | lost)
    assert page.failed
    assert page.conclusion.startswith("The file did not arrive whole: 4 frames failed.")
    assert "3–5, 9" in text_of(page)
    assert page.figures["rate"].data["Goodput"]["rate_bits"] == 1.2
    whole = build_page(link | {"goodput_bits": 1.7, "frame_errors": 0, "payload_file": "a.bin"})
    assert (whole.failed, "arrived intact" in whole.conclusion) == (False, True)


def test_under_fading_the_stored_curve_and_the_outage_are_drawn(link):
    fading = {
        "capacity_kind": "ergodic",
        "capacity_curve": [[snr_db, 2 + snr_db / 20] for snr_db in range(-20, 51, 5)],
        "constellation_rate_bits": 1.5,
        "outage_rate_bits": 0.7,
        "outage_capacity_bits": 0.9,
        "outage_probability": 0.05,
    }
    page = build_page(link | fading)
    assert "ergodic capacity" in page.conclusion
    assert "With 5 % outage it sustains 0.70 bit" in page.conclusion
    data = page.figures["rate"].data
    curve = data["Ergodic capacity curve"]
    assert curve["rate_bits"] == pytest.approx(2 + curve["snr_db"] / 20)
    assert "Constellation curve" not in data  # it would be that of a steady channel
    assert data["Outage capacity"]["rate_bits"] == 0.9


def test_a_magnitude_only_channel_is_held_to_a_real_capacity(link):
    figures = build_page(link | {"capacity_kind": "real"}).figures
    curve = figures["rate"].data["Real-channel capacity curve"]
    shannon_bits = 0.5 * np.log2(1 + 2 * 10 ** (curve["snr_db"] / 10))
    assert np.all((curve["rate_bits"] < shannon_bits) & (curve["rate_bits"] > shannon_bits - 1.1))
    assert "histogram" in figures


@pytest.fixture
def saved(link, tmp_path):
    """Two links that differ in one setting, in folders of one name."""
    other = json.loads(json.dumps(link)) | {"rate_bits": 2.5, "rate_ci_bits": [2.4, 2.6]}
    other["scenario"]["channel"]["leakage_db"] = 44
    for name, result in (("a", link), ("b", other)):
        (tmp_path / name / "run").mkdir(parents=True)
        (tmp_path / name / "run/result.json").write_text(json.dumps(result))


def test_report_compares_results_and_lists_what_differs(cli, saved, tmp_path):
    outcome = cli("report", "a/run", "b/run/result.json")
    assert outcome.out.startswith("“b/run” carries the most: 2.50 bit")
    page = build_page(json.loads((tmp_path / "results/comparison/result.json").read_text()))
    assert page.sections[-1].blocks[0].rows == [["channel.leakage_db", "—", "44 dB"]]
    assert list(page.figures["rate"].data["b/run"]["rate_bits"]) == [2.5]


def test_many_results_list_only_their_exceptions_and_a_recording_adds_none(link):
    entries = [Entry(kind="link", label="recording", rates=link)]
    for seed in (1, 1, 1, 1, 1, 2):
        scenario = link["scenario"] | {"seed": seed}
        entries.append(Entry(kind="link", label=f"n{len(entries)}", rates=link, scenario=scenario))
    page = build_page(Comparison(entries=entries).to_json())
    assert page.sections[-1].blocks[0].rows == [["seed", "1", "n6: 2"]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "does not exist"),
        (["a"], "give a folder in it"),
        (["a/run", "a/run"], "twice"),
        (["a/run", "b/run", "--label", "one"], "one label for each"),
        (["a/run", "b/run", "--out", "a/run", "--overwrite"], "one of the compared"),
        (["a/run", "--out", "b/run"], "earlier result"),
    ],
)
def test_report_names_a_mistake(cli, saved, words, message):
    outcome = cli("report", *words)
    assert (outcome.code, message in outcome.err) == (1, True)
