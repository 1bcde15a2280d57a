"""``bstag sweep`` on the real link: in worker processes, killed, and on a Dask cluster."""

import json
import shlex
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from bstag.errors import DeviceError
from sim import run
from sim.scenario import load_scenario
from sim.studies.sweep import SweepResult, cluster
from sim.studies.sweep.journal import Journal
from sim.studies.sweep.plan import plan_sweep
from sim.sweep import sweep
from sim.virtual import VirtualBench

OVER = {"channel.snr_db": "0:20:5", "seed": "1:3"}
LINK_KEYS = {"source", "snr_db", "rate_bits", "rate_ci_bits", "net_rate_bits", "warnings"}
LINK_KEYS |= {"constellation_rate_bits", "capacity_bits", "true_snr_db", "receiver_loss_bits"}


@pytest.fixture(scope="module")
def scenario_file(tmp_path_factory):
    """A scenario that needs a second file."""
    folder = tmp_path_factory.mktemp("scenario")
    (folder / "states.csv").write_text("gamma_re,gamma_im\n1,0\n0,1\n-1,0\n0,-1\n0,0\n")
    (folder / "mine.toml").write_text(
        'symbols = 8192\n[tag]\nalphabet = "states.csv"\n[radio]\nsamples_per_symbol = 8\n'
    )
    return folder / "mine.toml"


@pytest.fixture(scope="module")
def expected(scenario_file):
    """The points from one worker, in this process."""
    return sweep(scenario_file, OVER, workers=1).to_json()["points"]


def test_a_point_is_what_run_gives(scenario_file, expected):
    link = run(load_scenario(scenario_file, {"channel.snr_db": 10, "seed": 2})).to_json()
    assert expected[7]["settings"] == {"channel.snr_db": 10, "seed": 2}
    for key in LINK_KEYS - {"source", "warnings"}:
        assert expected[7][key] == pytest.approx(link[key], abs=1e-9)
    assert all(point.keys() >= LINK_KEYS for point in expected)
    assert max(len(json.dumps(point)) for point in expected) < 2500


def test_a_killed_sweep_goes_on_with_the_same_command(cli, tmp_path, scenario_file, expected):
    words = ["sweep", str(scenario_file), "--json"]
    words += [word for key, values in OVER.items() for word in ("--over", f"{key}={values}")]
    journal = tmp_path / "results/mine-sweep/points.jsonl"
    command = [sys.executable, "-m", "sim", *words, "--workers", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        try:
            while not (journal.exists() and journal.read_bytes().count(b"\n") >= 3):
                assert first.poll() is None
                time.sleep(0.002)
            workers = psutil.Process(first.pid).children()
        finally:
            first.kill()
    assert len(workers) >= 2
    assert_all_end(workers)
    before = journal.read_bytes()
    assert before.count(b"\n") < len(expected)

    second = cli(*words, "--workers", "1")
    assert second.code == 0
    assert "resuming" in second.err
    assert second.json["points"] == expected
    assert journal.read_bytes().startswith(before)
    assert journal.read_bytes().count(b"\n") == len(expected)
    assert [folder.name for folder in (tmp_path / "results").iterdir()] == ["mine-sweep"]


def assert_all_end(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(running, processes)):
        assert time.monotonic() < deadline, "workers outlived their sweep"
        time.sleep(0.05)


def test_the_stored_command_gives_the_points_again(cli, monkeypatch):
    monkeypatch.setattr("sim.api.sweeping.write_report", lambda *_: None)
    over = ["--over", "tag.alphabet=psk4,qam16", "--workers", 1]
    first = cli("sweep", "ideal", *over, "--symbols", 5000, "--snr-db", 9, "--out", "a")
    assert (first.code, "qam16" in first.out) == (0, True)
    stored = json.loads(Path("a/result.json").read_text())
    monkeypatch.chdir("a")
    again = cli(*shlex.split(stored["command"])[1:], "--workers", 1, "--json")
    assert again.json["points"] == stored["points"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--over"),
        (["--over", "channel.snr_db"], "KEY=VALUES"),
        (["--over", "channel.snr_db=high,low"], "not a number"),
        (["--over", "seed=1", "--over", "SEED=2"], "twice"),
    ],
)
def test_a_mistake_gives_a_message_and_no_folder(cli, words, message):
    outcome = cli("sweep", "ideal", *words)
    assert (outcome.code, message in outcome.err) == (1, True)
    assert not Path("results").exists()


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(
    tmp_path, scenario_file, expected, monkeypatch
):
    with ExitStack() as stack:

        def start(*scheduler):
            command = [sys.executable, Path(__file__).with_name("dask_node.py"), *scheduler]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            node = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **pipes))
            stack.callback(node.kill)
            return node

        scheduler = start()
        address = scheduler.stdout.readline().strip()
        workers = [start(address), start(address)]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)

        # The workers cannot find the file: its name is relative, and they run elsewhere.
        monkeypatch.chdir(scenario_file.parent)
        done_at_kill = []

        def kill_a_worker(fraction):
            if not done_at_kill:
                done_at_kill.append(fraction)
                workers[0].kill()

        result = sweep("mine.toml", OVER, scheduler=address, progress=kill_a_worker)
        assert result.to_json()["points"] == expected
        assert done_at_kill[0] < 0.5
        assert (workers[0].wait() != 0, workers[1].poll()) == (True, None)

        with monkeypatch.context() as patch, pytest.raises(DeviceError, match="install bstag 9"):
            patch.setattr(cluster, "VERSION", "9")
            sweep("mine.toml", OVER, scheduler=address)


def test_an_absent_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        outcome = cli("sweep", "ideal", "--over", "seed=1,2", "--scheduler", address)
    assert (outcome.code, f"no Dask scheduler answers at {address}" in outcome.err) == (1, True)


def test_a_bench_sweep_follows_the_tx_gain_and_keeps_each_capture(cli, libiio, monkeypatch):
    monkeypatch.setattr("sim.api.sweeping.write_report", lambda *_: None)
    with VirtualBench(load_scenario("pluto-loopback")) as bench:
        words = ["--over", "bench.tx_gain_db=-66,-60", "--symbols", 8192, "--uri", bench.uri]
        outcome = cli("sweep", "pluto-loopback", *words, "--snr-db", 50, "--out", "out", "--json")
    assert outcome.code == 0, outcome.err
    weak, strong = outcome.json["points"]
    assert strong["snr_db"] - weak["snr_db"] == pytest.approx(6, abs=1)
    assert weak["source"] == "virtual-bench"
    assert all(Path("out", p["folder"], "capture.sigmf-data").exists() for p in (weak, strong))


def test_a_version_1_folder_opens():
    folder = Path(__file__).parents[3] / "fixtures/v1/sweep"
    stored = SweepResult.load(folder)
    assert stored.columns()["channel.snr_db"] == [-40, -40, 0, 0, 10, 10]
    assert stored.failed_points == 2
    plan = plan_sweep(load_scenario("ideal"), stored.over)
    journal = Journal(folder, replace(plan, fingerprint=stored.fingerprint))
    assert journal.points[5]["rate_bits"] == stored.points[5].rate_bits
