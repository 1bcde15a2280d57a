"""Whatever the samples come in, and what the chips are worth."""

import tracemalloc

import numpy as np
import pytest

from bstag.errors import NoTagFoundError
from receiver.protocols.base import Reading
from receiver.protocols.nfc import Nfc
from receiver.sources import ArraySource, Block, SourceInfo, open_recording
from sim.experiment.traffic import score_protocol
from tests.receiver.protocols.nfc.field import FC, exchange, expected, field, listed, record


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def read(samples, rate_hz=10e6, **options):
    return list(Nfc().read(ArraySource(samples, rate_hz, **options)))


@pytest.mark.parametrize(
    ("mode", "chip", "used_bits"), [("A106", 8, 1 / 16), ("B212", 8, 1 / 8), ("F212", 32, 1 / 2)]
)
@pytest.mark.parametrize("offset_hz", [None, 400e3])
def test_the_snr_is_that_of_a_chip(rng, mode, chip, used_bits, offset_hz):
    """A chip is the mean of its samples, and the states lie at ± half the depth."""
    events = [event for _ in range(6) for event in exchange(mode, rng, 60)]
    snr_db, depth = 11.0, 0.04
    noise = depth / 2 * (chip / 2 / 10 ** (snr_db / 10)) ** 0.5
    samples = record(field(events, depth), FC, rng, noise, offset_hz)
    result = score_protocol(Nfc(), ArraySource(samples, FC))
    assert snr_db - 0.7 < result.snr_db < snr_db + 0.2
    assert result.estimates["quiet_snr_db"] == pytest.approx(snr_db, abs=1.2)
    assert 0.99 < result.rate_bits <= 1 < result.capacity_bits
    assert result.used_bits == used_bits


def test_a_slow_antenna_lowers_the_snr_but_not_that_of_the_quiet_field(rng):
    events = [event for _ in range(4) for event in exchange("A106", rng, 16)]
    samples = record(field(events), 10e6, rng, 0.001, bandwidth_hz=500e3)
    result = score_protocol(Nfc(), ArraySource(samples, 10e6))
    assert result.snr_db < 15 < 28 < result.estimates["quiet_snr_db"]


def test_channels_are_combined(rng):
    events = [event for _ in range(4) for event in exchange("B106", rng, 30)]
    rows = [record(field(events, depth), 10e6, rng, 0.02, 1e5) for depth in (0.05, -0.05j, 0)]
    one, three = (score_protocol(Nfc(), ArraySource(np.array(x), 10e6)) for x in (rows[:1], rows))
    assert len(three.replies) == 4
    assert three.snr_db - one.snr_db == pytest.approx(3, abs=0.6)


def test_the_radios_dc_offset_is_no_noise(rng):
    events = exchange("F212", rng, 30)
    samples = record(field(events), 10e6, rng, 0.003, 205e3)
    clean, offset = (read(x)[0].chips.symbols.noise_variance for x in (samples, samples + 0.2))
    assert offset == pytest.approx(clean, rel=0.2)


def test_the_size_of_the_blocks_does_not_matter(rng):
    events = [event for mode in ["A106", "V26", "F424"] * 5 for event in exchange(mode, rng)]
    samples = record(field(events), 4e6, rng, 0.003, 1e5)
    whole, pieces = read(samples, 4e6), read(samples, 4e6, block_samples=1001)
    assert listed(whole) == expected(events)
    assert [burst.reply for burst in pieces] == [burst.reply for burst in whole]


def test_a_gap_costs_its_frame_and_keeps_the_others_places(rng, tmp_path):
    events = [event for _ in range(3) for event in exchange("A106", rng)]
    samples = record(field(events), FC, rng, 0.003, 0)
    samples[events[3].start + 2500 : events[3].start + 9000] = np.nan
    samples.tofile(tmp_path / "gap.cf32")
    reading = Reading(Nfc(), open_recording(tmp_path / "gap.cf32", FC))
    bursts = list(reading)
    assert listed(bursts) == [events[1].listed, events[5].listed]
    assert bursts[1].reply["start_sample"] == pytest.approx(events[5].start, abs=10)
    assert "may have cut" in reading.findings.warnings[0]


@pytest.mark.parametrize("mode", ["A106", "A424", "B106", "F212", "V26", "W26"])
def test_a_recording_of_one_frame_and_nothing_else(rng, mode):
    events = exchange(mode, rng)
    samples = record(field(events), FC, rng, 0.003)[events[1].start - 30 :]
    assert listed(read(samples[: events[1].wave.size + 60], FC)) == expected(events)
    for part in samples[: events[1].wave.size * 2 // 3], samples[events[1].wave.size // 2 :]:
        with pytest.raises(NoTagFoundError):
            read(part, FC)


def test_one_pass_in_flat_memory(rng):
    events = exchange("A106", rng) + exchange("B424", rng)
    block = Block(record(field(events), 10e6, rng, 0.003)[None].astype(np.complex64))

    class Pipe:
        info = SourceInfo(10e6, magnitude_only=True)

        def __init__(self, count):
            self.left = iter([block] * count)

        def blocks(self):
            return self.left

    peaks = []
    for count in 1, 40, 200:
        tracemalloc.start()
        assert sum(1 for _ in Nfc().read(Pipe(count))) == 2 * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("size", [1, 40, 700, 1_000_000])
def test_noise_and_a_carrier_are_refused(rng, size):
    noise = rng.standard_normal(2 * size).view(complex)
    for samples in noise, noise.real, np.exp(0.3j * np.arange(size)), np.ones(size), 0 * noise:
        with pytest.raises(NoTagFoundError, match="holds no reply"):
            read(samples)


def test_an_unfit_sample_rate_is_named(rng):
    with pytest.raises(NoTagFoundError, match="Decimate"):
        read(np.ones(100), 1e12)
    with pytest.raises(NoTagFoundError, match=r"125 kS/s .* cannot hold NFC"):
        read(np.ones(100), 125e3)
    events = exchange("F212", rng) + exchange("V26", rng)
    reading = Reading(Nfc(), ArraySource(record(field(events), 1.2e6, rng, 0.002), 1.2e6))
    assert listed(reading) == expected(events)
    assert "cannot hold ISO 14443" in reading.findings.warnings[0]
