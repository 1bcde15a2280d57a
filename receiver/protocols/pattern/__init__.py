"""A tag that repeats a pattern of states which the user knows."""

from receiver.protocols.pattern.protocol import KnownPattern

__all__ = ["KnownPattern"]
