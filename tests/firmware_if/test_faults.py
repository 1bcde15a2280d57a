"""The driver and the firmware, with a bad line between them."""

import os
import signal
import threading

import numpy as np
import pytest

from bstag.errors import DeviceError, InputError
from firmware_if import Board, link
from firmware_if.port import SerialPort
from firmware_if.protocol import REPLY_BIT, VERSION, Command, Result, encode_frame

termios = pytest.importorskip("termios")

BOOTED = encode_frame(bytes([VERSION, REPLY_BIT, 0, Result.BOOTED]))


class Fault:
    """Counts the bytes that pass, and puts `change(byte)` in the place of one of them."""

    def __init__(self, position=-1, change=None):
        self.position, self.change, self.seen = position, change, 0

    def __call__(self, data):
        at = self.position - self.seen
        self.seen += len(data)
        if 0 <= at < len(data):
            return data[:at] + self.change(data[at]) + data[at + 1 :]
        return data


def play_once(emulator, board, states):
    board.upload(states)
    board.play(500e3, loop=False)
    return emulator.read_pins(emulator.cycle + 32 * len(states) + 8000)


@pytest.mark.parametrize("direction", ["to_board", "to_host"])
@pytest.mark.parametrize("fault", ["corrupt", "drop"])
def test_a_fault_in_any_byte_of_an_upload_is_mended(emulator, cable, direction, fault, monkeypatch):
    monkeypatch.setattr(link, "_SILENCE_S", 0.05)
    monkeypatch.setattr(link, "_DAMAGE_S", 0.002)
    rng = np.random.default_rng(1)

    def change(byte):
        return b"" if fault == "drop" else bytes([byte ^ rng.integers(1, 256)])

    with Board(cable.port) as board:
        setattr(cable, direction, clean := Fault())
        play_once(emulator, board, rng.integers(0, 256, 130))  # two chunks
        assert clean.seen > 100
        for position in range(clean.seen):
            setattr(cable, direction, Fault(position, change))
            states = rng.integers(0, 256, 130).tolist()
            log = play_once(emulator, board, states)
            assert log.states.tolist() == [*states, 0], f"byte {position}"
            assert set(np.diff(log.cycles)) == {32}
    assert emulator.uart_overruns == 0


def test_a_line_that_damages_one_byte_in_2000_still_carries_a_full_pattern(emulator, cable):
    rng = np.random.default_rng(2)
    hits = []

    def damage(data):
        flips = rng.random(len(data)) < 1 / 2000
        hits.append(flips.sum())
        return (np.frombuffer(data, np.uint8) ^ (flips * 0x10).astype(np.uint8)).tobytes()

    states = np.random.default_rng(3).integers(0, 256, 7680).tolist()
    with Board(cable.port) as board:
        emulator.read_pins()
        cable.to_board = cable.to_host = damage
        assert play_once(emulator, board, states).states.tolist() == [*states, 0]
    assert sum(hits) > 0


def test_a_failed_upload_never_plays_the_old_pattern(emulator, cable):
    with Board(cable.port) as board:
        board.upload([1, 2, 3])
        cable.to_board = lambda data: b""
        board._link.timeout_s = 0.2
        with pytest.raises(DeviceError, match="no answer"):
            board.upload([4, 5, 6])
        cable.to_board = lambda data: data
        board._link.timeout_s = 5
        with pytest.raises(DeviceError, match="no verified copy"):
            board.play(1e3)
    assert emulator.read_pins().states.tolist() == [0]


def test_retries_are_bounded(cable):
    requests = []

    def spoil(data):
        requests.append(data)
        return data.replace(bytes([VERSION, Command.STOP]), b"??")

    with Board(cable.port) as board:
        cable.to_board = spoil
        board._link.timeout_s = 1
        with pytest.raises(DeviceError, match="only damaged frames"):
            board.stop()
    assert 2 <= b"".join(requests).count(0) // 2 <= link.MAX_SENDS


def test_garbage_at_boot_and_replies_that_come_byte_by_byte(emulator, cable):
    garbage = [np.random.default_rng(4).bytes(150) + b"Bootloader>\r\n"]
    cable.to_host = lambda data: (garbage.pop() if garbage else b"") + data
    cable.byte_gap_s = 0.0005
    with Board(cable.port) as board:
        emulator.read_pins()
        assert play_once(emulator, board, [3, 1, 2]).states.tolist() == [3, 1, 2, 0]
    assert not garbage


