"""The driver, through pyadi-iio and libiio, against the virtual Pluto with a cable in it."""

import errno
import gc
import os
import signal
import socket
import subprocess
import sys
import textwrap
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from bstag.errors import DeviceError, InputError
from bstag.tone import tone
from receiver.sources.pluto import Pluto, PlutoSource, exits, facts, headroom_db, set_levels
from sim.scenario import load_scenario
from sim.virtual import VirtualBench
from sim.virtual.context import DAC, PHY, RX, TONES, TX, TX2, TX_LO
from sim.virtual.iiod import Session

pytestmark = pytest.mark.usefixtures("libiio")

CARRIER = 0.5 * tone(1 / 8, 0, 4096)


def cable(attenuation_db=30, channels=1, **faults):
    settings = {"bench.attenuation_db": attenuation_db, "radio.antennas": channels}
    return VirtualBench(load_scenario("pluto-loopback", settings), **faults)


@pytest.fixture
def bench():
    with cable() as bench:
        yield bench


def transmitting(uri, attenuation_db=30):
    pluto = Pluto(uri, attenuation_db)
    pluto.configure(915e6, 1e6)
    pluto.transmit(CARRIER)
    return pluto


def is_silent(bench):
    return bench.radio.chip.number(TX_LO, "powerdown") == 1


def carrier_of(samples):
    return samples.ravel() * tone(-1 / 8, 0, samples.size)


@pytest.mark.parametrize("uri", [None, "", " ", "ip:", "usb:", "127.0.0.1", "xml:a", "ip:é"])
def test_a_uri_that_names_no_radio_never_reaches_libiio(uri, monkeypatch):
    monkeypatch.setattr("receiver.sources.pluto.connection.open_context", pytest.fail)
    with pytest.raises(InputError, match="ip:"):
        Pluto(uri)


