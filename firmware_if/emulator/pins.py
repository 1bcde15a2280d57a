"""The log of the emulated board's pins, in memory that is shared with harness.c."""

import mmap
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

RING_WRITES = 2**22  # 8 s at 500 kBd, in 32 MiB
_CYCLE, _WRITES, _UART_OVERRUNS, _RESETS, _HEADER_WORDS = range(5)  # struct pin_log


@dataclass(frozen=True)
class PinLog:
    """Every write to the switches' port in a stretch of time, repeats of a state included.

    ``states[i]`` holds from ``cycles[i]`` until the next write, and ``initial_state`` before the
    first. The log is complete up to ``until_cycle``, but for the oldest ``lost`` writes if it was
    read too late; ``initial_state`` is then the state before the gap.
    """

    cycles: NDArray[np.int64]
    states: NDArray[np.uint8]
    until_cycle: int
    initial_state: int
    lost: int


class PinRing:
    """The reading end. The emulator never waits for it, just as a real board would not."""

    def __init__(self, writes: int = RING_WRITES) -> None:
        size = 8 * (_HEADER_WORDS + writes)
        self.fd = os.memfd_create("bstag-pins")
        os.ftruncate(self.fd, size)
        self._words = np.frombuffer(mmap.mmap(self.fd, size, access=mmap.ACCESS_READ), np.int64)
        self._ring = self._words[_HEADER_WORDS:]
        self._taken = 0
        self._state = 0

    @property
    def cycle(self) -> int:
        return int(self._words[_CYCLE])

    @property
    def uart_overruns(self) -> int:
        return int(self._words[_UART_OVERRUNS])

    @property
    def resets(self) -> int:
        return int(self._words[_RESETS])

    def take(self) -> PinLog:
        """All that was written since the last call."""
        until_cycle = self.cycle  # first: every write before it is in the ring by now
        end = int(self._words[_WRITES])
        start = max(self._taken, end - self._ring.size)
        writes = self._ring[np.arange(start, end) % self._ring.size]
        # The writer may have come round during the copy, and be one entry past its count.
        first = min(max(start, int(self._words[_WRITES]) + 1 - self._ring.size), end)
        writes = writes[first - start :]
        writes = writes[: np.searchsorted(writes >> 8, until_cycle)]
        states = (writes & 0xFF).astype(np.uint8)
        log = PinLog(writes >> 8, states, until_cycle, self._state, first - self._taken)
        self._taken = first + writes.size
        if states.size:
            self._state = int(states[-1])
        return log
