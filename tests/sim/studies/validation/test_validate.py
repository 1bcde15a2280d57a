import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from bstag import NoTagFoundError
from bstag.capacity import loads
from sim import validate
from sim.experiment import run as experiment
from sim.report import build_page, write_report
from sim.scenario import load_scenario
from sim.studies.validation import ValidationResult, circuits, link, running
from sim.studies.validation.ledger import Ledger

FIXTURE = Path(__file__).parents[3] / "fixtures/v1/validation"
OFFLINE = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def saved_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "<b>bench & $1"
    folder.mkdir()
    experiment.measure(load_scenario("ideal", {"symbols": 10_000, "channel.snr_db": 12})).save(
        folder
    )
    return folder


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("sim.api.validating.write_report", lambda result, folder: folder)


def test_the_capacities_pass_and_the_report_loads_offline(cli, saved_run, need):
    outcome = cli("validate", "--only", "Capacity", "--add", saved_run, "--out", "v", "--json")
    assert (outcome.code, outcome.json["passed"]) == (0, True)
    with Path("v/checks.csv").open(encoding="utf-8-sig") as table:
        assert len(list(csv.DictReader(table))) == len(outcome.json["checks"]) > 20
    assert saved_run.name in Path("v/figures/capacity.csv").read_text("utf-8")

    requests, errors = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=OFFLINE)
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(Path("v/report.html").resolve().as_uri())
        text = page.inner_text("body")
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert not errors
    assert all(url.startswith(("file:", "data:")) for url in requests)
    assert drawn == [True] * 5
    for words in ("checks passed", "partial run", "published capacity is low", saved_run.name):
        assert words in text


def test_a_wrong_noise_variance_fails_the_command(cli, monkeypatch, undrawn):
    right = loads._solution
    monkeypatch.setattr(loads, "_solution", lambda dimension, snr_db: right(dimension, snr_db - 1))
    outcome = cli("validate", "--only", "capacity", "--out", "v", "--json")
    assert (outcome.code, outcome.json["passed"]) == (1, False)
    assert "failed: Passive load: the independent table" in outcome.err
    page = build_page(ValidationResult.load("v").to_json())
    assert page.failed
    assert "Passive load: the paper's curve" in page.conclusion


def test_the_rest_of_the_theory_passes_and_can_be_drawn():
    result = validate(["distributions", "regions,alphabets", "ambient"])
    assert not result.failures
    figures = build_page(json.loads(json.dumps(result.to_json(), allow_nan=False))).figures
    assert {"ring-radius", "optimal-inputs", "regions", "apsk64", "ergodic"} <= set(figures)


def test_circuits_are_designed_measured_and_drawn(monkeypatch):
    """With the cheapest of the designs; the command itself makes them all."""
    design = circuits.circuit.design_tag

    def small(topology, switches, snr_db, *, resistors, effort, seed):
        if effort < 0.5:
            return replace(fresh, rate_bits=0.5 * switches)
        return design(topology, switches, snr_db, resistors=resistors, effort=effort, seed=seed)

    fresh = design("bank", 1, effort=0.1)
    monkeypatch.setattr(circuits.circuit, "design_tag", small)
    monkeypatch.setattr(
        circuits, "_CIRCUITS", [c for c in circuits._CIRCUITS if c.label == "Bank, 5 C"]
    )
    monkeypatch.setitem(running.GROUPS, "link", running._Group(lambda ledger: None, 1))
    result = validate("circuits,link")
    assert not result.failures
    (measured,) = result.measurements
    assert measured.rate_bits == pytest.approx(
        result.plots["designs"]["Bank, 5 C"]["rate_bits"][0], abs=0.04
    )
    figures = build_page(result.to_json()).figures
    assert "Measured: Bank, 5 C" in figures["circuits"].data
    assert "measured" in figures


def test_a_receiver_that_loses_bits_or_the_tag_fails(monkeypatch, saved_run):
    good = experiment.LinkResult.load(saved_run)
    narrow = (good.rate_bits - 0.02, good.rate_bits + 0.02)

    def faulty(scenario):
        if scenario.channel.snr_db < 0:
            raise NoTagFoundError("no tag found")
        return good.model_copy(update={"receiver_loss_bits": 0.3, "rate_ci_bits": narrow})

    monkeypatch.setattr(experiment, "measure", faulty)
    ledger = Ledger(measuring=True, group="link")
    link.measure(ledger, "X", "ideal", {}, (-5, 12))
    failed = [(check.name, check.error) for check in ledger.checks if not check.passed]
    assert failed == [("X at -5 dB", "no tag found"), ("X: loss at the true SNR", None)]


def test_a_wide_interval_does_not_excuse_a_wrong_rate(monkeypatch, saved_run):
    lost = {"rate_bits": 0.0, "rate_ci_bits": (0.0, 4.0), "receiver_loss_bits": 3.3}
    result = experiment.LinkResult.load(saved_run).model_copy(update=lost)
    monkeypatch.setattr(experiment, "measure", lambda scenario: result)
    ledger = Ledger(measuring=True, group="link")
    link.measure(ledger, "X", "ideal", {}, (12,))
    assert [check.name for check in ledger.checks if not check.passed] == [
        "X: width of the interval"
    ]


def test_an_added_rate_above_capacity_fails(saved_run, tmp_path):
    data = json.loads((saved_run / "result.json").read_text("utf-8"))
    data |= {"rate_bits": 3.6, "rate_ci_bits": [3.59, 3.61], "capacity_bits": 9}
    (tmp_path / "result.json").write_text(json.dumps(data))
    result = validate("ambient", add=[saved_run, tmp_path])
    assert [check.name for check in result.failures] == [f"{tmp_path.name}: below capacity"]


def test_a_group_that_stops_is_a_failed_check(monkeypatch):
    def broken(ledger):
        raise ZeroDivisionError("gone")

    monkeypatch.setitem(running.GROUPS, "regions", running._Group(broken, 1))
    result = validate("regions")
    assert [check.error for check in result.failures] == ["ZeroDivisionError: gone"]
    assert build_page(result.to_json()).failed


@pytest.mark.parametrize(
    ("value", "relation", "passed"),
    [
        ([1, 1.05], "equal", True),
        ([1, 0.8], "equal", False),
        ([5, 0.95], "at least", True),
        ([5, 0.8], "at least", False),
        ([-5, 1.2], "at most", False),
        ([1, np.nan], "at most", False),
        ([], "equal", False),
    ],
)
def test_one_bad_point_fails_a_curve(value, relation, passed):
    ledger = Ledger()
    ledger.check("curve", value, relation, 1, 0.1)
    assert ledger.checks[0].passed is passed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--only", "capacty"], "Did you mean capacity"), (["--add", "absent"], "does not exist")],
)
def test_mistakes_are_refused_before_anything_is_written(cli, arguments, words):
    outcome = cli("validate", *arguments)
    assert outcome.code == 1
    assert words in outcome.err
    assert not Path("results").exists()


def test_the_packaged_references_are_the_shared_ones(shared):
    packaged = Path(running.__file__).parent / "reference"
    tables = sorted(packaged.glob("*.csv"))
    assert len(tables) == 3
    assert all(t.read_text() == (shared / "reference" / t.name).read_text() for t in tables)


def test_a_stored_validation_of_version_1_is_drawn(tmp_path):
    shutil.copy(FIXTURE / "result.json", tmp_path)
    result = ValidationResult.load(tmp_path)
    assert "Restricted loads" in write_report(result.to_json(), tmp_path).read_text("utf-8")
