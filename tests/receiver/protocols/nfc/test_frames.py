"""Frames as the standards describe them, from an independent synthesiser."""

import numpy as np
import pytest

from bstag.errors import NoTagFoundError
from receiver.protocols.base import Reading
from receiver.protocols.nfc import Nfc
from receiver.sources import ArraySource
from tests.receiver.protocols.nfc.field import (
    FC,
    MODES,
    Sent,
    crc,
    exchange,
    expected,
    felica,
    field,
    listed,
    lsb_first,
    reader_a,
    reader_b,
    reader_v,
    record,
    tag_a,
    tag_a106,
    tag_b,
    with_parity,
)

REQA = 1 - reader_a(lsb_first(b"\x26")[:7])


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def heard(events, rng, rate_hz=10e6, depth=0.1, noise=0.003, **radio):
    samples = record(field(events, depth), rate_hz, rng, noise, **radio)
    return list(Nfc().read(ArraySource(samples, rate_hz)))


def type_a(bits, text, crc_ok=None):
    return Sent(tag_a106(bits), bytes.fromhex(text), "NFC-A", 105938, crc_ok)


def plain(text, crc_ok=None):
    return type_a(with_parity(bytes.fromhex(text)), text, crc_ok)


@pytest.mark.parametrize(
    ("rate_hz", "radio"),
    [
        (10e6, {}),
        (10e6, {"depth": -0.02, "ppm": 600}),
        (10e6, {"depth": 0.9, "bandwidth_hz": 400e3}),
        (2.4e6, {}),
        (3.2e6, {"offset_hz": 250e3, "depth": 0.1j}),
        (20e6, {"offset_hz": -3e6, "depth": 0.05 - 0.05j, "ppm": -600}),
    ],
)
def test_every_technology_and_rate_in_one_recording(rng, rate_hz, radio):
    events = [e for mode in rng.permutation(MODES) for e in exchange(mode, rng, rng.integers(1, 7))]
    bursts = heard(events, rng, rate_hz, **radio)
    assert listed(bursts) == expected(events)
    periods = FC * (1 + radio.get("ppm", 0) * 1e-6) / rate_hz
    for burst, sent in zip(bursts, events[1::2], strict=True):
        assert burst.reply["start_sample"] * periods == pytest.approx(sent.start, abs=48)
        stop = sent.start + sent.wave.size
        assert burst.reply["stop_sample"] * periods == pytest.approx(stop, abs=96)


@pytest.mark.parametrize(
    ("mode", "size"), [("A106", 256), ("A848", 4094), ("B106", 600), ("F424", 254), ("W26", 130)]
)
def test_a_long_frame_under_a_wrong_clock_and_a_fading_load(rng, mode, size):
    events = exchange(mode, rng, size)
    events[1].wave *= np.linspace(1, 0.35, events[1].wave.size)
    assert listed(heard(events, rng, 5e6, noise=0.002, ppm=500)) == expected(events)


@pytest.mark.parametrize("mode", [mode for mode in MODES if mode[1:] != "6"])
def test_replies_are_found_where_bit_errors_become_rare(rng, mode):
    """At a distance of five deviations from the threshold, an ideal receiver errs in 3 of 10⁷."""
    events = [event for _ in range(8) for event in exchange(mode, rng, 4)]
    keyed = {"A106": 0.5, "V26": 0.5, "V53": 0.5, "W26": 0.7}.get(mode, 1)
    noise = 0.01 * keyed * (10e6 / events[1].bit_rate) ** 0.5 / 5
    found = listed(heard(events, rng, depth=0.02, noise=noise))
    assert len(set(found) & set(expected(events))) >= 7
    assert all(frame in expected(events) or frame[3] is False for frame in found)


@pytest.mark.parametrize("mode", ["A106", "A212", "A848", "B106", "B424", "F212", "V26"])
@pytest.mark.parametrize("factor", [0.25, 4])
def test_the_modulation_steps_within_a_frame(rng, mode, factor):
    events = [event for _ in range(3) for event in exchange(mode, rng, 16)]
    for reply, place in zip(events[1::2], (0.35, 0.6, 0.9), strict=True):
        reply.wave[round(place * reply.wave.size) :] *= factor
    assert listed(heard(events, rng, noise=0.001)) == expected(events)