def hangs_up_on_close(cable, wanted=None):
    settings = termios.tcgetattr(cable.slave)
    if wanted:
        settings[2] |= termios.HUPCL
        termios.tcsetattr(cable.slave, termios.TCSANOW, settings)
    return bool(settings[2] & termios.HUPCL)


def test_a_port_that_resets_the_board_is_left_quiet_and_resets_it_only_once(emulator, cable):
    assert hangs_up_on_close(cable, wanted=True)  # as a real port does
    cable.to_board = heard = Fault()
    heard_by_the_bootloader = []

    def leave_the_bootloader():
        heard_by_the_bootloader.append(heard.seen)
        emulator.reset()

    while not os.read(cable.slave, 100).endswith(BOOTED[-2:]):  # the boot before this opening
        pass
    timer = threading.Timer(0.5, leave_the_bootloader)
    timer.start()
    with Board(cable.port) as board:
        board.set_state(5)
    timer.join()
    assert heard_by_the_bootloader == [0]
    assert not hangs_up_on_close(cable)
    with Board(cable.port) as board:
        assert board.status().state == 5


def test_a_bootloader_that_was_woken_by_mistake_is_waited_out(cable, monkeypatch):
    """Every byte holds it, so a driver that keeps asking would never get in."""
    monkeypatch.setattr(SerialPort, "has_modem_lines", True)
    timers = []

    def boot():
        cable.to_board = lambda data: data
        cable.send_to_host(BOOTED)

    def hold(data):
        if timers:
            timers[-1].cancel()
        timers.append(threading.Timer(1.2, boot))  # longer than any pause between retries
        timers[-1].start()

    cable.to_board = hold
    with Board(cable.port) as board:
        assert board.info().name == "ATmega2560"
    assert timers


def test_a_reset_in_mid_play_is_reported_and_leaves_the_board_safe(emulator, board):
    board.upload([1, 2])
    board.play(1e3)
    emulator.reset()
    with pytest.raises(DeviceError, match="has restarted"):
        board.status()
    assert emulator.read_pins().states[-1] == 0
    with pytest.raises(DeviceError, match="upload it"):
        board.play(1e3)
    assert play_once(emulator, board, [7]).states.tolist() == [7, 0]


def test_unplugging_gives_one_clear_error_from_every_call(emulator, board):
    threading.Timer(0.03, os.kill, (emulator.pid, signal.SIGKILL)).start()
    with pytest.raises(DeviceError, match="unplugged"):
        while True:
            board.upload([1] * 7680)
    for call in (board.status, board.stop, lambda: board.set_state(1), lambda: board.play(1e3)):
        with pytest.raises(DeviceError, match="unplugged"):
            call()
    board.close()
    with pytest.raises(DeviceError, match="closed"):
        board.status()


def test_a_board_that_stalls_for_a_while_is_waited_for(emulator, board):
    board.upload([1, 2])
    os.kill(emulator.pid, signal.SIGSTOP)
    threading.Timer(0.8, os.kill, (emulator.pid, signal.SIGCONT)).start()
    assert play_once(emulator, board, [5, 6]).states.tolist() == [5, 6, 0]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda data: b"", "does not answer"),
        (lambda data: data, "sends data, but not bstag's"),
        (lambda data: b"Hello, world\r\n", "sends data, but not bstag's"),
        (lambda data: encode_frame(bytes([2, REPLY_BIT, 0, 3])), "protocol version 2"),
        (lambda data: encode_frame(bytes([VERSION, REPLY_BIT | 1, 1, 0, 9])), "makes no sense"),
    ],
)
def test_other_devices_are_told_apart(loose_cable, answer, message):
    loose_cable.to_board = lambda data: loose_cable.send_to_host(answer(data))
    with pytest.raises(DeviceError, match=f"{message}.*bstag board flash"):
        Board(loose_cable.port, timeout_s=0.6)
    SerialPort(loose_cable.port).close()  # the failure has released the port


def test_ports_that_cannot_be_opened(board, tmp_path):
    (tmp_path / "file").touch()
    for port, message in [
        (tmp_path / "absent", "no such port"),
        (tmp_path / "file", "not a free serial port"),
        (tmp_path, "not a free serial port"),
        (board.port, "another program"),
    ]:
        with pytest.raises(DeviceError, match=message):
            Board(port)
    with pytest.raises(InputError, match="no name"):
        Board("")
