"""The kinds of link: what lights the tag, and which receiver reads it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # scoring a recording needs this folder's theory, and no scenario or circuit
    from sim.links.base import Link
    from sim.scenario import Scenario
    from sim.transmission.sending import Transmission

# A receiver is slow to load, so only the chosen one is.
LINKS = {"carrier": "sim.links.carrier:Carrier", "ambient": "sim.links.ambient:Ambient"}


def link_for(scenario: "Scenario", transmission: "Transmission") -> "Link":
    """The link that the scenario names, with this transmission on it."""
    module, _, name = LINKS[scenario.link_name].partition(":")
    link: Link = getattr(import_module(module), name)(scenario, transmission)
    return link
