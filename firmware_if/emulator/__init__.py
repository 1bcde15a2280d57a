"""The board's real firmware, running in simavr behind a pseudo-terminal. Needs Linux."""

from firmware_if.emulator.pins import PinLog
from firmware_if.emulator.process import BoardEmulator
from firmware_if.emulator.tools import check_tools, missing_packages

__all__ = ["BoardEmulator", "PinLog", "check_tools", "missing_packages"]
