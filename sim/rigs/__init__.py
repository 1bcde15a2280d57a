"""Where samples come from. A recording of any rig is a :class:`Capture` again."""

from importlib import import_module

from bstag.errors import InputError
from sim.rigs.base import Capture, Rig
from sim.scenario import Scenario

__all__ = ["RIGS", "Capture", "Rig", "rig_for"]

# Drivers are slow to load, so only the chosen rig's are.
RIGS = {
    "model": "sim.rigs.model:Model",
    "pluto-loopback": "sim.rigs.pluto:PlutoBench",
    "pluto-board": "sim.rigs.pluto:PlutoAndBoard",
}


def rig_for(scenario: Scenario, uri: str | None = None, port: str | None = None) -> Rig:
    """The rig that the scenario names, at these addresses. No device is opened yet."""
    if not scenario.on_bench and (uri or port):
        raise InputError(
            f"{scenario.name} is a simulation and uses no device; for a bench, "
            "run pluto-loopback, pluto-board or pluto-ambient"
        )
    module, _, name = RIGS[scenario.rig_name].partition(":")
    rig: Rig = getattr(import_module(module), name)(uri, port)
    return rig
