"""Loads the firmware into an Arduino Mega 2560 through its bootloader."""

import contextlib
import os
import shutil
import subprocess

from bstag.errors import DeviceError
from firmware_if.board import Board
from firmware_if.build import MCU, build_firmware, missing_firmware_packages, require
from firmware_if.port import SerialPort
from firmware_if.status import BoardInfo

# "wiring" is STK500v2 after a reset by DTR. The bootloader erases page by page and refuses a
# chip erase, which -D leaves out.
_AVRDUDE = ("avrdude", "-p", MCU, "-c", "wiring", "-b", "115200", "-D", "-q")
_SHOWN_LINES = 6
_PROBE_S = 0.5


def flash_firmware(port: str | os.PathLike[str], *, timeout_s: float = 20.0) -> BoardInfo:
    """Build the firmware, write and verify it with avrdude, and ask the board who it is now.

    This replaces the program that is on the board.

    Args:
        port: The serial port of an Arduino Mega 2560.
        timeout_s: Writing takes a few seconds. avrdude would call a silent port for a minute or
            more, so it is ended after this time.

    Returns:
        What the new firmware says of itself.

    Raises:
        DeviceError: A tool is missing, or the port has no Mega with its bootloader.

    Examples:
        >>> flash_firmware("/dev/ttyACM0").switches  # doctest: +SKIP
        8
        >>> from firmware_if.emulator import BoardEmulator
        >>> with BoardEmulator() as emulator:
        ...     flash_firmware(emulator.port)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        bstag.errors.DeviceError: ... is the emulator, which already runs the firmware: ...
    """
    port = os.fspath(port)
    if not shutil.which("avrdude"):
        require([*missing_firmware_packages(), "avrdude"], "flashing the board")
    if _is_emulator(port):
        raise DeviceError(
            f"{port} is the emulator, which already runs the firmware: only a real board is flashed"
        )
    firmware = build_firmware()
    advice = (
        "Check that this is an Arduino Mega 2560 with its bootloader, "
        "and that nothing is wired to pins 0 and 1"
    )
    try:
        done = subprocess.run(
            # By its bare name, since -U splits its argument at colons.
            [*_AVRDUDE, "-P", _device_path(port), "-U", f"flash:w:{firmware.name}:i"],
            cwd=firmware.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout_s,
        )
    except subprocess.TimeoutExpired:
        raise DeviceError(
            f"avrdude did not finish on {port} in {timeout_s:g} s. {advice}"
        ) from None
    if done.returncode:
        said = [line.strip() for line in done.stderr.splitlines() if line.strip()]
        raise DeviceError(
            f"avrdude could not flash {port}. {advice}. It said:\n  "
            + "\n  ".join(said[-_SHOWN_LINES:])
        )
    with Board(port, was_reset=True) as board:  # avrdude leaves DTR low
        return board.info()


def _is_emulator(port: str) -> bool:
    """Opening the port also names a wrong or busy one more clearly than avrdude would."""
    with contextlib.closing(SerialPort(port)) as opened:
        if opened.has_modem_lines:
            return False
    with contextlib.suppress(DeviceError), Board(port, timeout_s=_PROBE_S) as board:
        return board.info().emulated
    return False


def _device_path(port: str) -> str:
    """avrdude runs in another folder, where a relative path would mean something else."""
    return os.path.realpath(port) if os.name == "posix" else port
