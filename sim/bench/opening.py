"""Opening the devices that a scenario needs."""

from collections.abc import Iterator
from contextlib import contextmanager

from bstag.errors import InputError
from firmware_if import Board
from receiver.sources.pluto import Pluto
from receiver.sources.pluto.library import check_uri
from sim.bench.loopback import Loopback
from sim.bench.rig import Rig, check_scenario
from sim.bench.switched import SwitchedTag
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


@contextmanager
def open_rig(
    scenario: Scenario, transmission: Transmission, uri: str | None, port: str | None
) -> Iterator[Rig]:
    """The scenario's bench. On every way out the transmitter goes off, then the board stops."""
    if not scenario.on_bench:
        raise InputError(f"{scenario.name} is a simulation. Choose pluto-board or pluto-loopback.")
    check_scenario(scenario)
    check_uri(uri)
    if scenario.rig_name == "pluto-loopback":
        with Pluto(uri, scenario.bench.attenuation_db) as pluto:
            yield Loopback(scenario, transmission, pluto)
        return
    if not port:
        raise InputError(
            "pluto-board needs the switch board. Give its serial port with --port, or run "
            "pluto-loopback, which needs none."
        )
    with Board(port) as board:
        with Pluto(uri, scenario.bench.attenuation_db) as pluto:
            yield SwitchedTag(scenario, transmission, pluto, board)
        board.stop()
