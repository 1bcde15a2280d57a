"""The real avrdude, against a stand-in for the Mega's bootloader (STK500v2, Atmel's AVR068)."""

import contextlib
import functools
import operator
import subprocess

import pytest

from bstag.errors import DeviceError
from firmware_if import flash_firmware
from firmware_if.emulator import BoardEmulator

SIGN_ON, SET_PARAMETER, GET_PARAMETER, LOAD_ADDRESS = 0x01, 0x02, 0x03, 0x06
ENTER, LEAVE, PROGRAM_FLASH, READ_FLASH = 0x10, 0x11, 0x13, 0x14
READ_SIGNATURE, SPI_MULTI = 0x1B, 0x1D
OK, FAILED = 0x00, 0xC0


class Bootloader:
    """Takes a program over the cable, then runs just those bytes in the emulator."""

    def __init__(self, cable, folder, stack, signature=b"\x1e\x98\x01", stuck_bits=0):
        self.cable, self.folder, self.stack = cable, folder, stack
        self.signature, self.stuck_bits = signature, stuck_bits
        self.flash, self.address, self.pending = bytearray(), 0, b""
        cable.to_board = self.receive

    def receive(self, data):
        self.pending += data
        if not self.pending.startswith(b"\x1b"):  # it skips all that starts no message
            self.pending = b"".join(self.pending.partition(b"\x1b")[1:])
        while len(self.pending) >= (end := 6 + int.from_bytes(self.pending[2:4])):
            message, self.pending = self.pending[:end], self.pending[end:]
            body = message[5:6] + self.execute(message[5], message[6:-1])
            reply = message[:2] + len(body).to_bytes(2) + b"\x0e" + body
            self.cable.send_to_host(reply + bytes([functools.reduce(operator.xor, reply)]))
            if message[5] == LEAVE and self.flash:
                self.start_program()

    def execute(self, command, data):
        size = int.from_bytes(data[:2])
        if command == SIGN_ON:
            return bytes([OK, 8]) + b"AVRISP_2"
        if command == GET_PARAMETER:
            return bytes([OK, 0])
        if command == READ_SIGNATURE:
            return bytes([OK, self.signature[data[3]], OK])
        if command == SPI_MULTI:
            value = self.signature[data[5]] if data[3] == 0x30 else 0
            return bytes([OK, 0, data[3], 0, value, OK])
        if command == READ_FLASH:
            page = self.flash[self.address : self.address + size].ljust(size, b"\xff")
            self.address += size
            return bytes([OK, *page, OK])
        if command == LOAD_ADDRESS:
            self.address = 2 * (int.from_bytes(data) & 0x7FFFFFFF)
        elif command == PROGRAM_FLASH:
            self.flash[self.address : self.address + size] = [b | self.stuck_bits for b in data[9:]]
            self.address += size
        elif command not in (SET_PARAMETER, ENTER, LEAVE):
            return bytes([FAILED])  # as the real one answers a chip erase
        return bytes([OK])

    def start_program(self):
        if self.stuck_bits:
            return
        image, ihex = self.folder / "flash.bin", self.folder / "flash.hex"
        image.write_bytes(self.flash)
        subprocess.run(["avr-objcopy", "-I", "binary", "-O", "ihex", image, ihex], check=True)
        self.cable.plug_into(self.stack.enter_context(BoardEmulator(firmware=ihex)).port)
        self.cable.to_board = lambda data: data


@pytest.fixture
def bootloader(avr_tools, need, loose_cable, tmp_path):
    need("avrdude")
    with contextlib.ExitStack() as stack:
        yield functools.partial(Bootloader, loose_cable, tmp_path, stack)


def test_the_bytes_that_avrdude_writes_are_a_working_board(bootloader, cli, tmp_path):
    mega = bootloader()
    (tmp_path / "mega").symlink_to(mega.cable.port)
    outcome = cli("board", "flash", "--port", "mega", "--json")
    assert outcome.code == 0, outcome.err
    assert (outcome.json["name"], outcome.json["state"]) == ("ATmega2560", 0)
    assert b"ATmega2560" in mega.flash


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"signature": b"\x1e\x97\x03"}, "signature"), ({"stuck_bits": 4}, "mismatch")],
)
def test_another_chip_or_a_bad_write_is_an_error(bootloader, fault, message):
    with pytest.raises(DeviceError, match=f"(?s)could not flash.*{message}"):
        flash_firmware(bootloader(**fault).cable.port)


def test_a_port_with_no_bootloader_is_given_up(avr_tools, need, loose_cable):
    need("avrdude")
    with pytest.raises(DeviceError, match="with its bootloader"):
        flash_firmware(loose_cable.port, timeout_s=0.5)


def test_the_emulator_is_not_flashed(emulator, need):
    need("avrdude")
    with pytest.raises(DeviceError, match="is the emulator"):
        flash_firmware(emulator.port)


def test_a_missing_avrdude_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DeviceError, match="apt install gcc-avr avr-libc avrdude"):
        flash_firmware("anything")
