"""What is known so far of one window: the reader's commands, and the best reading of each reply."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from bstag.typing import FloatArray
from receiver.protocols.gen2.reply import TagReply

_LATEST_REPLY_S = 400e-6  # after a command; the standard's T1 is about 300 µs at the most


class Ledger:
    def __init__(self, commands: FloatArray, sample_rate_hz: float) -> None:
        self._latest = _LATEST_REPLY_S * sample_rate_hz
        self.replies: list[TagReply] = []
        """In order of time. None overlaps another."""
        self._starts: list[float] = []
        self._commands, self.has_commands = commands, bool(commands.size)
        self._command_starts = [*commands[:, 0].tolist(), math.inf]
        self._command_stops = [0.0, *commands[:, 1].tolist()]

    def taken(self) -> FloatArray:
        """The stretches that need no search, in rows of start and stop."""
        certain = [(r.start_sample, r.stop_sample) for r in self.replies if r.certain]
        return np.concatenate([self._commands, np.reshape(certain, (-1, 2))])

    def between_commands(self, time: float) -> tuple[float, float]:
        """The end of the last command that began by this time, and the start of the next."""
        place = bisect_right(self._command_starts, time)
        return self._command_stops[place], self._command_starts[place]

    def may_answer(self, time: float) -> bool:
        """Whether a tag's RN16 could begin then: soon after a command, unless none shows."""
        return not self.has_commands or time - self.between_commands(time)[0] < self._latest

    def keep(self, reply: TagReply) -> bool:
        """Enter a reply, unless one that it overlaps is as good."""
        rivals = self.overlapping(reply.start_sample, reply.stop_sample)
        if any(merit(self.replies[n]) >= merit(reply) for n in rivals):
            return False
        self.replies[rivals.start : rivals.stop] = [reply]
        self._starts[rivals.start : rivals.stop] = [reply.start_sample]
        return True

    def overlapping(self, start: float, stop: float) -> range:
        first = bisect_left(self._starts, start)
        if first and self.replies[first - 1].stop_sample > start:
            first -= 1
        return range(first, max(bisect_right(self._starts, stop), first))

    def after_certain(self, time: float) -> float:
        """This time, or the end of the reply beyond doubt that it lies in."""
        place = bisect_right(self._starts, time)
        if place and (reply := self.replies[place - 1]).certain:
            return max(reply.stop_sample, time)
        return time


def merit(reply: TagReply) -> tuple[bool, float]:
    """A good CRC, or else the best fit."""
    return bool(reply.message.crc_ok), reply.significance
