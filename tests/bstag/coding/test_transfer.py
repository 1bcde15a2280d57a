import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from bstag.capacity import alphabet
from bstag.coding import CodingSettings, Observations, design_file_code
from bstag.coding.descriptor import describe, restore
from bstag.constellation import Constellation, alphabet_rate_bits, optimal_probabilities, psk, qam
from bstag.errors import InputError

SAMPLE = Path(__file__).parents[2] / "fixtures" / "v1" / "coded-file.json"
TAG = Constellation([1, 1j, -1, -1j, 0, 0.5], [0.25, 0.25, 0.25, 0.125, 0.125, 0])
DATA = np.random.default_rng(0).bytes(1000)


def received(tag, states, snr_db, amplitude=1.0):
    noise_variance = 10 ** (-snr_db / 10)
    noise = np.random.default_rng(1).standard_normal((states.size, 2)) @ [1, 1j]
    y = amplitude * tag.gamma[states] + noise * np.sqrt(noise_variance / 2)
    return Observations.of(y, tag.gamma, noise_variance, amplitude)


@pytest.fixture(scope="module")
def code():
    return design_file_code(len(DATA), TAG, 12, CodingSettings(frame_symbols=1024))


@pytest.mark.parametrize(
    ("tag", "snr_db", "size"),
    [
        (psk(2), -10, 50),
        (psk(2), 60, 0),
        (psk(3), 20, 1),
        (psk(5), 8, 777),
        (Constellation([1, -1], [0.9, 0.1]), 10, 100),
        (Constellation([1, 1, -1, -0.999, 0.1j]), 15, 300),
        (qam(512), 35, 3000),
    ],
)
def test_any_alphabet_carries_a_file_at_the_end_of_its_margin(tag, snr_db, size):
    data = np.random.default_rng(size).bytes(size)
    code = design_file_code(size, tag, snr_db)
    delivery = code.decode(received(tag, code.encode(data), snr_db - 0.25))
    assert (delivery.data, delivery.failed_frames, delivery.lost_bytes) == (data, [], [])


def test_a_long_file_gets_within_seven_percent_of_capacity():
    tag, data = optimal_probabilities(alphabet("apsk@10"), 10), bytes(range(256)) * 86
    code = design_file_code(len(data), tag, 10)
    assert 8 * len(data) / code.symbols > 0.93 * 2.928
    assert code.decode(received(tag, code.encode(data), 9.85)).data == data


def test_a_small_file_takes_few_symbols():
    assert design_file_code(10, qam(64), 25).symbols < 120


def test_the_margin_and_the_design_snr_set_the_rate():
    def symbols(snr_db, **settings):
        return design_file_code(500, qam(16), snr_db, CodingSettings(**settings)).symbols

    assert symbols(12, margin_db=3) == symbols(30, margin_db=0, design_snr_db=9) > symbols(12)


def test_a_code_built_for_fading_survives_it():
    tag, rng = qam(16), np.random.default_rng(2)
    code = design_file_code(len(DATA), tag, 15, power_gains=rng.exponential(size=10**4))
    amplitude = np.sqrt(rng.exponential(size=code.symbols))
    assert code.decode(received(tag, code.encode(DATA), 15, amplitude)).data == DATA


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
def test_a_constant_file_gives_shaped_and_independent_symbols(code, byte):
    states = code.encode(byte * len(DATA))
    p = code.probabilities(len(TAG))
    assert p == pytest.approx(TAG.probabilities)
    for lag in (1, 2, code.code.symbols):
        first = np.flatnonzero(np.arange(states.size - lag) // lag % 2 == 0)
        pairs = np.bincount(5 * states[first] + states[first + lag], minlength=25)
        assert chisquare(pairs, first.size * np.outer(p[:5], p[:5]).ravel()).pvalue > 1e-3


def test_lost_frames_are_named_and_the_rest_is_kept(code):
    seen, length = received(TAG, code.encode(DATA), 12), code.code.symbols
    seen.amplitude[length : 3 * length - length // 2] = 0
    delivery = code.decode(seen)
    assert (delivery.data, delivery.failed_frames) == (None, [1, 2])
    (lost,) = delivery.lost_bytes
    assert len(lost) == 2 * (code.code.block_bytes - 8)
    assert delivery.partial == DATA[: lost.start] + bytes(len(lost)) + DATA[lost.stop :]


def test_a_channel_that_carries_less_than_the_rate_loses_every_frame(code):
    assert alphabet_rate_bits(TAG, 5) < 8 * len(DATA) / code.symbols
    delivery = code.decode(received(TAG, code.encode(DATA), 5))
    assert (delivery.data, delivery.failed_frames) == (None, list(range(code.frames)))


def test_a_burst_within_the_erasure_share_is_mended():
    code = design_file_code(len(DATA), TAG, 12, CodingSettings(erasure_share=0.1))
    seen = received(TAG, code.encode(DATA), 12)
    seen.amplitude[-code.symbols // 10 :] = 0
    assert code.decode(seen).data == DATA


def test_a_valid_frame_of_another_file_fails_the_hash(code):
    states, length = code.encode(DATA), code.code.symbols
    states[length : 2 * length] = code.encode(DATA[::-1])[length : 2 * length]
    delivery = code.decode(received(TAG, states, 30))
    assert delivery.data is None
    assert delivery.lost_bytes == [range(len(DATA))]


def test_a_valid_codeword_with_a_wrong_frame_crc_is_refused(code):
    states, length = code.encode(DATA), code.code.symbols
    block = bytearray(code.code.decode(received(TAG, states[:length], 30), 0))
    block[50] ^= 1
    states[:length] = code.code.encode(bytes(block), 0)
    assert code.decode(received(TAG, states, 30)).failed_frames == [0]


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda _: design_file_code(10, psk(2), -40), "raise the SNR"),
        (lambda _: design_file_code(10, Constellation([1, -1], [1, 0]), 20), "too little"),
        (lambda _: design_file_code(10**9, psk(2), 10), "smaller file"),
        (lambda _: design_file_code(10, psk(2), 10, power_gains=[]), "power gains"),
        (lambda code: code.encode(b"short"), "design one for this file"),
        (lambda code: code.decode(Observations.of([1], TAG.gamma, 1)), "NaN"),
    ],
)
def test_what_cannot_work_is_refused(code, call, remedy):
    with pytest.raises(InputError, match=remedy):
        call(code)


def test_a_description_survives_json(code):
    again = restore(json.loads(json.dumps(describe(code))))
    assert np.array_equal(again.encode(DATA), code.encode(DATA))


def test_a_transmission_of_the_first_release_still_decodes():
    sample = json.loads(SAMPLE.read_text())
    code, states = restore(sample["descriptor"]), np.array(list(sample["states"]), int)
    data = code.decode(received(TAG, states, 12)).data
    assert hashlib.sha256(data).hexdigest() == sample["sha256"]
    assert np.array_equal(code.encode(data), states)


def test_a_newer_format_asks_for_an_upgrade(code):
    with pytest.raises(InputError, match="upgrade"):
        restore(describe(code) | {"format_version": 2})


@pytest.mark.parametrize("key", ["file_bytes", "frame_symbols", "label_states", "information"])
@given(
    value=st.none() | st.text() | st.integers(max_value=-1) | st.lists(st.integers(), max_size=3)
)
def test_a_damaged_description_is_refused(code, key, value):
    with pytest.raises(InputError, match="damaged"):
        restore(describe(code) | {key: value})
