"""Requests and replies over a line that may lose, damage or delay either."""

import time

from bstag.errors import DeviceError
from firmware_if.port import SerialPort
from firmware_if.protocol import (
    HALT,
    VERSION,
    Command,
    Reply,
    ReplyParser,
    Result,
    encode_request,
)

MAX_SENDS = 10

# A request goes out again after silence, or sooner after a damaged frame. Both waits double each
# time, so that a slow host or a burst of noise does not use up the sends.
_SILENCE_S = 0.2
_DAMAGE_S = 0.01
_LONGEST_WAIT_S = 1.0

# The Mega's bootloader (stk500boot.c) starts the firmware about 1 s after a reset. But any byte
# sent to it in that time holds it until the line has been quiet for 8 million polls, about 6 s.
BOOT_S = 2.5
HELD_BOOT_S = 8.0
_PROBE_S = 1.0


class NoAnswerError(DeviceError):
    """The port works, but no valid reply came."""


class Link:
    """One request at a time, each sent again until it is answered or its time is up."""

    def __init__(self, port: SerialPort, timeout_s: float) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self._parser = ReplyParser()
        self._sequence = 0
        self._connected = False
        self._heard = False

    def connect(self, was_reset: bool) -> Reply:
        """The board's first status. After a reset, nothing is sent until the firmware runs."""
        if was_reset:
            self._await_boot(BOOT_S)
        elif self.port.has_modem_lines:
            try:
                return self._first_status(min(_PROBE_S, self.timeout_s))
            except NoAnswerError:  # perhaps it was reset after all, and the probe holds it
                self._await_boot(HELD_BOOT_S)
                return self._first_status(min(_PROBE_S, self.timeout_s))
        return self._first_status(self.timeout_s)

    def request(
        self, command: Command, arguments: bytes = b"", timeout_s: float | None = None
    ) -> Reply:
        """Send a command and return the board's reply, whatever its result."""
        self._replies(wait=False)  # late answers to earlier requests
        self._sequence = (self._sequence + 1) % 256
        frame = encode_request(command, self._sequence, arguments)
        if command not in (Command.STATUS, Command.PLAY):
            frame = HALT + frame
        timeout_s = self.timeout_s if timeout_s is None else timeout_s
        now = resend_at = time.monotonic()
        deadline = now + timeout_s
        sends, damaged = 0, False
        while now <= deadline:
            now = time.monotonic()  # before the read, so a stalled host still sees what came
            if now >= resend_at and sends < MAX_SENDS:
                self.port.write(frame)
                resend_at = now + min(_SILENCE_S * 2**sends, _LONGEST_WAIT_S)
                sends += 1
            for reply in self._replies():
                if reply is None or reply.result == Result.BAD_FRAME:
                    damaged = True
                    resend_at = min(resend_at, now + _DAMAGE_S * 2**sends)
                elif self._answers(reply, command):
                    return reply
        raise NoAnswerError(self._explain_silence(timeout_s, damaged))

    def _answers(self, reply: Reply, command: Command) -> bool:
        if command == Command.STATUS and (reply.command, reply.result) == (Command.PLAY, Result.OK):
            # A playing board repeats its reply to PLAY, which an earlier program may have sent.
            # Counting on from there keeps the next PLAY from looking like a repeat of that one.
            if not self._connected:
                self._sequence = reply.sequence
            return True
        return (reply.command, reply.sequence) == (command, self._sequence)

    def _first_status(self, timeout_s: float) -> Reply:
        reply = self.request(Command.STATUS, timeout_s=timeout_s)
        self._connected = True
        return reply

    def _await_boot(self, wait_s: float) -> None:
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline and not any(self._replies()):
            pass

    def _replies(self, wait: bool = True) -> list[Reply | None]:
        data = self.port.read(wait)
        self._heard |= bool(data)
        replies = self._parser.feed(data)
        for reply in filter(None, replies):
            if reply.version != VERSION:
                raise DeviceError(
                    f"the board on {self.port.name} speaks protocol version {reply.version}, and "
                    f"this bstag version {VERSION}: run `bstag board flash --port {self.port.name}`"
                )
            if reply.result == Result.BOOTED and self._connected:
                raise DeviceError(
                    f"the board on {self.port.name} has restarted, and lost its state and "
                    "pattern: check its power and its USB cable, then try again"
                )
        return replies

    def _explain_silence(self, timeout_s: float, damaged: bool) -> str:
        name = self.port.name
        if not self._connected:
            heard = "sends data, but not bstag's" if self._heard else "does not answer"
            return (
                f"the device on {name} {heard}: check that this is the board's port, and load "
                f"the firmware with `bstag board flash --port {name}`"
            )
        heard = "only damaged frames" if damaged else "no answer"
        return (
            f"{heard} from the board on {name} for {timeout_s:g} s: check its power and its USB "
            "cable, and that no other program is reading the port"
        )
