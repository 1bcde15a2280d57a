import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bstag.errors import InputError
from receiver.protocols.gen2 import find_replies
from receiver.protocols.gen2.linecode import LineCode
from receiver.protocols.gen2.message import interpret
from receiver.sources import ArraySource, open_recording
from tests.receiver.protocols.gen2.air import (
    Air,
    bits_of,
    epc_reply,
    fm0_levels,
    miller_levels,
    with_crc,
)

RN16, EPC = "B00C", "E28011700000020F1A2B3C4D"
CODES = [1, 2, 4, 8]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def replies(samples, rate_hz=2e6):
    return list(find_replies(ArraySource(samples, rate_hz)))


def contents(samples, rate_hz=2e6):
    return [reply.message.hex for reply in replies(samples, rate_hz)]


def as_array(bits):
    return np.array([int(bit) for bit in bits], dtype=int)


@given(st.text("01", max_size=40), st.sampled_from(CODES))
def test_line_codes_agree_with_the_standard(bits, cycles):
    levels = fm0_levels(bits, False) if cycles == 1 else miller_levels(bits, cycles, False)
    chips, code = 2.0 * np.array(levels) - 1, LineCode(cycles)
    assert np.array_equal(code.encode(as_array(bits)), chips)
    assert code.decode(chips + 7)[: len(bits)].tolist() == as_array(bits).tolist()


@given(st.text("01", min_size=14, max_size=80), st.integers(0, 4))
def test_any_bits_are_interpreted_without_a_false_crc(bits, extra):
    message = interpret(as_array(bits), len(bits) - extra)
    if message and message.crc_ok and message.bits.size % 8 == 0:
        sent = np.packbits(message.bits).tobytes().hex().upper()
        assert with_crc(sent[:-4]) == sent


@pytest.mark.parametrize("seed", range(24))
def test_links_drawn_at_random(seed):
    rng = np.random.default_rng(seed)
    cycles, pilot, magnitude = CODES[seed % 4], seed // 4 % 2 == 1, seed % 3 == 0
    link_hz, chip_samples = 36e3 * 20 ** rng.random(), 2.5 * 8 ** rng.random()
    rate_hz = 2 * link_hz * chip_samples
    rn16, epc = (rng.bytes(size).hex().upper() for size in (2, rng.choice([2, 12, 16, 62])))
    air = Air(link_hz, cycles, pilot, np.clip(1 / link_hz, 6.25e-6, 25e-6), rng.uniform(1.5, 2))
    samples = air.inventory(rn16, epc, drift=rng.uniform(-0.04, 0.04)).samples(
        rate_hz,
        rng,
        snr_db=13,
        leakage_db=rng.uniform(25, 55),
        offset_hz=rng.uniform(-0.3, 0.3) * rate_hz,
        tag_rad=rng.choice([0, np.pi]) if magnitude else rng.uniform(0, 2 * np.pi),
        reversing=seed % 5 == 0,
    )
    found = replies(abs(samples) if magnitude else samples, rate_hz)
    messages = [(r.code.cycles, r.message.kind, r.message.hex, r.message.crc_ok) for r in found]
    assert messages == [(cycles, "rn16", rn16, None), (cycles, "epc", epc, True)]
    for reply, start_s in zip(found, air.starts_s, strict=True):
        assert reply.start_sample == pytest.approx(start_s * rate_hz, abs=chip_samples)
        assert reply.link_frequency_hz(rate_hz) == pytest.approx(link_hz, rel=0.01)


IMPAIRMENTS = {
    "no noise": ({"snr_db": 300}, lambda x, t: x),
    "no leakage": ({"leakage_db": 0, "tag_rad": np.pi}, lambda x, t: x),
    "narrow filter": ({}, lambda x, t: signal.lfilter(*signal.butter(4, 0.1), x)),
    "hum": ({}, lambda x, t: x * (1 + 0.05 * np.sin(750 * t)) * np.exp(0.3j * np.sin(300 * t))),
    "DC and image": ({"offset_hz": 70e3}, lambda x, t: x + 5 + 0.05 * x.conj()),
    "moving tag": ({"leakage_db": -99}, lambda x, t: 100 + x * np.exp(400j * t)),
    "swapped I and Q": ({"offset_hz": 70e3}, lambda x, t: 1j * x.conj()),
}


