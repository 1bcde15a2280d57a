"""A serial port whose every failure is a DeviceError, and which resets an Arduino only once."""

import contextlib
import errno
import sys
from collections.abc import Iterator

import serial

from bstag.errors import DeviceError, InputError
from firmware_if.protocol import BAUD

# After an unplug pyserial raises SerialException (an OSError), OSError or termios.error.
if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)

_READ_WAIT_S = 0.01  # the grain of every time-out above this layer
_WRITE_WAIT_S = 3.0
_USUAL_NAMES = "/dev/ttyACM0 or /dev/ttyUSB0 on Linux, /dev/cu.usbmodem… on macOS, COM3 on Windows"


class SerialPort:
    """An open port, locked against other users of this class.

    An Arduino resets when DTR rises, and DTR normally falls at every close. Here it is left as it
    is, so a board keeps its state from one program to the next. ``was_hung_up`` tells whether the
    last user did otherwise, so that this opening has reset the board.
    """

    def __init__(self, name: str) -> None:
        if not name.strip():
            raise InputError(f"the serial port has no name: give one such as {_USUAL_NAMES}")
        self.name = name
        self.was_hung_up = False
        self._serial = serial.Serial(
            baudrate=BAUD, timeout=_READ_WAIT_S, write_timeout=_WRITE_WAIT_S, exclusive=True
        )
        self._serial.port = name
        try:
            if sys.platform == "win32":
                self._serial.dtr = False  # Windows lets it stay low; POSIX raises it regardless
                self._serial.open()
            else:
                self._serial.open()
                settings = termios.tcgetattr(self._serial.fileno())
                self.was_hung_up = bool(settings[2] & termios.HUPCL)
                if self.was_hung_up:
                    self._keep_dtr_high()
        except (*_FAILURES, ValueError) as error:
            self.close()
            raise DeviceError(f"cannot open {name}: {_advice(error)}") from error

    @property
    def has_modem_lines(self) -> bool:
        """False for a pty, which has no DTR and so can reset nothing."""
        try:
            self._serial.dsr  # noqa: B018
        except _FAILURES:
            return False
        return True

    def read(self, wait: bool = True) -> bytes:
        """Whatever has arrived, which may be part of a frame or nothing."""
        with self._guard():
            return self._serial.read(max(self._serial.in_waiting, int(wait)))

    def write(self, data: bytes) -> None:
        with self._guard():
            self._serial.write(data)

    def close(self) -> None:
        with contextlib.suppress(*_FAILURES):
            self._serial.close()

    def _keep_dtr_high(self) -> None:
        settings = termios.tcgetattr(self._serial.fileno())
        settings[2] &= ~termios.HUPCL
        # macOS refuses to be handed back a rate that is not on its list; pyserial sets it anew.
        settings[4] = settings[5] = termios.B38400
        termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, settings)
        self._serial.baudrate = BAUD

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        if not self._serial.is_open:
            raise DeviceError(f"the board on {self.name} is closed: open it again")
        try:
            yield
        except _FAILURES as error:
            raise DeviceError(
                f"lost the board on {self.name}: it was unplugged, its emulator has ended, or "
                "another program is reading the port. Connect it and try again"
            ) from error


def _advice(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return f"there is no such port. Plug the board in and check the name ({_USUAL_NAMES})"
        case errno.EACCES | errno.EPERM:
            return (
                "permission denied. Join the group that owns the port "
                "(`sudo usermod -aG dialout $USER` on Debian) and log in again"
            )
        case errno.EAGAIN | errno.EBUSY:
            return "another program is using it. Close that one (a serial monitor, another bstag)"
        case _:
            return f"it is not a free serial port ({error}). Check the name ({_USUAL_NAMES})"
