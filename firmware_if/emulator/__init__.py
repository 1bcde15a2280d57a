"""The board's real firmware, running in simavr behind a pseudo-terminal. Needs Linux."""

from firmware_if.emulator.pins import PinLog
from firmware_if.emulator.process import BoardEmulator
from firmware_if.emulator.tools import missing_packages

__all__ = ["BoardEmulator", "PinLog", "missing_packages"]
