"""Both frame parsers, fuzzed: Python's, and the firmware's, compiled for this machine."""

import os
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstag.errors import DeviceError
from firmware_if.protocol import (
    FIRMWARE_SOURCE,
    HALT,
    MAX_CHUNK,
    MAX_FRAME,
    REPLY_BIT,
    VERSION,
    Command,
    Reply,
    ReplyParser,
    Result,
    encode_frame,
    encode_request,
    header_constants,
)
from firmware_if.status import decode_status

bodies = st.binary(max_size=MAX_CHUNK)


@given(st.lists(st.tuples(st.binary(max_size=300), bodies), max_size=5), st.integers(1, 50))
def test_replies_are_found_among_noise_in_pieces_of_any_size(parts, size):
    header = bytes([VERSION, REPLY_BIT | 1, 2, 0])
    stream = b"".join(noise + encode_frame(header + body) for noise, body in parts)
    parser = ReplyParser()
    found = [r for i in range(0, len(stream), size) for r in parser.feed(stream[i : i + size]) if r]
    assert found == [Reply(VERSION, 1, 2, 0, body) for _, body in parts]


def test_no_change_to_one_byte_of_a_reply_passes():
    frame = encode_frame(bytes([VERSION, REPLY_BIT | 1, 0, 0]) + bytes(range(20)))
    for at in range(1, len(frame) - 1):
        for other in [b"", *(bytes([byte]) for byte in range(256) if byte != frame[at])]:
            assert not any(ReplyParser().feed(frame[:at] + other + frame[at + 1 :]))


def test_endless_noise_is_not_stored():
    parser = ReplyParser()
    assert parser.feed(b"x" * 1_000_000) == []
    assert len(parser._unfinished) <= MAX_FRAME + 1
    assert parser.feed(b"\0") == [None]


@given(st.binary(min_size=20, max_size=60))
def test_any_status_is_usable_or_refused(body):
    try:
        info, _ = decode_status(Reply(VERSION, Command.STATUS, 0, 0, body))
    except DeviceError as error:
        assert "bstag board flash" in str(error)
    else:
        assert 0 < info.min_symbol_rate_hz <= info.max_symbol_rate_hz and info.name.isprintable()


def test_the_manual_has_the_header_s_numbers():
    manual = (Path(__file__).parents[2] / "docs" / "wire-protocol.md").read_text(encoding="utf-8")
    for member in [*Command, *Result]:
        assert f"| {member.value} | `{member.name}` |" in manual
    assert f"{header_constants('wire.h')['WIRE_BAUD']:,} baud" in manual
    assert encode_request(Command.SET, 7, b"\5").hex(" ") in manual


