"""The emulator as a process, and as an honest stand-in for the chip."""

import itertools
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from bstag.errors import DeviceError, InputError
from firmware_if import Board, build, build_firmware
from firmware_if.emulator import BoardEmulator, process
from firmware_if.emulator.pins import PinRing
from firmware_if.protocol import FIRMWARE_SOURCE


def test_time_never_runs_ahead_of_the_wall_clock_nor_catches_up(emulator):
    started, first = time.monotonic(), emulator.cycle
    os.kill(emulator.pid, signal.SIGSTOP)
    time.sleep(0.3)
    os.kill(emulator.pid, signal.SIGCONT)
    log = emulator.read_pins(first + 3_200_000)
    assert 0.2 <= (log.until_cycle - first) / emulator.clock_hz < time.monotonic() - started - 0.25


def test_an_idle_emulator_sleeps(emulator):
    def cpu_s():
        fields = Path(f"/proc/{emulator.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    before = cpu_s()
    emulator.wait_for(emulator.cycle + 8_000_000)
    assert cpu_s() - before < 0.1  # half a second of busy firmware takes 0.2 s


def test_a_clock_error_is_hidden_from_the_firmware(avr_tools):
    with BoardEmulator(clock_error_ppm=-5000) as emulator, Board(emulator.port) as board:
        assert emulator.clock_hz == pytest.approx(15.92e6)
        assert board.info().clock_hz == 16e6
    with pytest.raises(InputError, match="ppm"):
        BoardEmulator(clock_error_ppm=float("nan"))


def test_reads_of_the_log_join_up(emulator, board):
    board.upload(range(1, 200))
    board.play(100e3)
    logs = [emulator.read_pins(emulator.cycle + 20_000) for _ in range(20)]
    for before, after in itertools.pairwise(logs):
        assert before.cycles[-1] < before.until_cycle <= after.cycles[0]
        assert after.cycles[0] - before.cycles[-1] == 160
        assert (after.initial_state, after.lost) == (before.states[-1], 0)


def test_a_late_reader_is_told_what_it_lost(avr_tools, monkeypatch):
    monkeypatch.setattr(process, "PinRing", lambda: PinRing(writes=64))
    with BoardEmulator() as emulator, Board(emulator.port) as board:
        board.upload(range(1, 201))
        board.play(500e3, loop=False)
        log = emulator.read_pins(emulator.cycle + 20_000)
    assert log.lost + log.states.size == 202 and log.states.size >= 63
    np.testing.assert_array_equal(log.states, [*range(201), 0][log.lost :])


def test_its_death_is_a_clear_error_after_the_last_writes(emulator, board):
    board.set_state(3)
    os.kill(emulator.pid, signal.SIGKILL)
    with pytest.raises(DeviceError, match="killed by signal 9"):
        emulator.wait_for(10**12)
    assert emulator.read_pins().states.tolist() == [3]
    with pytest.raises(DeviceError, match="has died"):
        emulator.read_pins()


def test_a_hang_is_a_clear_error(emulator, monkeypatch):
    monkeypatch.setattr(process, "_STALL_S", 0.1)
    os.kill(emulator.pid, signal.SIGSTOP)
    with pytest.raises(DeviceError, match="hung"):
        emulator.wait_for(10**12)


def test_it_ends_with_a_parent_that_is_killed(avr_tools):
    # The fork keeps the pipe to the emulator open, as a pool of workers would.
    script = (
        "import os; from firmware_if.emulator import BoardEmulator\n"
        "emulator = BoardEmulator()\n"
        "if os.fork(): print(emulator.pid, flush=True)\n"
        "os.read(0, 1)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        child = os.pidfd_open(int(parent.stdout.readline()))
        parent.kill()
        assert select.select([child], [], [], 10)[0]
        os.close(child)


def compile_variant(tmp_path, old, new):
    source = (FIRMWARE_SOURCE / "atmega2560.c").read_text()
    assert old in source
    (tmp_path / "port.c").write_text(source.replace(old, new))
    rest = [FIRMWARE_SOURCE / name for name in ("frame.c", "commands.c", "atmega2560_player.S")]
    elf, ihex = tmp_path / "variant.elf", tmp_path / "variant.hex"
    flags = ["-mmcu=atmega2560", "-O2", "-I", FIRMWARE_SOURCE]
    subprocess.run(["avr-gcc", *flags, tmp_path / "port.c", *rest, "-o", elf], check=True)
    subprocess.run(["avr-objcopy", "-O", "ihex", elf, ihex], check=True)
    return ihex


@pytest.mark.parametrize(
    ("old", "new", "overruns"),
    [
        ("    if (next != tail)", "__builtin_avr_delay_cycles(1500); if (next != tail)", True),
        ("UART_DIVISOR - 1", "UART_DIVISOR", False),
    ],
    ids=["too slow", "wrong baud rate"],
)
def test_firmware_that_would_fail_on_the_chip_fails_here(avr_tools, tmp_path, old, new, overruns):
    with BoardEmulator(firmware=compile_variant(tmp_path, old, new)) as emulator:
        with pytest.raises(DeviceError, match="flash"):
            Board(emulator.port, timeout_s=0.3)
        emulator.wait_for(emulator.cycle + 100_000)
        assert (emulator.uart_overruns > 0) == overruns


def test_the_firmware_has_no_warnings_and_its_stack_fits(avr_tools, tmp_path):
    flags = [*build._FIRMWARE_FLAGS, "-Werror", "-fstack-usage"]
    sources = sorted(FIRMWARE_SOURCE.glob("*.[cS]"))
    subprocess.run(["avr-gcc", *flags, "-c", *sources], cwd=tmp_path, check=True)
    subprocess.run(["avr-gcc", *flags, *tmp_path.glob("*.o")], cwd=tmp_path, check=True)
    _, data, bss = subprocess.check_output(["avr-size", tmp_path / "a.out"]).split()[6:9]
    lines = [line for usage in tmp_path.glob("*.su") for line in usage.read_text().splitlines()]
    # Nothing is recursive, so all frames at once bound the stack; the rest is for the assembly.
    stack = sum(int(line.split("\t")[1]) for line in lines) + 16
    assert len(lines) > 10 and int(data) + int(bss) + stack <= 8192


def test_missing_tools_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(DeviceError, match=r"apt install gcc-avr avr-libc .*libsimavr-dev"):
        BoardEmulator()
    with pytest.raises(DeviceError, match="apt install gcc-avr avr-libc"):
        build_firmware()


@pytest.mark.parametrize("usable", [True, False])
def test_the_cache_makes_each_content_once(tmp_path, monkeypatch, usable):
    source, made = tmp_path / "source", []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path if usable else source / "cache"))

    def make(target):
        made.append(target.write_text(source.read_text()))

    for text in ("one", "one", "three", "one"):
        source.write_text(text)
        assert build.cached("copy", [source], [], make).read_text() == text
    assert made == [3, 5]
