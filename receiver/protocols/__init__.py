"""The tags that people have: where their replies are, and their chips."""

from importlib import import_module

from bstag.errors import InputError
from receiver.protocols.base import Protocol

# Those that need to be told nothing, in the order in which a recording is tried with them. Each is
# slow to load, so only the chosen one is.
PROTOCOLS = {"nfc": "receiver.protocols.nfc:Nfc", "gen2": "receiver.protocols.gen2:Gen2"}


def protocol_named(name: str) -> Protocol:
    """The protocol that ``--protocol`` names."""
    if (key := name.strip().lower()) not in PROTOCOLS:
        raise InputError(f"the protocol {name} is not known; bstag reads {', '.join(PROTOCOLS)}")
    module, _, attribute = PROTOCOLS[key].partition(":")
    protocol: Protocol = getattr(import_module(module), attribute)()
    return protocol
