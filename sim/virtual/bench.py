"""The virtual bench: both emulators, joined by a scenario's tag and channel."""

import time
from contextlib import ExitStack
from typing import Self

import numpy as np

from bstag.errors import DeviceError
from firmware_if.emulator import BoardEmulator, check_tools
from sim.scenario import Scenario, load_scenario
from sim.scenario.bench import check_channels, unmodelled
from sim.transmission.sending import Stream, prepare
from sim.virtual.iiod import Server
from sim.virtual.pins import PinTimeline
from sim.virtual.radio import VirtualPluto
from sim.virtual.signal_path import World
from sim.virtual.world import Air, Cable

DEFAULT_SCENARIO = "pluto-board"
_WATCH_S = 0.1
_FAREWELL_S = 5.0


class VirtualBench:
    """An emulated Pluto and switch board, served on this machine while a `with` block lasts.

    The Pluto speaks iiod on 127.0.0.1, and the real firmware runs in simavr behind a pty. The
    scenario's tag and channel join them. A run against it has the source `virtual-bench`.

    Args:
        scenario: The tag that is really played, and the channel; by default `pluto-board`. Its SNR
            holds at its `bench.tx_gain_db`. With two channels, the Pluto is a Rev. C in 2r2t mode.
        tcp_port: The Pluto's port; 0 takes a free one.
        overflow_every: Overflow after every so many buffers.
        real_time: Overflow when the host is late by the wall clock. Otherwise time passes only as
            samples are read, and a loaded machine loses nothing.

    Attributes:
        uri: The Pluto's URI.
        port: The board's serial port. It is None, and a cable joins TX to RX, for `pluto-loopback`
            and where the AVR tools are missing.
        warnings: What this bench cannot do of the scenario.

    Raises:
        DeviceError: The TCP port is taken.

    Examples:
        >>> with VirtualBench(load_scenario("pluto-loopback")) as bench:
        ...     bench.uri.startswith("ip:127.0.0.1:"), bench.port
        (True, None)
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        *,
        tcp_port: int = 0,
        overflow_every: int | None = None,
        real_time: bool = False,
    ) -> None:
        scenario = scenario or load_scenario(DEFAULT_SCENARIO)
        check_channels(scenario.radio)
        self.warnings: list[str] = []
        self.emulator: BoardEmulator | None = None
        with ExitStack() as stack:
            world = self._build_world(scenario, stack)
            rng = np.random.default_rng([scenario.seed, len(Stream)])
            self.radio = VirtualPluto(
                world, rng, overflow_every, real_time, scenario.radio.channels
            )
            try:
                self._server = Server(self.radio, tcp_port)
            except OSError as error:
                raise DeviceError(
                    f"cannot serve on 127.0.0.1:{tcp_port} ({error.strerror}). Choose another port."
                ) from None
            stack.callback(self._server.close)
            self._stack = stack.pop_all()
        self.uri = self._server.uri
        self.port: str | None = self.emulator.port if self.emulator else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End both emulators. To a client, that is the devices being unplugged."""
        self._stack.close()

    def serve(self) -> None:
        """Wait for ever, or raise DeviceError once the board's emulator has ended."""
        try:
            while True:
                time.sleep(_WATCH_S)
                if self.emulator:
                    self.emulator.check()
        except DeviceError:
            # A client should learn that the board is gone, and switch its transmitter off.
            deadline_s = time.monotonic() + _FAREWELL_S
            while self._server.connections and time.monotonic() < deadline_s:
                time.sleep(_WATCH_S)
            raise

    def _build_world(self, scenario: Scenario, stack: ExitStack) -> World:
        cable = Cable(scenario)
        if scenario.rig_name == "pluto-loopback":
            return cable
        transmission = prepare(scenario)
        try:
            check_tools()
        except DeviceError as error:
            self.warnings.append(f"Only pluto-loopback will run, because {error}.")
            return cable
        if ignored := unmodelled(scenario.channel, scenario.radio, scenario.ambient):
            self.warnings.append(f"The virtual bench does not model {', '.join(ignored)}.")
        self.emulator = BoardEmulator(clock_error_ppm=scenario.tag.clock_error_ppm)
        stack.enter_context(self.emulator)
        pins = PinTimeline(self.emulator, len(transmission.constellation))
        return Air(scenario, transmission, pins)
