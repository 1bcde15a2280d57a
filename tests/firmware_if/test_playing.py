"""What the firmware's pins do, cycle by cycle."""

import os
import zlib

import numpy as np
import pytest

from bstag.errors import DeviceError, InputError
from firmware_if import Board
from firmware_if.protocol import HALT

CLOCK_HZ = 16e6


def pattern(size, seed=0):
    return np.random.default_rng(seed).integers(0, 256, size)


def take(emulator, symbols, period):
    """The log of a play that has just begun, at least this many symbols long."""
    return emulator.read_pins(emulator.cycle + (symbols + 2) * period + 8000)


def assert_exact(log, states, period):
    np.testing.assert_array_equal(log.states, np.resize(states, log.states.size))
    np.testing.assert_array_equal(np.diff(log.cycles), period)


def test_the_board_starts_safe_and_says_what_it_is(emulator):
    with Board(emulator.port) as board:
        info, status = board.info(), board.status()
    assert (info.name, info.switches, info.clock_hz) == ("ATmega2560", 8, CLOCK_HZ)
    assert info.emulated and info.capacity_symbols >= 4096
    assert info.min_symbol_rate_hz <= 1e3 and info.max_symbol_rate_hz >= 500e3
    assert (status.playing, status.state, status.pattern_symbols) == (False, 0, 0)
    assert emulator.read_pins().states.tolist() == [0]


def test_each_state_is_one_write_to_the_port(emulator, board):
    for state in (1, 0x80, 0xA5, 0xA5, 255):
        board.set_state(state)
        assert board.status().state == state
    board.stop()
    assert emulator.read_pins().states.tolist() == [1, 0x80, 0xA5, 0xA5, 255, 0]


def test_every_symbol_is_at_its_exact_cycle_also_at_the_wrap(emulator, board):
    states = pattern(7)
    board.upload(states)
    # Every length of padding with one turn of the delay and with two, then the slow end.
    for period in [*range(29, 66), 160, 4619, 16000, 70001]:
        assert board.play(CLOCK_HZ / period) == CLOCK_HZ / period
        log = take(emulator, 15, period)
        assert log.states.size >= 15
        assert_exact(log, states, period)
        board.stop()
        assert emulator.read_pins().states[-1] == 0


def test_a_full_pattern_loops_at_500_kbd(emulator, board):
    states = pattern(board.info().capacity_symbols)
    board.upload(states)
    assert board.status().pattern_crc == zlib.crc32(bytes(states.tolist()))
    assert board.play(500e3) == 500e3
    log = take(emulator, 2 * states.size + 1, 32)
    assert log.states.size > 2 * states.size
    assert_exact(log, states, 32)
    assert emulator.uart_overruns == 0


@pytest.mark.parametrize(("size", "period"), [(1, 1_000_000), (1, 29), (2, 33), (7680, 32)])
def test_a_single_pass_ends_in_the_safe_state_on_time(emulator, board, size, period):
    states = pattern(size) | 1
    board.upload(states)
    board.play(CLOCK_HZ / period, loop=False)
    log = take(emulator, size, period)
    assert log.states.size == size + 1
    assert_exact(log, [*states, 0], period)
    status = board.status()
    assert (status.playing, status.state, status.pattern_symbols) == (False, 0, size)


def test_a_pattern_of_halt_bytes_and_delimiters_is_only_data(emulator, board):
    states = [*HALT * 3, *[0] * 200, *HALT]
    board.upload(states)
    board.play(500e3, loop=False)
    assert take(emulator, len(states), 32).states.tolist() == [*states, 0]


@pytest.mark.parametrize("period", [29, 16000])
def test_noise_and_questions_do_not_disturb_a_play(emulator, board, period):
    states = pattern(100)
    board.upload(states)
    board.play(CLOCK_HZ / period)
    noise = bytes(range(256)) + bytes(40) + b"\xff" * 40 + b"AT\r\n" + (HALT[1:] + b"x") * 5
    line = os.open(emulator.port, os.O_WRONLY | os.O_NOCTTY)
    os.write(line, noise)
    os.close(line)
    for _ in range(5):
        status = board.status()
        assert (status.playing, status.looping, status.state) == (True, True, None)
        assert status.symbol_rate_hz == CLOCK_HZ / period
    assert_exact(take(emulator, 10, period), states, period)
    assert emulator.uart_overruns == 0


def test_a_stop_does_not_wait_for_a_slow_symbol(emulator, board):
    board.upload([9])
    board.play(16)
    emulator.wait_for(emulator.cycle + 1_010_000)
    board.stop()
    log = emulator.read_pins()
    halted = np.flatnonzero(log.states == 0)[0]
    assert log.states[halted - 1] == 9
    assert log.cycles[halted] - log.cycles[halted - 1] < 1_000_000


def test_any_command_takes_over_from_a_play(emulator, board):
    board.upload([1, 2])
    board.play(1e3)
    board.play(2e3)
    assert board.status().symbol_rate_hz == 2e3
    board.upload([3, 4, 5])
    assert not board.status().playing
    board.play(1e3)
    board.set_state(77)
    assert board.status().state == emulator.read_pins().states[-1] == 77


def test_the_reported_rate_is_the_one_on_the_pins(emulator, board):
    board.upload([1, 2])
    rate_hz = board.play(300e3)
    assert rate_hz == board.info().nearest_symbol_rate_hz(300e3) != 300e3
    assert rate_hz == CLOCK_HZ / np.diff(take(emulator, 50, 54).cycles).mean()


def test_an_exception_stops_the_board_but_a_plain_close_does_not(emulator):
    with Board(emulator.port) as board:
        board.upload([1, 2])
        board.play(1e3)
    with pytest.raises(KeyboardInterrupt), Board(emulator.port) as board:
        assert board.status().playing
        board.play(2e3)
        raise KeyboardInterrupt
    with Board(emulator.port) as board:
        assert board.status().state == 0


def test_what_the_board_cannot_do_is_refused(emulator, board):
    for states in ([], [256], [-1], [0.5], [np.nan], [[1, 2]], ["1"], [1j], [0] * 7681, [2**70]):
        with pytest.raises(InputError):
            board.upload(states)
    for rate_hz in (0, -1e3, 15, 600e3, np.nan, np.inf):
        with pytest.raises(InputError, match="from 16 to 551,724 Bd"):
            board.play(rate_hz)
    with pytest.raises(DeviceError, match="upload it"):
        board.play(1e3)
    assert emulator.read_pins().states.size == 0