def test_frames_without_a_crc(rng):
    rest = with_parity(bytes.fromhex("B0B56494F5"))
    events = [
        *(REQA, plain("4400"), REQA, plain("B0B56494F5"), REQA, plain("01200145")),
        *(REQA, type_a([0, 1, 0, 1], "0A"), REQA, type_a([0, 0, 0, 0], "00")),
        *(REQA, type_a(rest[9 + 3 :], "B06494F5"), REQA, type_a(rest[27 + 1 :], "94F5")),
    ]
    bursts = heard(events, rng)
    assert listed(bursts) == expected(events)
    assert [burst.reply.get("bits") for burst in bursts] == [None, None, None, 4, 4, 29, 15]
    assert not any(burst.chips.doubtful for burst in bursts)


def test_encrypted_parity_is_no_error(rng):
    events = []
    for size in 4, 18:
        rows = rng.integers(2, size=(size, 9))
        text = np.packbits(rows[:, :8], bitorder="little").tobytes().hex()
        events += [REQA, type_a(rows.ravel(), text)]
    reading = Reading(Nfc(), ArraySource(record(field(events), 10e6, rng, 0.003), 10e6))
    bursts = list(reading)
    assert listed(bursts) == expected(events)
    assert bursts[1].reply["encrypted"]
    assert "encrypted" in reading.findings.warnings[0]


def test_colliding_uids_give_the_stronger_one_and_say_so(rng):
    both = plain("B0B56494F5")
    both.wave = both.wave + 0.7 * plain("B0B5E1A246").wave
    events = [REQA, both, REQA, plain("6494F5")]
    bursts = heard(events, rng)
    assert listed(bursts) == expected(events)
    assert bursts[0].reply["collision"]
    assert bursts[0].chips.doubtful


def test_a_wrong_crc_is_listed_as_such(rng):
    data = crc(bytes.fromhex("07071C5A93E6"), "A")[:-1] + b"\x55"
    events = [
        Sent(tag_a(data), data, "NFC-A", 105938, False),
        Sent(tag_a(data, 32), data, "NFC-A", 423750, False),
        Sent(tag_b(data, 64), data, "NFC-B", 211875, False),
        Sent(felica(data + b"\x00"), data + b"\x00", "NFC-F", 211875, False),
    ]
    bursts = heard(events, rng)
    assert listed(bursts) == expected(events)
    assert all(burst.chips.doubtful for burst in bursts)


@pytest.mark.parametrize("etu", [128, 64, 32, 16])
def test_the_freedoms_of_type_b(rng, etu):
    events = []
    for framing in (
        {"sof": (11, 3), "eof": 11, "guard": 2, "lead": 200, "tail": 2 * etu},
        {"sof": (10.5, 2.5), "guard": 0.5},
        {"sof": (0, 0), "eof": 0, "lead": 32},
        {"sof": (0, 0), "eof": 0, "guard": 1, "tail": etu},
        {"lead": 16},
        {"lead": 8},
    ):
        data = crc(b"\x02\x00\xff" + rng.bytes(9) + b"\0\0", "B")
        events.append(Sent(tag_b(data, etu, **framing), data, "NFC-B", round(FC / etu)))
    assert listed(heard(events, rng)) == expected(events)


@pytest.mark.parametrize("fill", [b"\x00", b"\xff", b"\x55"])
def test_bytes_that_are_all_alike(rng, fill):
    a, b, f = crc(fill * 40, "A"), crc(fill * 40, "B"), crc(b"\x2a\x07" + fill * 40, "F")
    events = [Sent(felica(f, preamble=80), f, "NFC-F", 211875)]
    for etu in 128, 64, 16:
        events.append(Sent(tag_a(a, etu), a, "NFC-A", round(FC / etu)))
        events.append(Sent(tag_b(b, etu), b, "NFC-B", round(FC / etu)))
    assert listed(heard(events, rng)) == expected(events)


def test_a_type_1_tag_sends_crc_b(rng):
    events = [plain(crc(b"\x11\x48\x01\x02\x03\x04", "B").hex(), True)]
    assert listed(heard(events, rng)) == expected(events)


@pytest.mark.parametrize(("rate_hz", "noise"), [(10e6, 0.0), (10e6, 0.1), (2.4e6, 0.003)])
def test_a_reader_alone_is_no_tag(rng, rate_hz, noise):
    events = [REQA]
    for etu in 128, 64, 32, 16:
        for data in b"\0" * 5, b"\xff" * 7, b"\x55" * 4, rng.bytes(6):
            events.append(1 - reader_a(with_parity(crc(data, "A")), etu))
            events.append(1 - 0.2 * reader_b(crc(data, "B"), etu))
            events.append(1 - reader_v(rng.bytes(2)))
    events += [1 - 0.2 * felica(crc(b"\x06\x00\xff\xff\x00\x00", "F"), etu) for etu in (32, 64)]
    with pytest.raises(NoTagFoundError, match="only a reader's"):
        heard(events, rng, rate_hz, noise=noise)
