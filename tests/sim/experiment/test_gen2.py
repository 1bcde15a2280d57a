import numpy as np
import pytest
from scipy import signal

from bstag.errors import NoTagFoundError
from receiver.protocols.gen2 import Gen2
from receiver.sources import ArraySource
from sim.experiment.traffic import score_protocol
from tests.receiver.protocols.gen2.air import Air, epc_reply

EPC = "E28011700000020F1A2B3C4D"


def binary_rate_bits(snr_db):
    """Of ±1 in complex noise of variance 1/ρ, by Gauss–Hermite quadrature."""
    snr, (nodes, weights) = 10 ** (snr_db / 10), np.polynomial.hermite.hermgauss(80)
    return 1 - weights @ np.log2(1 + np.exp(-4 * snr - 4 * np.sqrt(snr) * nodes)) / np.sqrt(np.pi)


@pytest.mark.parametrize("magnitude", [False, True])
@pytest.mark.parametrize(("cycles", "snr_db"), [(1, 18), (8, 2)])
def test_snr_and_rate_are_close_lower_bounds(cycles, snr_db, magnitude):
    air = Air(160e3, cycles).inventory("B00C", EPC).inventory("1234", EPC).inventory("77FF", EPC)
    samples = air.samples(2e6, np.random.default_rng(0), snr_db, offset_hz=1e4, tag_rad=0)
    result = score_protocol(Gen2(), ArraySource(abs(samples) if magnitude else samples, 2e6))
    assert snr_db - 1.5 < result.snr_db < snr_db + 0.3
    assert binary_rate_bits(snr_db - 1.5) - 0.01 < result.rate_bits
    assert result.rate_ci_bits[0] < binary_rate_bits(snr_db)
    assert result.used_bits == 1 / (2 * cycles)
    assert result.symbol_rate_hz == pytest.approx(320e3, rel=2e-3)
    assert result.capacity_kind == ("real" if magnitude else "passive")
    assert any("real channel" in text for text in result.assumptions) == magnitude


def test_only_sound_replies_of_one_mode_are_scored():
    air = Air(160e3, 2).wait(1e-3).reply(epc_reply(EPC)).wait(1e-3)
    alone = score_protocol(Gen2(), ArraySource(air.samples(2e6, np.random.default_rng(0)), 2e6))
    air.reply(epc_reply(EPC)[:-4] + "0000").wait(1e-3)
    air.cycles = 1
    air.reply(epc_reply(EPC)).wait(1e-3)
    result = score_protocol(Gen2(), ArraySource(air.samples(2e6, np.random.default_rng(0)), 2e6))
    assert [reply.crc_ok for reply in result.replies] == [True, False, True]
    assert result.symbols_scored == alone.symbols_scored
    assert "not scored: 1 of 3" in result.warnings[0] and "Miller-2 at 160" in result.warnings[1]


def test_no_reply_is_no_tag():
    samples = Air().wait(1e-3).command("0110" * 5, True).samples(1e6, np.random.default_rng(0))
    with pytest.raises(NoTagFoundError, match=r"no tag found.*333 kHz"):
        score_protocol(Gen2(), ArraySource(samples, 1e6))


@pytest.mark.parametrize(
    ("name", "rate", "coding", "link_hz", "expected"),
    [
        (
            "gen2_fm0_envelope.mat",
            "2MHz",
            "FM0",
            40.03e3,
            {8963: ("rn16", "201F", None), 12967: ("epc", "300833B2DDD9014000000000", True)},
        ),
        (
            "gen2_miller2_iq.mat",
            "800k",
            "Miller-2",
            39.7e3,
            {
                5553: ("rn16", "FD74", None),
                10468: ("rn16", "DBF2", None),
                14684: ("rn16", "628C", None),
                18810: ("rn16", "DD1D", None),
                23695: ("rn16", "B8DB", None),
            },
        ),
    ],
)
def test_recordings_of_real_tags(cli, shared, tmp_path, name, rate, coding, link_hz, expected):
    path = shared / "recordings" / name
    result = cli(
        "analyze", path, "--protocol=gen2", "--sample-rate", rate, "--out=o", "--json"
    ).json
    replies = result["replies"]
    assert [(r["kind"], r["hex"], r["crc_ok"]) for r in replies] == list(expected.values())
    assert [r["start_sample"] for r in replies] == pytest.approx(list(expected), abs=3)
    assert {r["coding"] for r in replies} == {coding}
    assert result["symbol_rate_hz"] == pytest.approx(2 * link_hz, rel=0.005)
    assert result["snr_db"] > 13 and 0.98 < result["rate_bits"] <= 1 < result["capacity_bits"]
    assert replies[-1]["hex"] in (tmp_path / "o" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("snrs_db", "gain_db"), [((12, 12), 3.01), ((12, 6), 0.97)])
