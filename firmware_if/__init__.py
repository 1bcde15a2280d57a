"""The switched-load board: its driver, its firmware and, in ``emulator``, a stand-in for it."""

from firmware_if.board import Board
from firmware_if.build import build_firmware
from firmware_if.flash import flash_firmware
from firmware_if.status import BoardInfo, BoardStatus

__all__ = ["Board", "BoardInfo", "BoardStatus", "build_firmware", "flash_firmware"]
