"""What goes wrong in a slot: two tags at once, and a reader that does not wait."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat

import sim
from bstag.errors import NoTagFoundError
from receiver.protocols.gen2 import Gen2, find_replies
from receiver.protocols.gen2.chips import Signal
from receiver.protocols.gen2.commands import find_commands
from receiver.sources import ArraySource
from sim.experiment.traffic import score_protocol
from tests.receiver.protocols.gen2.air import Air, bits_of, epc_reply

RATE_HZ, QUERY, EPC = 2e6, "1000000000000000010000", "E28011700000020F1A2B3C4D"


def slots(rng, gains, cycles=1, link_hz=40e3, snr_db=25, spread=0.05, count=8, pilot=False):
    """Slots in which a tag of each gain replies, on its own clock. Gives samples and RN16s."""
    pieces, sent = [], []
    for _ in range(count):
        words = [rng.bytes(2).hex().upper() for _ in gains]
        reader = Air(link_hz, cycles).wait(5e-4).command(QUERY, query=True)
        start_s = reader.now_s
        reader.wait((60 * cycles * (1 + pilot) / 2 + 20) / link_hz)
        total = reader.samples(RATE_HZ, np.random.default_rng(0), 300, leakage_db=35)
        turn = total[0] / abs(total[0])
        for word, gain in zip(words, gains, strict=True):
            slow = 1 + rng.uniform(-spread, spread)
            tag = Air(link_hz / slow, cycles, pilot).wait(start_s + (slow - 1) * 10 / link_hz)
            tag.reply(bits_of(word)).now_s = reader.now_s
            total += gain * turn * np.abs(tag.samples(RATE_HZ, rng, 300, leakage_db=-300))
        pieces.append(total)
        sent.append(words)
    samples = signal.lfilter([0.25, 0.5, 0.25], 1, np.concatenate(pieces))[3:]
    sigma = np.sqrt(RATE_HZ / (2 * link_hz) / 10 ** (snr_db / 10) / 2)
    return samples + sigma * rng.standard_normal(2 * samples.size).view(complex), sent


def analysed(samples):
    return score_protocol(Gen2(), ArraySource(samples, RATE_HZ))


@pytest.mark.parametrize(
    ("gains", "options", "magnitude"),
    [
        ((1, 1j), {}, False),
        ((1, 0.8 * np.exp(0.7j)), {}, False),
        ((1, 0.9j), {"spread": 0}, False),
        ((1, np.exp(2j)), {"cycles": 4, "link_hz": 160e3, "snr_db": 20}, False),
        ((1, 0.7j), {"cycles": 2, "link_hz": 80e3, "pilot": True}, False),
        ((1, 0.25), {"snr_db": 30}, False),
        ((1, 0.3), {"snr_db": 30}, True),
    ],
)
def test_two_tags_whose_states_differ_are_separated(gains, options, magnitude):
    samples, sent = slots(np.random.default_rng(0), gains, **options)
    result = analysed(abs(samples) if magnitude else samples)
    read = [reply.hex for reply in result.replies if reply.hex]
    assert set(read) <= {word for words in sent for word in words}
    assert len(read) >= 14 and sum(reply.collision for reply in result.replies) >= 14
    assert "Collisions" in " ".join(result.warnings) and "from collisions" in result.modes[0].name


@pytest.mark.parametrize("gains", [(1, 1), (1, -0.45), (1, 1j, np.exp(2.3j))])
def test_tags_that_cannot_be_separated_are_reported_and_no_word_is_invented(gains):
    rng = np.random.default_rng(1)
    (lone, word), (samples, sent) = slots(rng, (1,), count=1), slots(rng, gains, spread=0.02)
    replies = analysed(np.concatenate([lone, samples])).replies
    assert (replies[0].hex, replies[0].collision) == (word[0][0], False)
    assert {reply.hex for reply in replies[1:]} <= {""}.union(*sent)
    assert len({reply.start_sample // 2000 for reply in replies[1:] if reply.collision}) >= 7


def test_only_collisions_are_not_called_no_tag():
    samples, _ = slots(np.random.default_rng(2), (1, 1j, np.exp(2.3j)), spread=0.02, count=2)
    with pytest.raises(NoTagFoundError, match="several tags replied at once, 2 times"):
        analysed(samples)


@pytest.mark.parametrize("cycles", [1, 4])
@pytest.mark.parametrize("snr_db", [8, 14, 45])
def test_one_tag_behind_a_filter_and_an_echo_is_no_collision(cycles, snr_db):
    samples, _ = slots(np.random.default_rng(3), (1,), cycles, 80e3, snr_db)
    samples = signal.lfilter(*signal.butter(3, 0.09), samples) + 0.2j * np.roll(samples, 9)
    assert not any(reply.collision or reply.overtalk for reply in analysed(samples).replies)


@pytest.mark.parametrize("reversing", [False, True])
@pytest.mark.parametrize("tari_s", [6.25e-6, 25e-6])
def test_the_readers_commands_are_found_and_a_strong_tag_is_not_one(tari_s, reversing):
    air, spans = Air(80e3, tari_s=tari_s, one=1.5).wait(3e-4), []
    for bits in QUERY, "0000", "01" + bits_of("B00C"):
        start_s = air.now_s
        air.command(bits, query=bits == QUERY)
        spans.append([start_s, air.now_s - max(2.5 * tari_s, 10 / 80e3)])
        air.reply(epc_reply(EPC)).wait(1e-4)
    samples = air.samples(RATE_HZ, np.random.default_rng(0), 30, 7, 0, np.pi, reversing)
    assert find_commands(Signal(samples), RATE_HZ) == pytest.approx(
        RATE_HZ * np.array(spans), abs=4
    )


@pytest.mark.parametrize(
    ("cycles", "pilot", "bits", "heard_bits"),
    [
        (1, False, 128, 60),
        (2, False, 128, 16),
        (1, True, 16, 7),
        (2, True, 16, 0),
        (4, False, 16, 11),
    ],
)
def test_a_reply_is_measured_up_to_the_command_that_cuts_it(cycles, pilot, bits, heard_bits):
    air, rng = Air(80e3, cycles, pilot), np.random.default_rng(0)
    sent = epc_reply(EPC)[:bits]
    for _ in range(6):
        air.wait(2e-3).reply(sent).back((3 + (bits + 1 - heard_bits) * cycles) / 80e3)
        air.command("0000").wait(1e-3)
    result = analysed(air.samples(RATE_HZ, rng, snr_db=20))
    assert [reply.overtalk for reply in result.replies] == [True] * 6
    assert "talks over the tag" in result.warnings[0] and "CRC" not in " ".join(result.warnings)
    assert result.snr_db == pytest.approx(19, abs=1.5)
    for reply in find_replies(ArraySource(air.samples(RATE_HZ, rng), RATE_HZ)):
        assert reply.message.kind == "other" and reply.code.cycles == cycles
        assert heard_bits - 2 <= reply.message.bits.size <= heard_bits
        assert sent.startswith("".join(map(str, reply.message.bits)))


def test_a_fast_miller_8_reply_before_a_prompt_command_is_whole():
    air, rng = Air(590e3, 8, tari_s=6.25e-6), np.random.default_rng(0)
    for _ in range(20):
        air.wait(rng.uniform(0, 2e-6)).inventory(rng.bytes(2).hex(), "E280")
    found = list(find_replies(ArraySource(air.samples(5e6, rng), 5e6)))
    assert [reply.message.kind for reply in found] == ["rn16", "epc"] * 20


def test_the_bursts_of_nfc_are_no_collisions(shared):
    with pytest.raises(NoTagFoundError, match="holds no Gen2 reply"):
        sim.analyze(shared / "recordings" / "nfc" / "a_106kbps_002.wav", protocol="gen2")


def test_a_real_reader_that_talks_over_its_tag(cli, shared):
    path = shared / "recordings" / "gen2_overtalk_400k.cf32"
    for flags in ["--protocol=gen2"], []:
        result = cli("analyze", path, *flags, "--sample-rate=400k", "--json").json
        starts = [reply["start_sample"] for reply in result["replies"]]
        assert starts == pytest.approx([800, 3770, 6740, 9710, 12690], abs=6)
        assert {(r["coding"], r["overtalk"]) for r in result["replies"]} == {("Miller-2", True)}
        assert result["symbol_rate_hz"] == pytest.approx(80e3, rel=0.01)
        assert result["rate_bits"] > 0.9 and "talks over the tag" in result["warnings"][0]


def test_a_long_real_inventory_with_the_carrier_off_between_rounds(shared):
    samples = loadmat(shared / "recordings" / "gen2_miller2_iq.mat")["rfid_signal"].ravel()
    replies = find_replies(ArraySource(np.tile(samples, 12), 8e5))
    found = [(reply.message.hex, reply.collision) for reply in replies]
    assert found == [(word, False) for word in ("FD74", "DBF2", "628C", "DD1D", "B8DB")] * 12


def test_two_real_replies_that_are_added_are_separated(shared):
    samples = loadmat(shared / "recordings" / "gen2_miller2_iq.mat")["rfid_signal"].ravel()
    other, turn = samples[10365:12094], samples[5400:5500].mean() / samples[10365:10425].mean()
    samples[5452 : 5452 + other.size] += 1j * turn * (other - other[:60].mean())
    first = list(find_replies(ArraySource(samples, 8e5)))[:2]
    assert {(r.message.hex, r.collision) for r in first} == {("FD74", True), ("DBF2", True)}
