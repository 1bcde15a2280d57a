"""The emulated board's pins, on the radio's time axis."""

import math
from contextlib import suppress

import numpy as np

from bstag.envelope import Envelope
from bstag.errors import DeviceError
from bstag.typing import ComplexArray
from firmware_if.emulator import BoardEmulator


class PinTimeline:
    """Reads the pin log at the pace of the samples, and waits where the emulator is behind.

    Neither side's speed on the host shows in the samples: a write appears at its cycle stamp.
    If the emulator ends, the pins keep their last state.
    """

    def __init__(self, emulator: BoardEmulator, tag_states: int) -> None:
        self._emulator, self._tag_states = emulator, tag_states
        self._cycles, self._states = np.zeros(1, np.int64), np.zeros(1, np.intp)
        self._now = 0.0

    def restart(self) -> None:
        """Go to the emulator's present."""
        self._now = self._emulator.cycle
        self._fetch(self._now)
        self._forget_before(self._now)

    def skip(self, duration_s: float) -> None:
        self._now += duration_s * self._emulator.clock_hz

    def mean_gamma(
        self, envelope: Envelope, count: int, sample_rate_hz: float, wander: float = 0.0
    ) -> ComplexArray:
        """Γ in the next samples, with the board's clock fast by the share ``wander``."""
        clock_hz = self._emulator.clock_hz * (1 + wander)
        end = self._now + count / sample_rate_hz * clock_hz
        self._fetch(end)
        self._forget_before(self._now - envelope.memory_s * clock_hz)
        used = max(int(np.searchsorted(self._cycles, end)), 1)
        times_s = (self._cycles[:used] - self._now) / clock_hz
        self._now = end
        edges_s = np.arange(count + 1) / sample_rate_hz
        return envelope.mean_gamma(self._states[:used], times_s, edges_s)

    def _fetch(self, until_cycle: float) -> None:
        with suppress(DeviceError):
            log = self._emulator.read_pins(math.ceil(until_cycle))
            # Pins beyond the tag's switches are not connected.
            self._states = np.append(self._states, log.states.astype(np.intp) % self._tag_states)
            self._cycles = np.append(self._cycles, log.cycles)

    def _forget_before(self, cycle: float) -> None:
        first = max(int(np.searchsorted(self._cycles, cycle, "right")) - 1, 0)
        self._cycles, self._states = self._cycles[first:], self._states[first:]
