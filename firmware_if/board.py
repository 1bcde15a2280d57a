"""The host's driver for the switched-load board."""

import contextlib
import os
import struct
import zlib
from types import TracebackType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bstag.errors import DeviceError, InputError
from firmware_if.link import Link
from firmware_if.port import SerialPort
from firmware_if.protocol import MAX_CHUNK, Command, Reply, Result
from firmware_if.status import BoardInfo, BoardStatus, decode_status

_PARTING_S = 0.5  # a last STOP must not hold up the error that caused it


class Board:
    """A switched-load board on a serial port, real or emulated. Switch 0 is bit 0 of a state.

    Closing leaves the board as it is, holding a state or playing. If an exception ends the
    `with` block, a board that this object has set going is stopped first. Use one object from
    one thread at a time.

    Args:
        port: The serial port, such as `/dev/ttyACM0` or `COM3`.
        timeout_s: A request with no valid reply after so many seconds raises DeviceError.
        was_reset: Whether opening the port restarts the board. By default its settings tell.

    Raises:
        DeviceError: No board with this firmware answers.

    Examples:
        >>> from firmware_if.emulator import BoardEmulator
        >>> with BoardEmulator() as emulator, Board(emulator.port) as board:
        ...     board.upload([0, 1, 2, 3])
        ...     round(board.play(300e3)), board.status().looping
        ...     board.stop()
        (301887, True)
    """

    def __init__(
        self, port: str | os.PathLike[str], *, timeout_s: float = 5.0, was_reset: bool | None = None
    ) -> None:
        self.port = os.fspath(port)
        self._driving = False
        self._uploaded_crc: int | None = None
        serial_port = SerialPort(self.port)
        self._link = Link(serial_port, timeout_s)
        try:
            reply = self._link.connect(serial_port.was_hung_up if was_reset is None else was_reset)
            self._info, _ = decode_status(reply)
        except BaseException:
            self.close()
            raise

    def info(self) -> BoardInfo:
        """The board's name and limits, and whether it is the emulator."""
        return self._info

    def status(self) -> BoardStatus:
        """Ask what the board is doing. This does not disturb a play."""
        return decode_status(self._request(Command.STATUS))[1]

    def set_state(self, state: int) -> None:
        """End any play, and hold this state."""
        arguments = self._as_bytes([state])
        self._driving = True
        self._request(Command.SET, arguments)

    def upload(self, states: ArrayLike) -> None:
        """End any play, store a pattern of states on the board, and verify it by its CRC-32."""
        pattern = self._as_bytes(states)
        if not 0 < len(pattern) <= self._info.capacity_symbols:
            raise InputError(
                f"the pattern has {len(pattern):,} symbols: "
                f"give the board from 1 to {self._info.capacity_symbols:,}"
            )
        # Noted first, so that play() refuses the old pattern if this upload fails.
        self._uploaded_crc = zlib.crc32(pattern)
        for offset in range(0, len(pattern), MAX_CHUNK):
            chunk = pattern[offset : offset + MAX_CHUNK]
            self._request(Command.WRITE, struct.pack("<H", offset) + chunk)
        self._request(Command.VERIFY, struct.pack("<HI", len(pattern), self._uploaded_crc))

    def play(self, symbol_rate_hz: float, loop: bool = True) -> float:
        """Play the stored pattern from its start, and return the symbol rate that is really played.

        That rate is the clock divided by a whole number, and is as exact as the clock: a Mega's
        resonator can be 0.5 % off. The call returns as the play begins. The pins keep their state
        until the first symbol, and go to state 0 when a single pass has ended.
        """
        period = self._info.period_cycles(symbol_rate_hz)
        status = self.status()
        if status.playing:
            self.stop()
        crc = status.pattern_crc if self._uploaded_crc is None else self._uploaded_crc
        self._driving = True
        reply = self._request(Command.PLAY, struct.pack("<I?I", period, loop, crc))
        # No rate is reported when a short pass was over before a lost reply could be repeated.
        return decode_status(reply)[1].symbol_rate_hz or self._info.clock_hz / period

    def stop(self) -> None:
        """End any play, and go to the safe state, 0. The pattern stays on the board."""
        self._request(Command.STOP)
        self._driving = False

    def close(self) -> None:
        """Release the port. The board carries on with what it is doing."""
        self._link.port.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is not None and self._driving:
                with contextlib.suppress(DeviceError):
                    self._link.request(Command.STOP, timeout_s=_PARTING_S)
        finally:
            self.close()

    def _request(self, command: Command, arguments: bytes = b"") -> Reply:
        reply = self._link.request(command, arguments)
        if reply.result == Result.BAD_PATTERN:
            raise DeviceError(
                f"the board on {self.port} holds no verified copy of the pattern: upload it"
            )
        if reply.result != Result.OK:
            raise DeviceError(
                f"the board on {self.port} refused {command.name} with result {reply.result}: "
                f"load this version's firmware with `bstag board flash --port {self.port}`"
            )
        return reply

    def _as_bytes(self, states: ArrayLike) -> bytes:
        values = np.asarray(list(states) if isinstance(states, bytes) else states)
        highest = 2**self._info.switches - 1
        advice = f"a state is a whole number from 0 to {highest}, with switch 0 as bit 0"
        if values.ndim != 1 or values.dtype.kind not in "biuf":
            raise InputError(f"the board takes a flat list of states: {advice}")
        wrong = values[~np.isin(values, np.arange(highest + 1))]
        if wrong.size:
            raise InputError(f"the board has no state {wrong[0]}: {advice}")
        return values.astype(np.uint8).tobytes()
