"""What every source of samples promises. A new source joins by a fixture named in SOURCES."""

import numpy as np
import pytest

from bstag.tone import tone
from receiver.sources import CaptureWriter, open_recording
from receiver.sources.base import ArraySource
from receiver.sources.pluto import Pluto, PlutoSource, set_levels
from sim.channel.link import SimulatedLink
from sim.scenario import load_scenario
from sim.transmission.sending import prepare
from sim.virtual import VirtualBench

SOURCES = ["array", "recording", "simulation", "pluto"]
RATE_HZ, CARRIER_HZ, SAMPLES = 1e6, 125e3, 100_001


@pytest.fixture(scope="module")
def array():
    return ArraySource(tone(CARRIER_HZ / RATE_HZ, 0, SAMPLES).astype(complex), RATE_HZ, 30_001)


@pytest.fixture(scope="module")
def simulation():
    settings = {"symbols": 5000, "radio.sample_rate_hz": RATE_HZ, "channel.leakage_db": 40}
    scenario = load_scenario("ideal", {**settings, "tag.alphabet": "psk4"})
    return SimulatedLink(scenario, prepare(scenario))


@pytest.fixture(scope="module")
def recording(simulation, tmp_path_factory):
    return saved(simulation, tmp_path_factory.mktemp("recording"))[0]


@pytest.fixture(scope="module")
def pluto(need):
    need("iio_info")
    with VirtualBench(load_scenario("pluto-loopback")) as bench, Pluto(bench.uri) as radio:
        radio.configure(915e6, RATE_HZ)
        radio.transmit(0.5 * tone(CARRIER_HZ / RATE_HZ, 0, 1024))
        set_levels(radio, -20)
        yield PlutoSource(radio, SAMPLES)


@pytest.fixture(params=SOURCES)
def source(request):
    return request.getfixturevalue(request.param)


def joined(source):
    return np.hstack([block.samples.copy() for block in source.blocks()])


def saved(source, folder):
    written = []
    with CaptureWriter(folder / "capture", source.info) as writer:
        for block in source.blocks():
            writer.write(block)
            written.append(block.samples.copy())
    return open_recording(writer.path), np.hstack(written)


def test_blocks_are_complex64_with_a_row_for_each_antenna(source):
    for block in source.blocks():
        assert block.samples.dtype == np.complex64
        assert block.samples.shape[0] == source.info.channels
        assert np.isfinite(block.samples).all()
        assert not block.after_gap


def test_every_pass_gives_the_stated_number_of_samples(source):
    next(source.blocks())  # a pass that is abandoned does no harm
    assert joined(source).shape[1] == joined(source).shape[1] == source.info.total_samples


def test_the_samples_keep_to_the_stated_adc(source):
    parts, info = joined(source).view(np.float32), source.info
    assert (info.step is None) == (info.full_scale is None)
    if info.step is not None:
        assert np.array_equal(parts / info.step, np.round(parts / info.step))
        assert info.full_scale / 10 < np.abs(parts).max() <= info.full_scale + info.step


def test_a_carrier_is_where_it_was_put_and_unbroken_between_blocks(source):
    """This holds the sample rate, the order of I and Q, and that nothing is lost unmarked."""
    samples = joined(source)[0]
    still = samples * tone(-CARRIER_HZ / source.info.sample_rate_hz, 0, samples.size)
    assert abs(still.mean()) > 0.999 * np.sqrt(np.mean(np.abs(samples) ** 2))


def test_a_capture_of_it_is_lossless(source, tmp_path):
    again, samples = saved(source, tmp_path)
    assert again.info == source.info
    assert np.array_equal(joined(again), samples)
