from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bstag.capacity import ergodic_capacity_bits, outage_capacity_bits
from bstag.constellation import alphabet_rate_bits, psk
from bstag.errors import InputError, NoTagFoundError
from bstag.frames import DATA
from receiver.ambient import receive_ambient
from receiver.sources.base import ArraySource
from sim import analyze, run
from sim.channel.ambient_source import ambient_signal
from sim.links import ambient
from sim.scenario import load_scenario
from sim.transmission.sending import prepare

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1"


def scenario(source="psk", **changes):
    settings = {key.replace("__", "."): value for key, value in changes.items()}
    quick = {"symbols": 8000, "tag.alphabet": "apsk64@20"}
    return load_scenario(f"ambient-{source}", {**quick, **settings})


def samples_of(setup):
    sent = prepare(setup)
    source = ambient.Ambient(setup, sent).simulate()
    return np.hstack([block.samples for block in source.blocks()]), source.info.sample_rate_hz, sent


@pytest.mark.parametrize(
    ("source", "source_symbols", "snr_db"),
    [("psk", 8, 20), ("qam", 8, 0), ("qam", 1, 20), ("ofdm", 1, 10), ("ofdm", 64, 20)],
)
def test_within_a_tenth_of_a_bit_of_perfect_knowledge(source, source_symbols, snr_db):
    setup = scenario(
        source, symbols=16_000, ambient__source_symbols=source_symbols, channel__snr_db=snr_db
    )
    result = run(setup)
    assert -0.03 < result.receiver_loss_bits < 0.1
    assert result.snr_db == pytest.approx(snr_db, abs=0.35)
    assert result.rate_bits < result.capacity_bits < ergodic_capacity_bits(result.snr_db, "psk")
    assert result.capacity_bits > ergodic_capacity_bits(result.snr_db, "gaussian", 1)
    assert result.symbols_scored == np.count_nonzero(prepare(setup).known == DATA)
    assert (result.capacity_kind, result.warnings) == ("ergodic", [])


def test_each_injected_amount_is_read_back():
    result = run(
        scenario(
            "ofdm",
            ambient__source_symbols=12.5,
            ambient__tag_delay_s=1.5e-6,
            channel__leakage_db=40,
            channel__carrier_offset_ppm=-25,
            channel__phase_noise_deg=0,
            tag__clock_error_ppm=-5000,
            radio__tone_offset_hz=3e5,
            radio__iq_gain_db=0.2,
            radio__iq_phase_deg=-1,
            radio__spur_db=5,
        )
    )
    for name, value, within in [
        ("tag_delay_s", 1.5e-6, 3e-8),
        ("leakage_db", 40, 0.2),
        ("carrier_hz", 3e5 - 25 * 915, 1),
        ("source_clock_error_ppm", -25, 0.1),
        ("clock_error_ppm", -5000, 30),
        ("iq_gain_db", 0.2, 0.01),
        ("iq_phase_deg", -1, 0.05),
        ("spur_offset_hz", 31e3, 10),
        ("thermal_snr_db", 20, 0.3),
    ]:
        assert result.estimates[name] == pytest.approx(value, abs=within), name
    assert result.receiver_loss_bits < 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {"ambient__direct_echoes": [{"delay_s": 3e-6, "gain_db": -6}], "source": "ofdm"},
        {"ambient__direct_echoes": [{"delay_s": 2e-6, "gain_db": -8}], "source": "qam"},
        {"ambient__direct_echoes": [{"delay_s": 2e-5, "gain_db": 10}], "source": "qam"},
        {"ambient__tag_delay_s": 4e-5},
        {"channel__delay_samples": 1e6},
        {"ambient__order": 2, "channel__carrier_offset_ppm": 0},
        {"ambient__source_symbols": 1, "channel__carrier_offset_ppm": 0},
        {"channel__leakage_db": 8},
        {"radio__bandwidth_hz": 1.5e6},
    ],
    ids=[
        "ofdm echo",
        "qam echo",
        "early path",
        "far tag",
        "late start",
        "real source",
        "no offset",
        "weak direct path",
        "filter",
    ],
)
def test_awkward_channels_cost_little(changes):
    assert run(scenario(**changes)).receiver_loss_bits < 0.13


def test_an_echo_that_nulls_ofdm_carriers_costs_rate_but_not_the_lock():
    echo = [{"delay_s": 5e-7, "gain_db": 0}]
    result = run(load_scenario("ambient-ofdm", {"symbols": 4000, "ambient.direct_echoes": echo}))
    assert result.rate_bits > 2.5 and "decoded wrongly" in result.warnings[0]


def test_paths_beyond_the_receivers_reach_are_refused():
    with pytest.raises(InputError, match=r"10 µs late.*here 7\.5 µs"):
        run(scenario("ofdm", ambient__direct_echoes=[{"delay_s": 1e-5, "gain_db": -6}]))


def test_settling_is_named_in_the_account():
    result = run(scenario(tag__settling_symbols=0.15))
    settling = next(loss.bits for loss in result.losses if loss.name == "settling")
    assert settling == pytest.approx(result.receiver_loss_bits, abs=0.1)
    assert settling > 0.2