@pytest.mark.parametrize("name", IMPAIRMENTS)
@pytest.mark.parametrize("cycles", [1, 4])
def test_impairments(rng, name, cycles):
    options, impair = IMPAIRMENTS[name]
    samples = Air(80e3, cycles).inventory(RN16, EPC).samples(2e6, rng, **options)
    assert contents(impair(samples, np.arange(samples.size) / 2e6)) == [RN16, EPC]


@pytest.mark.parametrize(("cycles", "snr_db"), [(1, 10), (2, 7), (4, 5), (8, 3)])
def test_weak_replies(rng, cycles, snr_db):
    air = Air(160e3, cycles).inventory(RN16, EPC)
    assert contents(air.samples(2e6, rng, snr_db=snr_db)) == [RN16, EPC]


@pytest.mark.parametrize(("link_hz", "rate_hz"), [(640e3, 2e6), (320e3, 61.44e6)])
def test_extreme_sample_rates(rng, link_hz, rate_hz):
    air = Air(link_hz, 2).inventory(RN16, EPC)
    found = replies(air.samples(rate_hz, rng, offset_hz=rate_hz / 7), rate_hz)
    assert [reply.message.hex for reply in found] == [RN16, EPC]
    assert found[1].start_sample / rate_hz == pytest.approx(air.starts_s[1], abs=0.25 / link_hz)


@pytest.mark.parametrize("cycles", [1, 2])
def test_every_kind_of_reply_without_a_reader(rng, cycles):
    wrong = epc_reply(EPC)[:-1] + str(1 - int(epc_reply(EPC)[-1]))
    kinds = [
        (bits_of("0000"), ("rn16", "0000", None)),
        (bits_of("FFFF"), ("rn16", "FFFF", None)),
        (bits_of(with_crc("07D1")), ("other", "07D1", True)),
        (epc_reply(""), ("epc", "", True)),
        (bits_of(with_crc(f"3A000080{EPC}")), ("epc", EPC, True)),
        (wrong, ("epc", EPC, False)),
    ]
    air = Air(160e3, cycles)
    for bits, _ in kinds:
        air.wait(2e-4).reply(bits)
    found = [reply.message for reply in replies(air.samples(2e6, rng))]
    assert [(m.kind, m.hex, m.crc_ok) for m in found] == [expected for _, expected in kinds]


def test_a_long_capture_with_a_hop_and_a_gap(rng, tmp_path):
    air, sent = Air(40e3, 4), []
    while air.now_s < 0.7:
        sent += [rng.bytes(2).hex().upper(), EPC]
        air.inventory(*sent[-2:])
    samples = air.samples(250e3, rng)
    hop, gap = (int(air.starts_s[n] * 250e3) - 100 for n in (10, 16))
    samples[hop:] *= np.exp(1j * np.arange(samples.size - hop))
    samples[gap - 50 : gap] = np.nan
    np.save(tmp_path / "a.npy", samples)
    found = list(find_replies(open_recording(tmp_path / "a.npy", 250e3)))
    assert [reply.message.hex for reply in found] == sent
    assert [reply.start_sample / 250e3 for reply in found] == pytest.approx(air.starts_s, abs=6e-6)


def test_a_reader_alone_yields_nothing(rng):
    for trial in range(16):
        air = Air(tari_s=25e-6, one=rng.choice([1.5, 2]), pulse=rng.choice([0.3, 0.5])).wait(3e-4)
        for length in 4, 18, 22, 60:
            air.command("".join(rng.choice(["0", "1"], length)), query=length == 22)
        samples = air.samples(5e5, rng, rng.choice([6, 12, 60]), 6, reversing=trial % 2)
        assert replies(abs(samples) if trial % 3 == 0 else samples, 5e5) == []