@pytest.fixture(scope="module")
def firmware(need, tmp_path_factory):
    """firmware(stream) gives the replies after the one at boot, and the patterns played."""
    program = tmp_path_factory.mktemp("port") / "firmware"
    sources = [FIRMWARE_SOURCE / "frame.c", FIRMWARE_SOURCE / "commands.c"]
    port = Path(__file__).with_name("stdio_port.c")
    flags = ["-O1", "-Wall", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover"]
    subprocess.run(
        [need("cc"), *flags, "-I", FIRMWARE_SOURCE, *sources, port, "-o", program], check=True
    )

    def run(stream):
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run(program, input=stream, capture_output=True, env=environment)
        assert done.returncode == 0, done.stderr[-2000:]
        booted, *replies = ReplyParser().feed(done.stdout)
        assert booted.result == Result.BOOTED and all(replies)
        return replies, [bytes.fromhex(line) for line in done.stderr.decode().split()]

    return run


def upload_and_play(pattern, sequence=0):
    crc = zlib.crc32(pattern)
    requests = [
        *(
            (Command.WRITE, struct.pack("<H", at) + pattern[at : at + MAX_CHUNK])
            for at in range(0, len(pattern), MAX_CHUNK)
        ),
        (Command.VERIFY, struct.pack("<HI", len(pattern), crc)),
        (Command.PLAY, struct.pack("<I?I", 10, False, crc)),
    ]
    return [encode_request(command, sequence, arguments) for command, arguments in requests]


def test_the_longest_write_is_the_longest_frame():
    assert len(upload_and_play(bytes(MAX_CHUNK))[0]) == MAX_FRAME + 2


def test_a_host_that_ignores_all_errors_still_plays_no_wrong_pattern(firmware):
    rng = np.random.default_rng(0)
    old, new = rng.bytes(140), rng.bytes(140)
    before, upload = b"".join(upload_and_play(old)), b"".join(upload_and_play(new))
    trials = [
        before + upload[:at] + other + upload[at + 1 :]
        for at, byte in enumerate(upload)
        for other in [b"", b"\0", HALT[:1], bytes([byte] * 2)]
        + [bytes([byte ^ 1 << bit]) for bit in range(8)]
    ]
    # A STOP after each keeps the next PLAY of the old pattern from counting as a repeat.
    _, played = firmware(encode_request(Command.STOP, 0).join(trials))
    assert set(played) == {old, new}
    assert played.count(old) == len(trials)
    assert played.count(new) < len(trials) / 10  # faults in delimiters do no harm


def test_the_firmware_survives_noise_and_does_nothing(firmware):
    rng = np.random.default_rng(1)
    noise = rng.bytes(300_000) + bytes(rng.integers(0, 6, 100_000).tolist()) + b"\xff" * 1000
    replies, played = firmware(noise + encode_request(Command.STATUS, 9))
    assert {reply.result for reply in replies[:-1]} == {Result.BAD_FRAME} and not played
    assert decode_status(replies[-1])[0].name == "a name that is t"


def test_the_firmware_answers_every_sound_frame_whatever_it_asks(firmware):
    rng = np.random.default_rng(2)
    edges = [0, 0, 0, 1, 1, 10, 44, 45, 255]  # 300 is 44, 1
    requests = [
        (int(rng.integers(8)), i % 256, bytes(rng.choice(edges, size).tolist()))
        for i, size in enumerate(rng.choice([0, 1, 2, 3, 6, 9, 50, MAX_CHUNK + 2], 8000))
    ]
    replies, played = firmware(b"".join(encode_request(*request) for request in requests))
    assert [(r.command, r.sequence) for r in replies] == [request[:2] for request in requests]
    refusals = {Result.BAD_COMMAND, Result.BAD_ARGUMENT, Result.BAD_PATTERN}
    assert {reply.result for reply in replies} == {Result.OK, *refusals} and not played


def test_the_firmware_checks_versions_and_limits_itself(firmware):
    crc = zlib.crc32(b"ab")
    replies, played = firmware(
        encode_frame(bytes([VERSION + 1, Command.STOP, 0]))
        + b"".join(upload_and_play(b"ab")[:-1])
        + encode_request(Command.SET, 0, bytes([16]))
        + encode_request(Command.WRITE, 0, struct.pack("<H", 299) + b"ab")
        + encode_request(Command.PLAY, 0, struct.pack("<I?I", 9, False, crc))
        + encode_request(Command.PLAY, 0, struct.pack("<I?I", 101, False, crc))
    )
    expected = [Result.BAD_VERSION, Result.OK, Result.OK, *[Result.BAD_ARGUMENT] * 4]
    assert [reply.result for reply in replies] == expected and not played


def test_a_repeated_play_plays_once_and_a_new_one_again(firmware):
    *upload, play = upload_and_play(b"ab", sequence=1)
    again = upload_and_play(b"ab", sequence=2)[-1]
    assert firmware(b"".join([*upload, play, b"noise", play]))[1] == [b"ab"]
    assert firmware(b"".join([*upload, play, again]))[1] == [b"ab", b"ab"]
