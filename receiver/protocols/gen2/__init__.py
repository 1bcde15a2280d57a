"""Replies of commercial EPC Gen2 (ISO/IEC 18000-63) tags in a recording."""

from receiver.protocols.gen2.protocol import Gen2
from receiver.protocols.gen2.reply import TagReply
from receiver.protocols.gen2.stream import find_replies

__all__ = ["Gen2", "TagReply", "find_replies"]