def test_antennas_are_combined_by_maximum_ratio(snrs_db, gain_db):
    air, rng = Air(160e3, 2), np.random.default_rng(0)
    for _ in range(6):
        air.inventory("B00C", EPC)
    first = air.samples(2e6, rng, snrs_db[0], offset_hz=3e4)
    second = 50 * air.samples(2e6, rng, snrs_db[1], offset_hz=3e4, tag_rad=2)
    alone = score_protocol(Gen2(), ArraySource(first, 2e6))
    both = score_protocol(Gen2(), ArraySource(np.array([first, second]), 2e6))
    assert [reply.hex for reply in both.replies] == ["B00C", EPC] * 6
    assert both.snr_db - alone.snr_db == pytest.approx(gain_db, abs=0.4)


def noisy_reader(cycles, leakages, tags, seed=0, shape=1.0):
    """Channels on one oscillator whose phase noise is 10 dB above the tag, at 20 dB of thermal."""
    air, rng = Air(160e3, cycles), np.random.default_rng(seed)
    for _ in range(8):
        air.inventory("B00C", EPC)
    carrier = np.abs(air.samples(2e6, rng, 300, leakage_db=300)) / 1e15
    tag = air.samples(2e6, rng, 300, leakage_db=-300)
    white = rng.standard_normal(tag.size)
    phase = signal.lfilter([1 - shape + 0.1 * shape], [1, -0.9 * shape], white)
    phase *= 10**0.5 / phase.std() / abs(leakages[0])
    rows = [
        (leakage * carrier + gain * np.abs(tag)) * np.exp(1j * phase + 0.1j * np.arange(tag.size))
        + 0.177 * rng.standard_normal(2 * tag.size).view(complex)
        for leakage, gain in zip(leakages, tags, strict=True)
    ]
    return np.array(rows)


@pytest.mark.parametrize("cycles", [1, 2])
@pytest.mark.parametrize("shape", [0, 1])
def test_a_noisy_reader_leaves_one_axis_clean_and_the_rate_near_one_bit(cycles, shape):
    samples = noisy_reader(cycles, [300], [np.exp(0.9j)], shape=shape)
    result = score_protocol(Gen2(), ArraySource(samples, 2e6))
    assert [reply.hex for reply in result.replies] == ["B00C", EPC] * 8
    assert binary_rate_bits(result.snr_db) < 0.9 and result.rate_bits > 0.98


@pytest.mark.parametrize("second", [(250j, 0), (-200, 1)])
def test_a_second_channel_uncovers_a_tag_that_lies_along_the_phase_noise(second):
    samples = noisy_reader(2, [300, second[0]], [1j, second[1]])
    result = score_protocol(Gen2(), ArraySource(samples, 2e6))
    assert [reply.hex for reply in result.replies] == ["B00C", EPC] * 8
    assert result.rate_bits > 0.99 and result.snr_db > 14


def test_the_losses_add_up_to_the_gap_from_the_capacity_for_the_measured_noise():
    result = score_protocol(Gen2(), ArraySource(noisy_reader(2, [300], [1]), 2e6))
    assert result.capacity_bits > result.circular_capacity_bits + 0.5
    gap_bits = result.capacity_bits - result.net_rate_bits
    assert sum(loss.bits for loss in result.losses) == pytest.approx(gap_bits)
