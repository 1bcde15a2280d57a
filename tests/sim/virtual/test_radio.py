"""The virtual Pluto as other people's clients see it: libiio's tools and plain pyadi-iio."""

import subprocess
import time
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest

from bstag.tone import tone
from receiver.sources.pluto import Pluto
from sim.scenario import load_scenario
from sim.virtual import VirtualBench
from sim.virtual.context import power_up_values

STATUS, OVERFLOW = 0x80000088, 4
SAMPLES = 4096


@pytest.fixture
def bench(need):
    need("iio_info")
    with VirtualBench(load_scenario("pluto-loopback")) as bench:
        yield bench


@contextmanager
def plain_pluto(uri):
    import adi

    sdr = adi.Pluto(uri)
    try:
        sdr.sample_rate = 1_000_000
        sdr.rx_lo = sdr.tx_lo = 915_000_000
        sdr.gain_control_mode_chan0 = "manual"
        sdr.rx_hardwaregain_chan0 = 20
        sdr.rx_buffer_size = SAMPLES
        sdr.tx_cyclic_buffer = True
        sdr.tx(2**14 * tone(1 / 8, 0, 1024))
        yield sdr
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


@pytest.fixture
def sdr(bench):
    with plain_pluto(bench.uri) as sdr:
        yield sdr


def carrier(sdr):
    return np.mean(sdr.rx() * tone(-1 / 8, 0, SAMPLES))


def fresh_carrier(sdr):
    sdr.rx_destroy_buffer()
    return carrier(sdr)


def test_iio_info_reads_every_attribute(bench, need):
    done = subprocess.run([need("iio_info"), "-u", bench.uri], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "ERROR" not in done.stdout
    assert done.stdout.count(" value: ") == len(power_up_values())


def test_iio_readdev_gives_twelve_bit_noise(bench, need):
    command = [need("iio_readdev"), "-u", bench.uri, "-b", "4096", "-s", "10000", "cf-ad9361-lpc"]
    codes = np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, "<i2")
    assert codes.size == 20000
    assert 1 < codes.std() < np.abs(codes).max() <= 2048


def describe(xml):
    """Every attribute with its value, and every channel's name and sample format."""
    found = {}
    for device in ElementTree.fromstring(xml).iter("device"):
        where = device.get("id"), device.get("name")
        for child in device:
            if child.tag != "channel":
                found[*where, child.tag, child.get("name")] = child.get("value")
                continue
            channel = *where, child.get("type"), child.get("id"), child.get("name")
            for item in child:
                found[*channel, item.get("name") or item.get("index")] = item.get(
                    "value", item.get("format")
                )
    return found


def test_every_attribute_is_that_of_a_real_pluto(bench, shared):
    import iio

    real = describe((shared / "devices" / "pluto.xml").read_text())
    context = iio.Context(bench.uri)
    ours = describe(context.xml)
    assert len(ours) > len(power_up_values())
    for key, sample_format in ours.items():
        device = context.find_device(key[0])
        if sample_format:
            value = sample_format
        elif len(key) == 4:
            kinds = {"debug-attribute": device.debug_attrs, "buffer-attribute": device.buffer_attrs}
            value = kinds.get(key[2], device.attrs)[key[3]].value
        else:
            value = device.find_channel(key[3], key[2] == "output").attrs[key[5]].value
        if key[-1] == "tx_path_rates":  # the real PLL is 2 Hz off
            assert value.split()[1:] == real[key].split()[1:]
        else:
            assert value == real[key], key


def test_the_level_follows_both_gains(sdr):
    # +7 dBm, half scale, 6 dB in the FIR, −10 dB of TX gain, 30 dB of cable and 20 dB of RX gain.
    assert abs(fresh_carrier(sdr)) == pytest.approx(2047 * 0.25 * 10 ** (-13 / 20), rel=0.01)
    before = abs(fresh_carrier(sdr))
    sdr.tx_hardwaregain_chan0, sdr.rx_hardwaregain_chan0 = -30, 46
    assert abs(fresh_carrier(sdr)) / before == pytest.approx(10 ** (6 / 20), rel=0.01)


def test_the_fir_takes_six_db_only_up_to_20_ms(sdr):
    levels = []
    for rate_hz in (20_000_000, 21_000_000):
        sdr.rx_destroy_buffer()
        sdr.sample_rate = rate_hz
        levels.append(abs(carrier(sdr)))
    assert levels[1] / levels[0] == pytest.approx(2, rel=0.01)


def test_a_change_of_rate_sends_tones_and_loses_the_gain(bench, sdr):
    sdr.tx_hardwaregain_chan0 = -80
    sdr._set_iio_attr("altvoltage1", "powerdown", True, 1)
    bench.radio.chip.emissions.clear()
    sdr.sample_rate = 3_000_000
    assert {kind for kind, _ in bench.radio.chip.emissions} == {"calibration"}
    assert sdr.tx_hardwaregain_chan0 == -10


def test_a_sleeping_chip_refuses_gain_and_power_down(sdr):
    sdr._ctrl.attrs["ensm_mode"].value = "sleep"
    for channel, name in (("voltage0", "hardwaregain"), ("altvoltage1", "powerdown")):
        with pytest.raises(OSError, match="Invalid argument"):
            sdr._set_iio_attr(channel, name, True, 0)
    assert abs(fresh_carrier(sdr)) < 2


def test_a_stock_chip_clamps_the_bandwidth(sdr):
    sdr.rx_rf_bandwidth = 30_000_000
    assert sdr.rx_rf_bandwidth == 20_000_000


