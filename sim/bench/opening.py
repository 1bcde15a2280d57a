"""Opening the devices that a scenario needs. On every way out the transmitter goes off."""

from collections.abc import Iterator
from contextlib import contextmanager

from bstag.errors import InputError
from firmware_if import Board
from receiver.sources.pluto import Pluto
from receiver.sources.pluto.library import check_uri
from sim.bench.base import Bench
from sim.bench.checks import check_scenario
from sim.bench.loopback import Loopback
from sim.bench.switched import SwitchedTag
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


@contextmanager
def open_bench(
    scenario: Scenario, transmission: Transmission, uri: str | None, port: str | None
) -> Iterator[Bench]:
    """The scenario's bench."""
    if scenario.rig_name != "pluto-loopback":
        with open_board(scenario, transmission, uri, port) as bench:
            yield bench
        return
    check_scenario(scenario)
    with Pluto(uri, scenario.bench.attenuation_db) as pluto:
        yield Loopback(scenario, transmission, pluto)


@contextmanager
def open_board(
    scenario: Scenario, transmission: Transmission, uri: str | None, port: str | None
) -> Iterator[SwitchedTag]:
    """A Pluto and the switch board, which stops once the transmitter is off."""
    check_scenario(scenario)
    check_uri(uri)
    if not port:
        raise InputError(
            f"{scenario.name} needs the switch board. Give its serial port with --port, or run "
            "pluto-loopback, which needs none."
        )
    with Board(port) as board:
        with Pluto(uri, scenario.bench.attenuation_db) as pluto:
            yield SwitchedTag(scenario, transmission, pluto, board)
        board.stop()
