"""``bstag virtual-bench`` as a process: its start, its end, and deaths in mid-capture."""

import os
import signal
import time
from pathlib import Path

import pytest

from bstag.errors import DeviceError
from receiver.sources import open_recording
from sim.bench import record
from sim.experiment.capture import score
from sim.results.capture import Experiment
from sim.scenario import load_scenario
from sim.transmission.sending import prepare


def emulator_of(process):
    (child,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return int(child)


def ends(pid):
    for _ in range(200):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z":
                return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("victim", ["pluto", "board"])
def test_a_killed_emulator_gives_an_error_and_keeps_the_samples(avr_tools, serve, tmp_path, victim):
    process, uri, port = serve("--set", "tag.alphabet=psk4")
    emulator = emulator_of(process)
    scenario = load_scenario("pluto-board", {"tag.alphabet": "psk4"})

    def kill_after_the_first_burst(done):
        if done > 0.25:
            os.kill(process.pid if victim == "pluto" else emulator, signal.SIGKILL)

    with pytest.raises(DeviceError, match="samples so far are in") as caught:
        record(
            scenario,
            prepare(scenario),
            uri=uri,
            port=port,
            path_stem=tmp_path / "capture",
            progress=kill_after_the_first_burst,
        )
    assert ("could not be switched off" in str(caught.value)) == (victim == "pluto")
    assert ends(emulator)
    assert process.wait(30) != 0
    assert ("emulator has died" in process.stderr.read()) == (victim == "board")

    recording = open_recording(tmp_path / "capture.sigmf-meta")
    result = score(recording, Experiment.from_metadata(recording.metadata))
    assert result.symbols_scored > 6000
    assert result.rate_bits > 1.99


def test_without_the_avr_tools_it_still_serves_the_pluto(serve, cli, tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    process, uri, port = serve("--set", "tag.alphabet=psk4", env=environment)
    assert port is None
    assert cli("doctor", "--uri", uri).code == 0
    process.terminate()
    assert "apt install gcc-avr" in process.communicate(timeout=30)[1]
