"""What every rig must do. The bench's rigs run on the emulators."""

from contextlib import ExitStack

import pytest

from bstag.errors import InputError
from receiver.sources import open_recording
from sim import VirtualBench, load_scenario
from sim.experiment.capture import score_capture
from sim.rigs import RIGS, Capture, rig_for
from sim.transmission.sending import prepare

SOURCES = {"model": "simulation", "pluto-loopback": "virtual-bench", "pluto-board": "virtual-bench"}


@pytest.mark.parametrize("name", RIGS)
def test_a_capture_holds_what_was_sent_and_its_recording_is_the_same(name, request, tmp_path):
    settings = {"symbols": 7168, "tag.alphabet": "psk4"} if name != "pluto-board" else {}
    scenario = load_scenario("bistatic" if name == "model" else name, {"symbols": 7168, **settings})
    assert scenario.rig_name == name
    sent, done = prepare(scenario), []
    with ExitStack() as stack:
        addresses = ()
        if scenario.on_bench:
            for tools in ("libiio", "avr_tools"):
                request.getfixturevalue(tools)
            bench = stack.enter_context(VirtualBench(scenario))
            addresses = bench.uri, bench.port
        capture = rig_for(scenario, *addresses).capture(scenario, sent, tmp_path / "c", done.append)
    assert done == sorted(done) and done[-1] == pytest.approx(1)
    assert capture.experiment.source == SOURCES[name]
    result = score_capture(capture)
    assert result.symbols_scored > 0.8 * 7168
    assert result.rate_bits == pytest.approx(result.constellation_rate_bits, abs=0.15)
    assert score_capture(Capture.of(open_recording(capture.path))) == result


@pytest.mark.parametrize("name", RIGS)
def test_addresses_go_with_devices_and_are_never_guessed(name, tmp_path):
    scenario = load_scenario("pluto-board", {"rig": name, "symbols": 7168})
    assert (scenario.link, scenario.rig_name) == ("carrier", name)
    uri = None if scenario.on_bench else "ip:127.0.0.1:1"
    with pytest.raises(InputError, match=r"--uri|uses no device"):
        rig_for(scenario, uri).capture(scenario, prepare(scenario), tmp_path / "c")