def test_an_absent_radio_is_a_device_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="no Pluto answers"):
            Pluto(f"ip:127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize("rate_hz", [521e3, 2e6, 3e6, 61.44e6])
def test_settings_are_read_back(bench, rate_hz):
    with Pluto(bench.uri) as pluto:
        pluto.configure(915e6, 1e6)  # from here a change of rate must step around the FIR's limits
        pluto.configure(868.3e6, rate_hz, 400e3)
        assert (pluto.set_rx_gain(20.4), pluto.set_tx_gain(-30.1)) == (20, -30.25)
        found = pluto.read_back()
    assert found["rx_lo_hz"] == found["tx_lo_hz"] == pytest.approx(868.3e6, abs=2.4)
    assert (found["sample_rate_hz"], found["rx_bandwidth_hz"]) == (rate_hz, 400e3)
    assert (found["gain_control_mode"], found["tx_powered"]) == ("manual", False)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda p: p.configure(13.56e6, 1e6), "325 MHz to 3.8 GHz"),
        (lambda p: p.configure(915e6, 100e3), "521 kS/s"),
        (lambda p: p.configure(915e6, 1e6, 50e3), "200 kHz"),
        (lambda p: p.set_rx_gain(-2), "-1 dB to 73 dB"),
        (lambda p: (p.configure(2.4e9, 1e6), p.set_rx_gain(72)), "-3 dB to 71 dB"),
        (lambda p: p.set_tx_gain(1), "-89.75 dB"),
        (lambda p: p.set_tx_gain(-5), "damaged at"),
        (lambda p: p.transmit(np.full(4, 1.001 + 0j)), "wrap"),
        (lambda p: p.transmit(np.full(4, np.nan + 0j)), "wrap"),
        (lambda p: p.transmit(np.zeros(5, complex)), "even"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(bench, action, message):
    with (
        transmitting(bench.uri, attenuation_db=0) as pluto,
        pytest.raises(InputError, match=message),
    ):
        action(pluto)


def test_full_scale_does_not_wrap(bench):
    with transmitting(bench.uri) as pluto:
        pluto.set_tx_gain(-10)
        pluto.set_rx_gain(20)
        half = abs(carrier_of(pluto.read().samples).mean())
        pluto.transmit(tone(1 / 8, 0, 4096))
        assert abs(carrier_of(pluto.read().samples).mean()) == pytest.approx(2 * half, rel=0.005)


def test_no_stale_buffer_is_delivered_after_a_change(bench):
    with transmitting(bench.uri) as pluto:
        pluto.set_tx_gain(-4)
        pluto.set_rx_gain(30)
        before = pluto.read()
        pluto.set_rx_gain(10)
        after = pluto.read()
    assert after.after_gap
    assert headroom_db(after.samples) - headroom_db(before.samples) == pytest.approx(20, abs=0.5)


def test_what_another_program_left_behind_is_undone(bench):
    chip = bench.radio.chip
    chip.write(PHY, "DEBUG", "loopback", "1")
    chip.write(PHY, RX, "bb_dc_offset_tracking_en", "0")
    chip.write(DAC, TONES[0], "scale", "0.9")
    chip.write(DAC, "OUTPUT voltage0", "sampling_frequency", "3840000")
    with transmitting(bench.uri):
        assert chip.number("DEBUG", "loopback") == chip.number(TONES[0], "scale", DAC) == 0
        assert chip.number(RX, "bb_dc_offset_tracking_en") == 1
        assert chip.number("OUTPUT voltage0", "sampling_frequency", DAC) == 1e6


def test_a_sleeping_radio_is_woken(bench):
    bench.radio.chip.write(PHY, "", "ensm_mode", "sleep")
    with transmitting(bench.uri) as pluto:
        set_levels(pluto, -10)
        assert abs(carrier_of(pluto.read().samples).mean()) > 500
        bench.radio.chip.write(PHY, "", "ensm_mode", "sleep")  # it is silent, so closing succeeds


def test_nothing_is_sent_until_asked_and_then_only_at_that_frequency(bench):
    chip = bench.radio.chip
    with Pluto(bench.uri) as pluto:
        pluto.configure(915e6, 2e6)
        pluto.configure(868e6, 1e6)
        assert chip.emissions == []
        assert chip.number(TX, "hardwaregain") == facts.TX_GAIN_MIN_DB
        pluto.transmit(CARRIER)
        pluto.transmit(CARRIER)
    assert [kind for kind, _ in chip.emissions] == ["lo", "calibration"]
    assert [hz for _, hz in chip.emissions] == pytest.approx([868e6] * 2, abs=3)
    assert chip.read(PHY, "", "calib_mode") == "auto"  # as other programs expect


def test_the_bandwidth_of_a_stock_chip_is_named_as_the_limit(bench):
    with Pluto(bench.uri) as pluto:
        pluto.configure(915e6, 30e6)
        assert pluto.read_back()["rx_bandwidth_hz"] == 20e6
        with pytest.raises(InputError, match="AD9363 limits the bandwidth to 20 MHz"):
            pluto.configure(915e6, 30e6, 25e6)


def test_each_of_two_channels_gets_its_own_gain_and_the_second_transmitter_none():
    with cable(channels=2) as bench, Pluto(bench.uri, 30) as pluto:
        pluto.configure(915e6, 1e6, channels=2)
        pluto.transmit(CARRIER)
        set_levels(pluto, -10)
        cabled, open_port = pluto.read().samples
        assert 5.5 < headroom_db(cabled) < 8.5
        assert pluto.rx_gains_db[1] == 73 > pluto.rx_gains_db[0] + 20
        assert abs(carrier_of(open_port).mean()) < 1
        assert bench.radio.chip.number(TX2, "hardwaregain") == facts.TX_GAIN_MIN_DB
        pluto.configure(915e6, 1e6)
        assert len(pluto.read().samples) == 1


def test_a_second_channel_that_is_not_enabled_says_how(bench):
    with Pluto(bench.uri) as pluto, pytest.raises(DeviceError, match="fw_setenv mode 2r2t"):
        pluto.configure(915e6, 1e6, channels=2)


@pytest.mark.parametrize(
    ("platform", "remedy"), [("win32", "USB driver"), ("darwin", "CDC-NCM"), ("linux", "URI")]
)
def test_an_unreachable_radio_gets_the_remedy_for_this_system(monkeypatch, platform, remedy):
    def time_out(_):
        raise OSError(errno.ETIMEDOUT, "timed out")

    monkeypatch.setattr("iio.Context", time_out)
    monkeypatch.setattr("receiver.sources.pluto.library.sys", SimpleNamespace(platform=platform))
    with pytest.raises(DeviceError, match=remedy):
        Pluto("ip:127.0.0.1:1")


def test_a_closing_console_finds_the_transmitter_off_when_its_handler_returns(bench, monkeypatch):
    """Windows calls the handler in a thread of its own, and ends the process on its return."""
    handlers = []

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    monkeypatch.setattr(exits, "_set_console_handler", set_handler)
    with transmitting(bench.uri) as pluto:
        (handler,) = handlers
        handler(0)  # Ctrl-C is left to Python
        assert not is_silent(bench)
        closing = threading.Thread(target=handler, args=[2])
        closing.start()
        closing.join()
        assert is_silent(bench)
        with pytest.raises(DeviceError, match="closed"):
            pluto.transmit(CARRIER)
    assert not handlers


def test_a_silent_radio_costs_one_time_out(bench, monkeypatch):
    """Each call that waits for an answer leaves a command unanswered in the server."""
    monkeypatch.setattr("receiver.sources.pluto.library._TIMEOUT_MS", 1500)
    answer, unanswered, thaw = Session._answer, [], threading.Event()

    def frozen(session, words):
        unanswered.append(words[0])
        thaw.wait()
        return answer(session, words)

    try:
        match = "stopped answering.*could not be switched off"
        with pytest.raises(DeviceError, match=match), transmitting(bench.uri) as pluto:
            pluto.read()
            monkeypatch.setattr(Session, "_answer", frozen)
            pluto.read()
        # The read, the farewell, which waits for nothing, and one new connection to silence it.
        assert len([word for word in unanswered if word != "EXIT"]) == 2
    finally:
        thaw.set()


def test_a_second_program_does_not_disturb_the_first(bench):
    with transmitting(bench.uri) as first:
        with Pluto(bench.uri) as second, pytest.raises(DeviceError, match="another program"):
            second.configure(2.4e9, 3e6)
        assert first.read_back()["tx_powered"]
        assert first.read_back()["sample_rate_hz"] == 1e6


@pytest.mark.parametrize("attenuation_db", [10, 30, 55])
def test_the_gain_leaves_the_wanted_headroom(attenuation_db):
    with cable(attenuation_db) as bench, transmitting(bench.uri, attenuation_db) as pluto:
        assert set_levels(pluto, -10, wanted_headroom_db=6) == (-10, [])
        assert 5.5 < headroom_db(pluto.read().samples) < 8.5


def test_an_attenuator_that_is_stated_but_missing_does_no_harm():
    with cable(0) as bench, transmitting(bench.uri, attenuation_db=30) as pluto:
        pluto.transmit(tone(1 / 8, 0, 4096))
        gain_db, warnings = set_levels(pluto, 0)
    assert gain_db < 0
    assert "attenuator" in warnings[0]
    assert bench.radio.path.peak_input_dbm < facts.RX_DAMAGE_DBM - 5


def test_a_fixed_gain_that_clips_is_reported(bench):
    with transmitting(bench.uri) as pluto:
        assert "clips" in set_levels(pluto, -10, rx_gain_db=70)[1][0]


def test_an_overflow_is_a_marked_gap_and_a_warning():
    with cable(overflow_every=40) as bench, transmitting(bench.uri) as pluto:
        pluto.set_tx_gain(-10)
        pluto.set_rx_gain(25)
        source = PlutoSource(pluto, 90 * 2**15)
        blocks = list(source.blocks())
    assert sum(block.after_gap for block in blocks) == 2
    assert "overflowed 2 times" in source.warnings[0]
    # An unmarked hole would turn the carrier's phase.
    for previous, block in zip(blocks, blocks[1:], strict=False):  # noqa: RUF007
        turn = carrier_of(block.samples).mean() / carrier_of(previous.samples).mean()
        assert block.after_gap or abs(turn - 1) < 0.01


def test_a_radio_that_only_overflows_is_an_error():
    with cable(overflow_every=1) as bench, transmitting(bench.uri) as pluto:
        with pytest.raises(DeviceError, match="overflows all the time"):
            pluto.read()
        assert pluto.overflows > 1


def test_an_unplugged_radio_is_an_error_that_mentions_the_transmitter(bench):
    match = "stopped answering.*could not be switched off"
    with pytest.raises(DeviceError, match=match), transmitting(bench.uri) as pluto:
        pluto.read()
        bench.close()
        pluto.read()


def test_an_exception_leaves_the_transmitter_off(bench):
    with pytest.raises(ZeroDivisionError), transmitting(bench.uri) as pluto:
        pluto.set_tx_gain(-10)
        assert not is_silent(bench)
        raise ZeroDivisionError
    assert is_silent(bench)
    assert bench.radio.chip.number(TX, "hardwaregain") == facts.TX_GAIN_MIN_DB


def test_closing_frees_the_radio_at_once_as_usb_requires(bench):
    """Neither a kept error nor the lack of a garbage collection may hold the context."""
    gc.disable()
    try:
        with pytest.raises(InputError) as kept, transmitting(bench.uri) as pluto:
            pluto.read()
            pluto.configure(13.56e6, 1e6)
        deadline_s = time.monotonic() + 10
        while bench._server.connections and time.monotonic() < deadline_s:
            time.sleep(0.01)
        assert kept.tb and not bench._server.connections
    finally:
        gc.enable()
    assert set(bench.radio._buffer_counts.values()) == {4}


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP", "return"])
def test_every_ending_of_a_script_leaves_the_transmitter_off(bench, ending):
    """The script has no ``with`` block, and leaves both buffers alive in a reference cycle."""
    script = f"""
        import signal, numpy as np
        from receiver.sources.pluto import Pluto
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        pluto = Pluto({bench.uri!r})
        pluto.cycle = pluto
        pluto.configure(915e6, 1e6)
        pluto.transmit(np.full(64, 0.5 + 0j))
        pluto.read()
        print(pluto.read_back()["tx_powered"], flush=True)
        while {ending != "return"}:
            pluto.read()
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout.readline().strip() == b"True"
        if ending != "return":
            os.kill(child.pid, getattr(signal, ending))
        assert child.wait(30) not in (-signal.SIGSEGV, -signal.SIGABRT)
    assert is_silent(bench)


def test_a_missing_library_says_what_to_install():
    script = """
        import ctypes.util
        ctypes.util.find_library = lambda name: None
        from receiver.sources.pluto.library import load_libiio
        load_libiio()
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True)
    assert b"DeviceError: libiio 0.2x is not installed" in done.stderr