def test_noise_and_other_signals_yield_nothing(rng):
    noise = rng.standard_normal(80_000).view(complex)
    others = [np.sign(np.sin(0.4 * np.arange(noise.size))), np.repeat(np.sign(noise.real[::8]), 8)]
    coloured = signal.lfilter(*signal.butter(3, [0.1, 0.2], "band"), noise.real)
    for samples in (
        noise,
        abs(30 + noise),
        coloured,
        0 * noise,
        *(9 + x + noise / 9 for x in others),
    ):
        assert replies(samples, 5e5) == []


@given(st.integers(0, 4000), st.integers(1, 4000), st.sampled_from([1e-25, 1, 1e25]))
def test_any_cut_of_a_capture_gives_no_false_reply(start, length, scale):
    air = Air(80e3).inventory(RN16, EPC)
    samples = air.samples(8e5, np.random.default_rng(0))[start % 3000 :][:length]
    for reply in replies(scale * samples, 8e5):
        assert reply.message.crc_ok is False or reply.message.hex in (RN16, EPC)


def test_a_sample_rate_in_the_wrong_unit():
    with pytest.raises(InputError, match="--sample-rate"):
        replies(np.ones(100), 2.0)


@pytest.mark.parametrize(("rate_hz", "offset_hz"), [(2e6, -5e5), (2e6, 2e4), (20e6, 6e6)])
def test_a_dc_offset_above_the_carrier(rng, rate_hz, offset_hz):
    samples = Air(160e3).inventory(RN16, EPC).samples(rate_hz, rng, offset_hz=offset_hz)
    assert contents(samples + 60j, rate_hz) == [RN16, EPC]


def test_a_spur_beside_a_carrier_at_0_hz_is_not_the_carrier(rng):
    samples = Air(160e3).inventory(RN16, EPC).samples(2e6, rng)
    assert contents(samples + np.exp(2j * np.pi * 0.32 * np.arange(samples.size))) == [RN16, EPC]


@pytest.mark.parametrize("rate_hz", [2e6, 16e6])
def test_a_tag_that_only_the_last_antenna_hears(rng, rate_hz):
    heard = Air(160e3, 2).inventory(RN16, EPC).samples(rate_hz, rng, offset_hz=2e5)
    noise = rng.standard_normal(2 * heard.size).view(complex)
    assert contents(np.array([0 * noise, noise, heard]), rate_hz) == [RN16, EPC]


@pytest.mark.parametrize(("cycles", "snr_db"), [(1, 12), (8, 5), (8, 25)])
def test_replies_that_leave_hardly_a_pause_to_show_the_noise(rng, cycles, snr_db):
    air = Air(160e3, cycles).wait(1e-4)
    for _ in range(12):
        air.reply(epc_reply(EPC)).wait(7 / 160e3)  # 20 chips in all, the standard's least
    assert contents(air.samples(2e6, rng, snr_db)) == [EPC] * 12


def test_a_change_of_mode_and_the_seams_between_windows_lose_nothing(rng):
    air, sent = Air(), []
    while air.now_s < 3:
        air.link_hz, air.cycles = rng.choice([40e3, 75e3, 160e3]), rng.choice(CODES)
        sent += [rng.bytes(2).hex().upper(), EPC]
        air.inventory(*sent[-2:])
    assert contents(air.samples(1e6, rng, offset_hz=2e4), 1e6) == sent


@pytest.mark.parametrize(
    ("cycles", "link_hz", "snr_db"), [(1, 40e3, 10), (2, 160e3, 7), (4, 300e3, 5)]
)
def test_weak_replies_among_strong_ones(rng, cycles, link_hz, snr_db):
    air, sent = Air(), []
    for number in range(61):
        weak = number % 3 == 2
        air.cycles, air.link_hz = (cycles, link_hz) if weak else (2, 160e3)
        strength = 10 ** ((snr_db - 25) / 20) * (link_hz / 160e3) ** 0.5 if weak else 1
        sent.append(rng.bytes(12).hex().upper())
        air.wait(3e-4).command("01" + bits_of(RN16)).reply(epc_reply(sent[-1]), strength=strength)
    assert len(set(contents(air.samples(2e6, rng, 25))) & set(sent)) >= 60
