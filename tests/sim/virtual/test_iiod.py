"""The protocol, without a socket: whatever arrives, the server answers or hangs up."""

import io
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.scenario import Scenario
from sim.virtual.context import ADC, DAC, PHY, power_up_values
from sim.virtual.iiod import Session
from sim.virtual.radio import VirtualPluto
from sim.virtual.world import Cable


def converse(request, radio=None):
    radio = radio or VirtualPluto(Cable(Scenario()), np.random.default_rng(0))
    answer = io.BytesIO()
    Session(radio, threading.Lock(), io.BytesIO(request), answer).serve()
    return answer.getvalue()


def write(key, value):
    return f"WRITE {' '.join(key)} {len(value) + 1}\r\n".encode() + value + b"\0"


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        (b"ZPRINT\r\nBINARY\r\n", b"-22\n-22\n"),
        (b"VERSION\r\n", b"0.25.virtual\n"),
        (b"READ ad9361-phy ensm_mode\r\n", b"4\nfdd\0\n"),
        (b"READ iio:device0 nothing\r\nREAD nobody x\r\n", b"-2\n-19\n"),
        (b"READBUF iio:device3 16\r\n", b"-9\n"),
        (b"OPEN iio:device3 99999999 00000003\r\n", b"-12\n"),
        (b"OPEN iio:device3 8 00000003\r\n" * 2, b"0\n-16\n"),
        (b"OPEN iio:device2 2 00000003\r\nWRITEBUF iio:device2 8\r\n" + bytes(8), b"0\n0\n8\n"),
        (b"WRITE iio:device0 ensm_mode 999999999\r\nVERSION\r\n", b"-12\n"),
        (b"x" * 5000 + b"\nVERSION\r\n", b""),
        (b"EXIT\r\nVERSION\r\n", b""),
    ],
)
def test_answers(request_, answer):
    assert converse(request_) == answer


def test_a_client_that_vanishes_frees_its_buffer():
    radio = VirtualPluto(Cable(Scenario()), np.random.default_rng(0))
    for _ in range(2):
        assert converse(b"OPEN iio:device3 8 00000003\r\n", radio) == b"0\n"


numbers = st.sampled_from(
    [
        "0",
        "1",
        "2",
        "3",
        "4",
        "7",
        "64",
        "-1",
        "-0",
        "1e9",
        "nan",
        "0x4",
        "0.5",
        "600000",
        "915000000",
        "²",
        "",
    ]
)
devices = st.sampled_from([PHY, DAC, ADC, "cf-ad9361-lpc", "x"])
values = st.one_of(
    numbers.map(str.encode),
    st.sampled_from(
        [b"manual", b"0x80000088 0x4", b"9" * 5000, b"RX 3 GAIN 0 DEC 4" + b"\n1" * 16]
    ),
    st.binary(max_size=12),
)
commands = st.one_of(
    st.builds(write, st.sampled_from(sorted(power_up_values())), values),
    st.sampled_from(sorted(power_up_values())).map(lambda k: f"READ {' '.join(k)}\n".encode()),
    st.builds(
        lambda *words: " ".join(words).encode() + b"\n",
        st.sampled_from(["OPEN", "CLOSE", "READBUF", "WRITEBUF", "SET", "TIMEOUT", "GETTRIG"]),
        devices,
        st.sampled_from(["", "0", "1", "6", "64", "-8", "BUFFERS_COUNT", "9" * 30]),
        st.sampled_from(["", "", "00000003", "00000002", "00000003 CYCLIC", "ffffffff", "0"]),
    ),
    st.just(f"READBUF {ADC} 64\n".encode()),
    st.binary(max_size=40),
)


@settings(max_examples=200)
@given(st.booleans(), st.lists(commands, max_size=25))
def test_no_conversation_breaks_the_server(streaming, conversation):
    radio = VirtualPluto(Cable(Scenario()), np.random.default_rng(0))
    opening = f"OPEN {ADC} 16 00000003\n".encode()
    converse(opening * streaming + b"".join(conversation), radio)
    answer = converse(opening + f"READBUF {ADC} 64\n".encode(), radio)
    assert answer.startswith(b"0\n64\n00000003\n")
    assert len(answer) == 14 + 64
