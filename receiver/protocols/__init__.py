"""The tags that people have: where their replies are, and their chips."""

from importlib import import_module

from numpy.typing import ArrayLike

from bstag.errors import InputError
from receiver.protocols.base import Protocol

# Those that need to be told nothing, in the order in which a recording is tried with them. Each is
# slow to load, so only the chosen one is.
PROTOCOLS = {"nfc": "receiver.protocols.nfc:Nfc", "gen2": "receiver.protocols.gen2:Gen2"}


def protocol_named(name: str) -> Protocol:
    """The protocol that ``--protocol`` names."""
    if (key := name.strip().lower()) not in PROTOCOLS:
        raise InputError(f"the protocol {name} is not known; bstag reads {', '.join(PROTOCOLS)}")
    return _load(PROTOCOLS[key])


def known_pattern(pattern: ArrayLike, symbol_rate_hz: float) -> Protocol:
    """A tag that repeats this sequence of Γ."""
    return _load("receiver.protocols.pattern:KnownPattern", pattern, symbol_rate_hz)


def known_bits(bits: str, modulation: str | None, symbol_rate_hz: float | None) -> Protocol:
    """A tag that repeats these bits."""
    return _load("receiver.protocols.bits:KnownBits", bits, modulation, symbol_rate_hz)


def unknown_pattern(symbol_rate_hz: float | None = None) -> Protocol:
    """A tag that repeats anything."""
    return _load("receiver.protocols.bits:UnknownPattern", symbol_rate_hz)


def _load(place: str, *arguments: object) -> Protocol:
    module, _, name = place.partition(":")
    protocol: Protocol = getattr(import_module(module), name)(*arguments)
    return protocol
