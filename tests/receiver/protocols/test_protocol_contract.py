"""What every protocol must do, and that a recording of each is recognised with nothing said."""

import importlib
import json
import pkgutil
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import bstag
from bstag.errors import NoTagFoundError
from receiver import ArraySource, protocols
from receiver.protocols.base import Protocol, Reading
from sim.experiment.discovery import discover
from sim.experiment.traffic import score_protocol
from tests.receiver.protocols.bits import tags
from tests.receiver.protocols.gen2.air import Air
from tests.receiver.protocols.nfc import field

BITS = tags.from_hex("D2C91E07")
PATTERN = np.random.default_rng(0).choice(bstag.psk(4).gamma, 101)


def gen2(rng):
    return Air(160e3, 2).inventory("B00C", "E2801170").samples(2e6, rng, offset_hz=1e4), 2e6


def nfc(rng):
    events = [event for mode in ("A106", "B106") for event in field.exchange(mode, rng)]
    return field.record(field.field(events), 1e7, rng, 0.003), 1e7


def manchester(rng):
    chips = np.tile(tags.line_code(BITS, "manchester"), 40)
    return tags.on_air(tags.waveform(chips, 12.3), 12.3, 18), 1e6


def psk(rng):
    samples = 10 + np.tile(PATTERN, 50).repeat(10)
    return samples + rng.normal(0, 0.2, (samples.size, 2)) @ [1, 1j], 1e6


CASES = {
    "gen2": (lambda: protocols.protocol_named("gen2"), gen2),
    "nfc": (lambda: protocols.protocol_named("nfc"), nfc),
    "pattern": (lambda: protocols.known_pattern(PATTERN, 1e5), psk),
    "bits": (lambda: protocols.known_bits("0xD2C91E07", "manchester", None), manchester),
    "repeating": (protocols.unknown_pattern, manchester),
}
each = pytest.mark.parametrize("name", CASES)


@cache
def recording(name):
    return CASES[name][1](np.random.default_rng(1))


def read(name, source):
    return list(Reading(CASES[name][0](), source))


def test_every_protocol_has_a_case():
    for module in pkgutil.iter_modules(protocols.__path__):
        importlib.import_module(f"{protocols.__name__}.{module.name}")

    def names(kind):
        return {getattr(kind, "name", None)}.union(*map(names, kind.__subclasses__()))

    assert names(Protocol) - {None} == set(CASES)


@each
def test_chips_lie_at_the_states_that_were_sent_and_replies_are_in_order(name):
    samples, rate_hz = recording(name)
    bursts = read(name, ArraySource(samples, rate_hz))
    for chips in (burst.chips for burst in bursts):
        symbols, scored = chips.symbols, ~chips.symbols.is_pilot
        assert chips.sent.shape == symbols.y.shape and scored.mean() > 0.3
        error = (symbols.y - chips.mode.states.gamma[chips.sent])[scored]
        assert np.mean(np.abs(error) ** 2) < 0.1
    replies = [burst.reply for burst in bursts if burst.reply]
    edges = [
        r[key] for r in json.loads(json.dumps(replies)) for key in ("start_sample", "stop_sample")
    ]
    assert [0, *edges, samples.size] == sorted([0, *edges, samples.size])


@each
def test_neither_blocks_nor_level_nor_a_known_length_matter(name):
    samples, rate_hz = recording(name)
    small = ArraySource(samples * 2**-9, rate_hz, block_samples=997)
    stream = SimpleNamespace(info=replace(small.info, total_samples=None), blocks=small.blocks)
    whole, piped = (
        score_protocol(CASES[name][0](), source)
        for source in (ArraySource(samples, rate_hz), stream)
    )
    assert piped.snr_db == pytest.approx(whole.snr_db, abs=0.3)
    assert [r.hex for r in piped.replies or []] == [r.hex for r in whole.replies or []]
    assert whole.protocol == name and whole.rate_ci_bits[0] < whole.capacity_bits


@each
@pytest.mark.parametrize("carrier", [0, 30])
def test_noise_and_a_bare_carrier_are_refused(name, carrier):
    noise = np.random.default_rng(2).standard_normal(100_000).view(complex)
    source = ArraySource(
        noise + carrier * np.exp(0.01j * np.arange(noise.size)), recording(name)[1]
    )
    with pytest.raises(NoTagFoundError, match="no tag"):
        score_protocol(CASES[name][0](), source)


@each
def test_with_nothing_said_the_right_protocol_is_found(name):
    result = discover(ArraySource(*recording(name)), "recording")
    assert result.protocol == (name if name in protocols.PROTOCOLS else "repeating")
    period = {"pattern": 101, "bits": 64, "repeating": 64}.get(name)
    assert (result.found_pattern and len(result.found_pattern)) == period
