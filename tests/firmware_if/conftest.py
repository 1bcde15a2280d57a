"""An emulated board, and a real pty in front of it on which tests play the faults."""

import contextlib
import os
import select
import threading
import time

import pytest

from firmware_if import Board
from firmware_if.emulator import BoardEmulator


@pytest.fixture
def emulator(avr_tools):
    with BoardEmulator() as emulator:
        yield emulator


@pytest.fixture
def board(emulator):
    with Board(emulator.port) as board:
        emulator.read_pins()  # the safe state that was set at boot
        yield board


class Cable:
    """A pty whose bytes pass through `to_board` and `to_host`, on their way to and from `far`."""

    def __init__(self):
        import tty

        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.port = os.ttyname(self.slave)
        self.to_board = self.to_host = lambda data: data
        self.byte_gap_s = 0
        self.far = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def plug_into(self, port):
        self.far = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def send_to_host(self, data):
        for piece in [bytes([byte]) for byte in data] if self.byte_gap_s else [data]:
            os.write(self.master, piece)
            time.sleep(self.byte_gap_s)

    def close(self):
        self._closing.set()
        self._thread.join()
        for end in (self.master, self.slave, self.far):
            if end is not None:
                os.close(end)

    def _carry(self):
        with contextlib.suppress(OSError):  # the emulator may be closed first
            while not self._closing.is_set():
                ends = [end for end in (self.master, self.far) if end is not None]
                for end in select.select(ends, [], [], 0.02)[0]:
                    data = os.read(end, 4096)
                    if end != self.master:
                        self.send_to_host(self.to_host(data))
                    elif (data := self.to_board(data)) and self.far is not None:
                        os.write(self.far, data)


@pytest.fixture
def loose_cable():
    """A cable with nothing at its far end yet."""
    with contextlib.closing(Cable()) as cable:
        yield cable


@pytest.fixture
def cable(emulator, loose_cable):
    loose_cable.plug_into(emulator.port)
    return loose_cable
