"""The bookkeeping of a sweep, with a stand-in for the link that costs nothing."""

import csv
import importlib
import multiprocessing
import sys

import pytest

from bstag.errors import BstagError, InputError
from sim.scenario import load_scenario
from sim.studies.sweep.journal import default_folder
from sim.studies.sweep.plan import plan_sweep
from sim.studies.sweep.running import run_plan

SNR = "channel.snr_db"
STAND_IN = """
import os

def measure(scenario):
    snr_db = scenario["channel"]["snr_db"]
    if snr_db == 13:
        os._exit(9)
    if snr_db < 0:
        return {"error": f"no tag found at {snr_db} dB"}
    return {"snr_db": snr_db, "rate_bits": snr_db / 4, "warnings": ["=1+1"] * (snr_db == 7)}
"""


class Interrupted(Exception):
    pass


@pytest.fixture
def run(tmp_path, monkeypatch):
    """run(plan, folder) sweeps; run.calls has the SNRs that its last call measured."""
    (tmp_path / "stand_in.py").write_text(STAND_IN)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    measure = importlib.import_module("stand_in").measure

    def run(plan, folder=None, stop_after=None, **options):
        def counted(scenario, *bench):
            if len(run.calls) == stop_after:
                raise Interrupted
            run.calls.append(scenario["channel"]["snr_db"])
            return measure(scenario)

        run.calls = []
        return run_plan(plan, folder, **{"workers": 1, "measure": counted, **options})

    run.measure = measure
    yield run
    del sys.modules["stand_in"]


def plan(values="1:4", scenario="ideal", **overrides):
    return plan_sweep(load_scenario(scenario, overrides), {SNR: values})


def test_points_come_in_order_with_the_last_setting_fastest(run):
    result = run(plan_sweep(load_scenario("ideal"), {SNR: "8,4", "Seed": "1,2"}))
    assert [(*point.settings.values(), point.rate_bits) for point in result.points] == [
        (8, 1, 2),
        (8, 2, 2),
        (4, 1, 1),
        (4, 2, 1),
    ]
    assert len(result.warnings) == 1
    assert result.warnings[0].startswith("seed made no difference")


def test_a_line_cut_short_costs_one_point(run, tmp_path):
    folder = tmp_path / "out"
    with pytest.raises(Interrupted):
        run(plan(), folder, stop_after=3)
    journal = folder / "points.jsonl"
    journal.write_bytes(journal.read_bytes()[:-9])
    assert run(plan(), folder).points == run(plan()).points
    run(plan(), folder)
    assert run.calls == []


def test_overwrite_resumes_an_unfinished_sweep_and_repeats_a_finished_one(run, tmp_path):
    with pytest.raises(Interrupted):
        run(plan(), tmp_path / "out", stop_after=3, overwrite=True)
    run(plan(), tmp_path / "out", overwrite=True)
    assert run.calls == [4]
    run(plan(), tmp_path / "out", overwrite=True)
    assert run.calls == [1, 2, 3, 4]


@pytest.mark.parametrize("change", ["setting", "file"])
def test_a_changed_scenario_never_reuses_points(run, tmp_path, change):
    states = tmp_path / "states.csv"
    states.write_text("gamma_re,gamma_im\n1,0\n-1,0\n")
    settings = {"tag.alphabet": str(states)}
    folder = default_folder(plan(**settings))
    with pytest.raises(Interrupted):
        run(plan(**settings), folder, stop_after=2)
    assert default_folder(plan(**settings)) == folder

    if change == "file":
        states.write_text("gamma_re,gamma_im\n1,0\n0,1\n")
    else:
        settings["seed"] = 2
    assert default_folder(plan(**settings)) != folder
    with pytest.raises(InputError, match="other settings"):
        run(plan(**settings), folder)
    run(plan(**settings), folder, overwrite=True)
    assert run.calls == [1, 2, 3, 4]


def test_another_result_is_not_overwritten(run, tmp_path):
    (tmp_path / "result.json").write_text("{}")
    with pytest.raises(InputError, match="earlier result"):
        run(plan(), tmp_path)


def test_failed_points_are_reported_and_tried_again(run, tmp_path):
    result = run(plan("-2,-1,7,1000"), tmp_path / "out")
    assert [point.rate_bits for point in result.points] == [None, None, 1.75, None]
    assert result.failed_points == 3
    assert "2 of 4 points failed, the first at channel.snr_db=-2: no tag" in result.warnings[0]
    assert "should be less than" in result.points[3].error
    with (tmp_path / "out/points.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["rate_bits"] for row in rows] == ["", "", "1.75", ""]
    assert (rows[0]["error"], rows[2]["warnings"]) == ("no tag found at -2.0 dB", "'=1+1")
    run(plan("-2,-1,7,1000"), tmp_path / "out")
    assert run.calls == [-2, -1]


def test_a_sweep_in_which_every_point_fails_is_an_error(run):
    with pytest.raises(BstagError, match=r"every point failed.*no tag found"):
        run(plan("-2,-1"))


def test_a_point_that_kills_its_worker_fails_alone(run):
    result = run(plan("11:16"), workers=2, measure=run.measure)
    assert [point.error is not None for point in result.points] == [0, 0, 1, 0, 0, 0]
    assert "died" in result.points[2].error
    assert multiprocessing.active_children() == []


def test_a_bench_sweep_runs_here_and_is_measured_anew_once_finished(run):
    bench = plan_sweep(load_scenario("ideal", {"link": "pluto-loopback"}), {SNR: "1:3"})
    with pytest.raises(InputError, match="one point at a time"):
        run(bench, workers=None, scheduler="tcp://127.0.0.1:1")
    folder = default_folder(bench)
    run(bench, folder, workers=2)
    assert run.calls == [1, 2, 3]
    assert default_folder(bench) != folder