def test_settings_that_the_fading_does_not_use_are_named():
    (warning,) = run(scenario(symbols=2000, ambient__doppler_hz=50)).warnings
    assert "ambient.doppler_hz has no effect" in warning


def test_frames_are_found_in_fading_too_fast_for_a_coherent_search():
    result = run(scenario(ambient__fading="rayleigh", ambient__doppler_hz=400))
    assert result.symbols_scored > 7400
    assert 3.5 < result.rate_bits < result.capacity_bits


def test_a_transmission_shorter_than_the_search_for_the_source():
    result = run(scenario(symbols=1500, ambient__source_symbols=1))
    assert result.snr_db > 19.4


def test_two_equal_antennas_gain_3_db():
    one, two = (run(scenario(channel__snr_db=8, radio__antennas=count)) for count in (1, 2))
    assert two.snr_db - one.snr_db == pytest.approx(3.01, abs=0.25)


def test_slow_fading_gives_an_outage_rate_below_the_outage_capacity():
    result = run(
        scenario(
            symbols=100_000,
            channel__snr_db=10,
            radio__samples_per_symbol=8,
            ambient__source_symbols=4,
            ambient__fading="rayleigh",
            ambient__doppler_hz=30,
            ambient__block_symbols=128,
            ambient__outage_probability=0.2,
        )
    )
    assert result.outage_capacity_bits == pytest.approx(outage_capacity_bits(10, 0.2), abs=0.3)
    assert 0 < result.outage_capacity_bits - result.outage_rate_bits < 0.3
    assert result.outage_rate_bits < result.rate_bits - 0.5
    assert result.warnings == []


def test_too_few_blocks_give_advice_instead_of_an_outage_rate():
    result = run(scenario(symbols=2000, ambient__fading="rice"))
    assert result.outage_rate_bits is None
    assert "25,600 symbols or more" in result.warnings[-1]


def test_lost_samples_are_noticed_and_the_lock_returns():
    result = run(scenario(channel__dropouts=[{"at_s": 0.04, "samples": 12_345}]))
    assert "lost lock once" in result.warnings[0]
    assert result.symbols_scored > 6500
    assert result.receiver_loss_bits < 0.13


def test_a_source_that_is_too_weak_to_decode_is_named():
    assert "decoded wrongly" in run(scenario("qam", channel__leakage_db=8)).warnings[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "the ambient source was decoded"),
        ({"radio__headroom_db": -6}, "clipped"),
        ({"channel__leakage_db": None}, "no ambient source"),
    ],
)
def test_no_tag_gives_no_rate(changes, message):
    with pytest.raises(NoTagFoundError, match=message):
        run(scenario(symbols=3000, channel__tag_present=False, **changes))


def test_neither_the_block_size_nor_the_data_sent_change_what_is_received():
    setup = scenario(symbols=85_000, radio__samples_per_symbol=16, ambient__source_symbols=2)
    samples, rate_hz, sent = samples_of(setup)
    heard = [], []
    for into, block, told in zip(
        heard, (9973, 2**20), (sent, replace(sent, states=sent.states[::-1])), strict=True
    ):
        source = ArraySource(samples, rate_hz, block)
        into += ambient.Ambient(setup, told).receive(source, told.plan(setup))
    assert len(heard[0]) == 2
    np.testing.assert_array_equal(np.hstack([part.index for part in heard[0]]), np.arange(85_000))
    for first, second in zip(*heard, strict=True):
        np.testing.assert_allclose(first.y, second.y, atol=1e-4)


def test_samples_that_cannot_hold_the_source_are_refused():
    setup = scenario(symbols=1000)
    samples, rate_hz, sent = samples_of(setup)
    for source, message in (
        (ArraySource(np.abs(samples), rate_hz), "record I and Q"),
        (ArraySource(samples, 9e5), "check both rates"),
    ):
        with pytest.raises(InputError, match=message):
            next(receive_ambient(source, sent.plan(setup), ambient_signal(setup)))


def test_a_stored_capture_of_the_first_release_opens():
    result = analyze(FIXTURES / "ambient.sigmf-meta")
    assert result.rate_bits == pytest.approx(alphabet_rate_bits(psk(4), 10), abs=0.1)
    assert result.snr_db == pytest.approx(10, abs=0.7)


def test_a_saved_capture_alone_gives_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.api.running.write_report", lambda *_: None)  # no report is needed
    setup = scenario("qam", symbols=3000, ambient__fading="rice", radio__antennas=2)
    run(setup, tmp_path, save_capture=True)
    live, again = run(setup), analyze(tmp_path / "capture.sigmf-meta")
    assert (again.rate_bits, again.receiver_loss_bits) == (live.rate_bits, live.receiver_loss_bits)


def test_the_ergodic_rate_is_the_mean_of_the_rates():
    gains = np.array([0, 0.003, 0.5, 3.5])
    rates = [alphabet_rate_bits(psk(8), 9 + 10 * np.log10(gain)) for gain in gains[1:]]
    assert ambient.ergodic_rate_bits(psk(8), 9, gains) == pytest.approx(sum(rates) / 4, abs=2e-4)
