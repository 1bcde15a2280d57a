"""Starts, watches and ends the emulator's process."""

import contextlib
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from bstag.errors import DeviceError, InputError
from firmware_if.build import build_firmware
from firmware_if.emulator.pins import PinLog, PinRing
from firmware_if.emulator.tools import build_harness
from firmware_if.protocol import header_constants

_STALL_S = 8.0  # with no progress for this long it is hung, however loaded the machine
_POLL_S = 0.001
_MAX_CLOCK_ERROR_PPM = 20_000  # beyond 2 % a real board's UART would fail


class BoardEmulator:
    """An emulated Arduino Mega: the compiled firmware in simavr, behind a serial port.

    ::

        with BoardEmulator() as emulator, Board(emulator.port) as board:
            board.set_state(5)
            log = emulator.read_pins()  # log.states[-1] == 5

    Emulated time follows the wall clock. On a machine that cannot keep up it falls behind, and
    does not catch up later. The process ends with its parent, however that ends.

    ``clock_hz`` is the true frequency, 16 MHz off by ``clock_error_ppm``, so a cycle divided by
    it is a time in seconds; the firmware believes in 16 MHz. ``firmware`` is another Intel HEX
    file to run. Without the AVR tools, DeviceError says what to install.
    """

    def __init__(self, *, clock_error_ppm: float = 0.0, firmware: Path | None = None) -> None:
        if not abs(clock_error_ppm) <= _MAX_CLOCK_ERROR_PPM:
            raise InputError(
                f"the board's clock cannot be {clock_error_ppm:g} ppm off: "
                f"stay within ±{_MAX_CLOCK_ERROR_PPM} ppm"
            )
        harness = build_harness()
        firmware = firmware or build_firmware()
        import tty  # POSIX only

        self.clock_hz = header_constants("atmega2560.h")["CLOCK_HZ"] * (1 + 1e-6 * clock_error_ppm)
        self._lock = threading.Lock()
        self._ring = PinRing()
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115
        master, slave = os.openpty()
        arguments = [harness, firmware, master, self._ring.fd, self.clock_hz, os.getpid()]
        try:
            tty.setraw(slave)
            self.port = os.ttyname(slave)
            self._process = subprocess.Popen(
                [str(argument) for argument in arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=self._messages,
                bufsize=0,
                # It holds the slave too, so that the pty lasts from one client to the next.
                pass_fds=(master, slave, self._ring.fd),
                # Ctrl-C goes to the parent alone, which may still want to stop the board.
                start_new_session=True,
            )
        except OSError as error:
            self._messages.close()
            raise DeviceError(
                f"the board emulator did not start ({error}): "
                "set XDG_CACHE_HOME to a folder from which programs may run"
            ) from error
        finally:
            for descriptor in (master, slave, self._ring.fd):
                os.close(descriptor)
        self.pid = self._process.pid
        try:
            self.wait_for(1)
        except BaseException:
            self.close()
            raise

    @property
    def cycle(self) -> int:
        """The cycle reached so far. It is never older than a reply that the host has received."""
        return self._ring.cycle

    @property
    def uart_overruns(self) -> int:
        """The number of bytes that the firmware read too late, and a real chip would lose too."""
        return self._ring.uart_overruns

    def read_pins(self, until_cycle: int = 0) -> PinLog:
        """Every write to the pins since the last call, after waiting for ``until_cycle``.

        Once the emulator has died and its last writes have been read, this raises DeviceError.
        """
        self.wait_for(until_cycle)
        with self._lock:
            log = self._ring.take()
        if not log.cycles.size:
            self.check()
        return log

    def wait_for(self, cycle: int) -> None:
        """Block until the emulator has reached this cycle; DeviceError if it dies or hangs."""
        self._wait(lambda: self.cycle >= cycle)

    def reset(self) -> None:
        """Press the reset button. Cycles go on counting."""
        before = self._ring.resets
        self.check()
        with contextlib.suppress(BrokenPipeError):
            assert self._process.stdin is not None
            self._process.stdin.write(b"r")
        self._wait(lambda: self._ring.resets > before)

    def check(self) -> None:
        """Raise DeviceError unless the emulator is running."""
        code = self._process.poll()
        if code is None:
            return
        if self._messages.closed:
            raise DeviceError("the board emulator was closed: start a new one")
        said = os.pread(self._messages.fileno(), 500, 0).decode(errors="replace").strip()
        cause = f"killed by signal {-code}" if code < 0 else said or f"exit status {code}"
        raise DeviceError(f"the board emulator has died ({cause}): start it again")

    def close(self) -> None:
        """End the process. To a client, that is the board being unplugged."""
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._messages.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _wait(self, is_over: Callable[[], bool]) -> None:
        seen, seen_at = self.cycle, time.monotonic()
        while not is_over():
            self.check()
            now = time.monotonic()
            if self.cycle != seen:
                seen, seen_at = self.cycle, now
            elif now - seen_at > _STALL_S:
                raise DeviceError(f"the board emulator has hung for {_STALL_S:g} s: start it again")
            time.sleep(_POLL_S)
