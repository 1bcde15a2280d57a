"""``bstag doctor`` and ``bstag monitor``."""

import socket

import pytest
from rich.console import Console

from sim.bench.monitor import watch
from sim.bench.opening import open_bench
from sim.cli.commands.monitor import _scatter, _screen
from sim.scenario import load_scenario
from sim.transmission.sending import prepare
from sim.virtual import VirtualBench
from sim.virtual.context import TX_LO

pytestmark = pytest.mark.usefixtures("libiio")


def statuses(outcome):
    return {check["name"]: check["status"] for check in outcome.json["checks"]}


def test_doctor_passes_a_sound_bench_and_silences_it(bench, cli):
    outcome = cli("doctor", "--uri", bench.uri, "--port", bench.port, "--json")
    assert (outcome.code, outcome.json["passed"]) == (0, True)
    assert statuses(outcome) == dict.fromkeys(
        ["libiio", "pluto", "stream", "second channel", "board", "emulator"], "ok"
    )
    assert bench.radio.chip.number(TX_LO, "powerdown") == 1


@pytest.mark.parametrize(("channels", "said"), [(1, "mode 2r2t"), (2, "Enabled.")])
def test_doctor_sends_nothing_and_tells_of_the_second_channel(cli, channels, said):
    with VirtualBench(load_scenario("pluto-loopback", {"radio.antennas": channels})) as bench:
        outcome = cli("doctor", "--uri", bench.uri, "--json")
    assert outcome.json["passed"]
    assert any(said in check["detail"] for check in outcome.json["checks"])
    assert bench.radio.chip.emissions == []
    assert bench.radio.chip.sample_rate_hz == 30.72e6  # as it was found


def test_doctor_looks_for_nothing(cli):
    found = statuses(cli("doctor", "--json"))
    assert found["pluto"] == found["board"] == "skipped"


def test_doctor_names_each_fault_with_its_remedy(cli, tmp_path):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{reserved.getsockname()[1]}"
        outcome = cli("doctor", "--uri", uri, "--port", tmp_path / "absent")
    text = " ".join(outcome.out.split())
    assert outcome.code == 1
    assert "pluto failed no Pluto answers" in text
    assert "Plug the board in" in text


def test_doctor_notices_overflows(cli):
    with VirtualBench(load_scenario("pluto-loopback"), overflow_every=10) as bench:
        assert statuses(cli("doctor", "--uri", bench.uri, "--json"))["stream"] == "failed"


@pytest.mark.parametrize(("with_board", "leakage_db"), [(True, 30), (False, 10)])
def test_monitor_reads_the_channel_back(bench, cli, with_board, leakage_db):
    reading = cli(
        "monitor", "--uri", bench.uri, *["--port", bench.port] * with_board, "--json"
    ).json
    assert reading["source"] == "virtual-bench"
    assert reading["snr_db"] == pytest.approx(20, abs=0.7)
    assert reading["leakage_db"] == pytest.approx(leakage_db, abs=0.5)
    assert reading["headroom_db"] == pytest.approx(7, abs=2.5)
    assert 4.7 < reading["rate_bits"] < 5.6
    assert bench.radio.chip.number(TX_LO, "powerdown") == 1


def test_monitor_outlasts_a_lost_tag_and_follows_the_level():
    scenario = load_scenario("pluto-loopback", {"tag.alphabet": "psk4"})
    with (
        VirtualBench(scenario) as bench,
        open_bench(scenario, prepare(scenario), bench.uri, None) as rig,
    ):
        readings = watch(rig)
        first = next(readings)
        rig.pluto.set_tx_gain(-20)
        rig.pluto.set_rx_gain(70)
        clipped, back = next(readings), next(readings)
        rig.pluto.set_tx_gain(-89)
        rig.pluto.set_rx_gain(0)
        lost = next(readings)
    assert (lost.snr_db, clipped.headroom_db) == (None, 0)
    assert back.snr_db == pytest.approx(first.snr_db, abs=0.3)
    assert back.rx_gain_db == pytest.approx(first.rx_gain_db + 10, abs=2)

    console = Console(width=80, record=True)
    for reading in (first, lost, clipped):
        console.print(_screen("bench", reading, first.snr_db))
    text = console.export_text()
    assert all(word in text for word in ("2.00 bit", "no tag", "clipping"))
    assert text.count("\n") <= 3 * 23


def test_the_plot_has_j_at_the_top_and_one_at_the_right():
    plain, marked = (_scatter(points).plain.split("\n") for points in ([], [0.5 + 0.5j, 9]))
    changed = [(r, c) for r in range(19) for c in range(38) if plain[r][c] != marked[r][c]]
    assert changed == [(5, 26)]