def test_the_cable_has_the_phase_noise_of_the_data_sheet(sdr):
    sdr.rx_hardwaregain_chan0 = 30
    samples = np.concatenate([sdr.rx() for _ in range(40)][4:])
    error = samples * tone(-1 / 8, 0, samples.size)
    error = error / error.mean() - 1
    # 0.40° at 2.9 GHz, a tenth of whose power lies beyond this band
    expected_rad = np.radians(0.40) * 0.915 / 2.9 * 0.9**0.5
    assert (error.imag.var() - error.real.var()) ** 0.5 == pytest.approx(expected_rad, rel=0.1)


def test_two_channels_serve_the_class_that_adi_names_for_them(need):
    need("iio_info")
    import adi

    with VirtualBench(load_scenario("pluto-loopback", {"radio.antennas": 2})) as bench:
        sdr = adi.ad9361(bench.uri)
        try:
            sdr.rx_enabled_channels = [0, 1]
            sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
            sdr.rx_hardwaregain_chan0, sdr.rx_hardwaregain_chan1 = 10, 0
            sdr.rx_lo = sdr.tx_lo
            sdr.dds_single_tone(1_000_000, 0.5)
            cabled, open_port = sdr.rx()
            with pytest.raises(OSError, match="Invalid argument"):
                sdr.sample_rate = 40_000_000
        finally:
            sdr.rx_destroy_buffer()
    assert cabled.std() > 30 * open_port.std() > 0


def test_the_adc_clips_at_twelve_bits(sdr):
    sdr.rx_hardwaregain_chan0 = 60
    samples = sdr.rx()
    assert (samples.real.min(), samples.real.max()) == (-2048, 2047)


def test_rx_gain_is_ignored_unless_it_is_manual(sdr):
    sdr.gain_control_mode_chan0 = "slow_attack"
    sdr._set_iio_attr("voltage0", "hardwaregain", False, 0)
    assert sdr.rx_hardwaregain_chan0 == 20
    assert abs(fresh_carrier(sdr)) == pytest.approx(2047 / 4, rel=0.1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("rx_lo", 100_000_000), ("sample_rate", 70_000_000), ("tx_hardwaregain_chan0", 1)],
)
def test_values_out_of_range_are_refused(sdr, name, value):
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(sdr, name, value)


def test_four_buffers_are_stale_after_a_change(sdr):
    before = abs(carrier(sdr))
    sdr.rx_hardwaregain_chan0 = 0
    levels = [abs(carrier(sdr)) / before for _ in range(6)]
    assert levels == pytest.approx([1, 1, 1, 1, 0.1, 0.1], abs=0.01)


def test_the_phase_is_random_after_retuning(sdr):
    turns = []
    for _ in range(12):
        before = [carrier(sdr) for _ in range(5)][-1]
        sdr.tx_lo = 915_000_000
        turns.append([carrier(sdr) for _ in range(5)][-1] / before)
    assert np.abs(turns) == pytest.approx(1, abs=0.01)
    assert abs(np.mean(turns)) < 0.6


def test_only_power_down_silences_the_transmitter(sdr):
    sdr.tx_hardwaregain_chan0, sdr.rx_hardwaregain_chan0 = -89.75, 73
    assert abs(fresh_carrier(sdr)) > 5
    sdr._set_iio_attr("altvoltage1", "powerdown", True, 1)
    assert abs(fresh_carrier(sdr)) < 2


def test_dc_tracking_removes_a_carrier_at_dc(sdr):
    sdr.tx_destroy_buffer()
    sdr.tx(np.full(1024, 2**14 + 0j))
    assert abs([sdr.rx() for _ in range(3)][-1].mean()) < 1


def test_the_tone_generators_work(sdr):
    level = abs(fresh_carrier(sdr))
    sdr.tx_destroy_buffer()
    sdr.dds_single_tone(125_000, 0.25)
    assert abs(fresh_carrier(sdr)) == pytest.approx(level / 2, rel=0.01)


def test_the_flag_of_an_overflow_comes_before_its_hole(need):
    need("iio_info")
    scenario = load_scenario("pluto-loopback")
    with VirtualBench(scenario, overflow_every=10) as bench, plain_pluto(bench.uri) as sdr:
        first = carrier(sdr)
        assert sdr._rxadc.reg_read(STATUS) == OVERFLOW  # from the time when nobody listened
        sdr._rxadc.reg_write(STATUS, OVERFLOW)
        seen = [
            (abs(carrier(sdr) / first - 1) > 0.1, sdr._rxadc.reg_read(STATUS)) for _ in range(14)
        ]
    assert seen == [(False, 0)] * 8 + [(False, OVERFLOW)] * 4 + [(True, OVERFLOW)] * 2


@pytest.mark.parametrize("real_time", [False, True])
def test_a_late_host_overflows_only_in_real_time(need, real_time):
    need("iio_info")
    scenario = load_scenario("pluto-loopback")
    with VirtualBench(scenario, real_time=real_time) as bench, plain_pluto(bench.uri) as sdr:
        sdr.rx()
        sdr._rxadc.reg_write(STATUS, OVERFLOW)
        time.sleep(0.05)
        sdr.rx()
        assert sdr._rxadc.reg_read(STATUS) == OVERFLOW * real_time


def test_a_rate_that_usb_cannot_carry_overflows(bench):
    with Pluto(bench.uri) as pluto:
        pluto.configure(915e6, 61.44e6)
        for _ in range(4):
            pluto.read()
        assert pluto.overflows >= 1
