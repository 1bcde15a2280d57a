"""Each impairment is injected in a known amount, read back, and must cost little."""

from dataclasses import replace

import numpy as np
import pytest

from bstag import NoTagFoundError, alphabet, alphabet_rate_bits
from receiver.carrier.chain import receive
from receiver.sources.base import ArraySource
from sim import Scenario, load_scenario, run
from sim.channel.link import SimulatedLink
from sim.transmission.sending import built_states, prepare

CLEAN = Scenario().with_settings(
    {
        "symbols": 40_000,
        "tag.alphabet": "apsk64@15",
        "tag.probabilities": "given",
        "channel.snr_db": 20,
        "channel.leakage_db": 30,
    }
)


def measure(**settings):
    return run(CLEAN.with_settings({k.replace("__", "."): v for k, v in settings.items()}))


def lost_db(result):
    return result.true_snr_db - result.snr_db


def loss(result, name):
    return next(share.bits for share in result.losses if share.name == name)


def test_a_clean_link_warns_of_nothing_and_its_losses_add_up():
    result = measure()
    assert lost_db(result) < 0.2
    assert not result.warnings
    assert result.states.learned_gamma == result.states.gamma
    assert result.available_snr_db == pytest.approx(20, abs=0.25)
    gap = result.available_capacity_bits - result.net_rate_bits
    assert sum(share.bits for share in result.losses) == pytest.approx(gap)
    assert result.losses[0].name == "pilots"
    assert abs(loss(result, "the rest")) < 0.07


@pytest.mark.parametrize("open_symbols", [256, 0])
@pytest.mark.parametrize("leakage_db", [10, 60])
def test_leakage(leakage_db, open_symbols):
    result = measure(
        channel__leakage_db=leakage_db, radio__adc_bits=16, frame__open_symbols=open_symbols
    )
    assert result.estimates["leakage_db"] == pytest.approx(leakage_db, abs=0.2)
    assert lost_db(result) < 0.2


def test_leakage_that_drifts_as_far_as_the_tag_swings():
    assert lost_db(measure(channel__leakage_drift_db=-30, channel__leakage_drift_hz=2)) < 0.3


def test_slow_phase_noise_is_followed():
    # Left alone, 0.5° on this leakage would lie 9 dB above the thermal noise.
    result = measure(channel__phase_noise_deg=0.5, channel__phase_noise_hz=20)
    assert result.estimates["followed_phase_noise_deg"] == pytest.approx(0.5, rel=0.3)
    assert lost_db(result) < 0.8


def test_soft_decisions_follow_what_the_pilots_cannot(monkeypatch):
    noisy = {"channel__phase_noise_deg": 0.3, "channel__phase_noise_hz": 300}
    with_stage = measure(**noisy)
    assert with_stage.snr_db < with_stage.true_snr_db
    monkeypatch.setattr("receiver.stages.decisions.DecisionFollower.apply", lambda _, y: y)
    assert with_stage.snr_db > measure(**noisy).snr_db + 0.7


def test_fast_phase_noise_is_named_as_the_largest_loss():
    result = measure(channel__phase_noise_deg=0.3, channel__phase_noise_hz=20e3)
    assert result.losses[0].name == "phase noise"
    assert result.available_snr_db == pytest.approx(20, abs=0.6)
    assert result.circular_capacity_bits < result.rate_bits < result.capacity_bits


def test_phase_noise_that_swamps_the_tag_is_not_taken_for_settling():
    result = measure(channel__phase_noise_deg=10, symbols=10_000)
    assert result.losses[0].name == "phase noise"
    assert result.available_snr_db == pytest.approx(20, abs=1)


def test_dc_offset_and_iq_imbalance():
    result = measure(radio__dc_offset_db=25, radio__iq_gain_db=0.8, radio__iq_phase_deg=-4)
    assert result.estimates["dc_offset_db"] == pytest.approx(25, abs=0.5)
    assert result.estimates["iq_gain_db"] == pytest.approx(0.8, abs=0.02)
    assert result.estimates["iq_phase_deg"] == pytest.approx(-4, abs=0.1)
    assert lost_db(result) < 0.2


@pytest.mark.parametrize(("spur_db", "offset_hz"), [(10, 31e3), (35, -330e3), (0, 2e3)])
def test_a_strong_spur(spur_db, offset_hz):
    result = measure(radio__spur_db=spur_db, radio__spur_offset_hz=offset_hz)
    assert result.estimates["spur_offset_hz"] == pytest.approx(offset_hz, abs=10)
    assert lost_db(result) < 0.25


def test_a_spur_and_its_image_around_a_carrier_at_dc():
    result = measure(radio__spur_db=40, radio__tone_offset_hz=0, radio__iq_phase_deg=0.5)
    assert lost_db(result) < 0.4


def test_a_weak_spur():
    assert lost_db(measure(radio__spur_db=-24)) < 0.25  # left alone it would take 1.1 dB


def test_clipping_is_reported_and_the_states_keep_their_places():
    result = measure(radio__headroom_db=-1.5, symbols=15_000)
    # A tone of amplitude A lies beyond the rail F for the share (2/π)·acos(F/A) of the time.
    full_scale = (10**1.5 + 2 + 4.5 * 0.1**0.5) * 10 ** (-1.5 / 20)
    expected = 2 / np.pi * np.arccos(full_scale / 10**1.5)
    assert result.estimates["clipped_share"] == pytest.approx(expected, abs=0.12)
    assert "clipped" in " ".join(result.warnings)
    moved = np.array(result.states.learned_gamma) - result.states.gamma
    assert np.sqrt(np.mean(moved**2)) < 0.04


def test_too_few_bits_on_the_tag():
    result = measure(channel__leakage_db=60)
    assert result.estimates["tag_on_adc_bits"] == pytest.approx(np.log2(2 * 2047 / 1417), abs=0.1)
    assert "bits of the ADC" in " ".join(result.warnings)


@pytest.mark.parametrize("sign", [1, -1])
def test_carrier_offset_and_clock_error(sign):
    result = measure(channel__carrier_offset_ppm=25 * sign, tag__clock_error_ppm=-5000 * sign)
    assert result.estimates["carrier_hz"] == pytest.approx(250e3 + sign * 25 * 915, abs=0.1)
    assert result.estimates["clock_error_ppm"] == pytest.approx(-5000 * sign, abs=2)
    assert lost_db(result) < 0.2


def test_a_clock_that_wanders_by_many_symbols():
    result = measure(tag__clock_wander_ppm=1000, tag__clock_wander_hz=2)
    assert lost_db(result) < 0.25
    assert not result.warnings


@pytest.mark.parametrize("per_symbol", [4, 5.37, 11, 250.5])
def test_any_ratio_of_sample_rate_to_symbol_rate(per_symbol):
    result = measure(
        radio__samples_per_symbol=per_symbol,
        tag__clock_error_ppm=4000,
        symbols=10_000 if per_symbol > 100 else 40_000,
    )
    # A sample that straddles an edge is lost to both symbols: 2/3 of a sample each, on average.
    assert lost_db(result) < 0.2 - 10 * np.log10(1 - 1 / (2 * per_symbol))


def test_settling_costs_no_more_than_the_energy_that_it_takes():
    tau = 0.15
    result = measure(tag__settling_symbols=tau, radio__samples_per_symbol=32)
    # The pulse's folded spectrum is 1 − τ + τ·cos ω, and zero forcing pays its harmonic mean.
    inherent_db = -10 * np.log10(np.sqrt((1 - tau) ** 2 - tau**2))
    assert lost_db(result) == pytest.approx(inherent_db + 0.08, abs=0.12)
    assert result.estimates["equaliser_noise_gain_db"] == pytest.approx(inherent_db, abs=0.25)
    assert loss(result, "settling") == pytest.approx(result.receiver_loss_bits, abs=0.07)


def test_settling_that_depends_on_the_state(monkeypatch):
    fast = {"channel.snr_db": 35, "symbols": 40_000}
    scenario = load_scenario("nfc", {**fast, "tag.symbol_rate_hz": 848e3})
    with_stage = run(scenario)
    monkeypatch.setattr("receiver.carrier.demodulation.cancel_transients", lambda *_: None)
    assert with_stage.snr_db > run(scenario).snr_db + 1


def test_a_real_tank_s_settling_is_named_in_the_diagnosis():
    result = run(load_scenario("nfc", {"symbols": 60_000}))
    assert loss(result, "settling") == pytest.approx(result.receiver_loss_bits, abs=0.07)


def test_an_echo():
    gain = 10 ** (-10 / 20)
    result = measure(channel__echoes=[{"delay_s": 2e-5, "gain_db": -10, "phase_deg": 70}])
    inherent_db = 10 * np.log10((1 + gain**2) / (1 - gain**2))  # of zero forcing
    assert lost_db(result) == pytest.approx(inherent_db + 0.1, abs=0.15)


def test_the_analogue_filter():
    result = measure(radio__bandwidth_hz=200e3, radio__tone_offset_hz=20e3)
    assert lost_db(result) < 0.35  # it shapes the noise as it does the signal, so it can be undone


def test_states_that_are_not_where_the_design_put_them():
    scenario = CLEAN.with_settings({"tag.state_error": 0.08})
    result = run(scenario)
    built = built_states(scenario, prepare(scenario).constellation).gamma
    learned = np.array(result.states.learned_gamma) @ [1, 1j]
    fitted = np.polyval(np.polyfit(built, learned, 1), built)  # a common gain cannot be measured
    assert np.std(learned - fitted) < 0.022
    assert result.receiver_loss_bits < 0.1


@pytest.mark.parametrize("snr_db", [0, 20])
@pytest.mark.parametrize("samples", [3, 12_345, 4096 * 20])
def test_lost_samples(samples, snr_db):
    dropouts = [{"at_s": 0.15, "samples": samples}]
    result = measure(channel__dropouts=dropouts, channel__snr_db=snr_db)
    assert "lost lock once" in " ".join(result.warnings)
    assert lost_db(result) < 0.3
    missing = 40_000 - result.symbols_scored * result.rate_bits / result.net_rate_bits
    assert samples / 20 <= missing < samples / 20 + 500


@pytest.mark.parametrize("delay_samples", [337, 1500])
def test_a_weak_lock_that_begins_before_the_tag_is_numbered_right(delay_samples):
    settings = {"tag.alphabet": "apsk", "channel.snr_db": -4, "symbols": 100_000, "seed": 22}
    result = run(load_scenario("ideal", {**settings, "channel.delay_samples": delay_samples}))
    assert result.symbols_scored > 97_000
    assert abs(result.receiver_loss_bits) < 0.02


def test_a_long_capture_is_followed_from_window_to_window():
    result = measure(symbols=600_000, radio__samples_per_symbol=8, tag__clock_error_ppm=4000)
    assert lost_db(result) < 0.4
    assert result.symbols_scored == pytest.approx(0.9302 * 600_000, abs=30)
    assert not result.warnings


def test_two_equal_antennas_gain_3_db():
    one, two = (measure(channel__snr_db=10, radio__antennas=n) for n in (1, 2))
    assert two.snr_db - one.snr_db == pytest.approx(3.01, abs=0.1)


def test_a_dead_antenna_does_no_harm():
    sent = prepare(CLEAN)
    good = np.hstack([block.samples for block in SimulatedLink(CLEAN, sent).blocks()])[0]
    noise = np.random.default_rng(0).standard_normal((good.size, 2)) @ [1, 1j]
    for dead in (noise, 0 * noise):
        (symbols,) = receive(ArraySource(np.array([dead, good]), 2e6), sent.plan(CLEAN))
        error = symbols.y - sent.constellation.gamma[sent.states[symbols.index]]
        assert np.var(error) == pytest.approx(0.01, rel=0.06)


def test_no_tag():
    with pytest.raises(NoTagFoundError, match="no tag found"):
        measure(channel__tag_present=False, channel__phase_noise_deg=0.3, symbols=10_000)


def test_the_interval_covers_the_true_rate_about_95_times_in_100():
    settings = {"symbols": 4096, "channel.snr_db": 10, "radio.samples_per_symbol": 40}
    truth = alphabet_rate_bits(alphabet("apsk64@15"), 10)
    intervals = [run(CLEAN.with_settings({**settings, "seed": n})).rate_ci_bits for n in range(60)]
    assert sum(low <= truth <= high for low, high in intervals) >= 52
    assert np.mean(np.diff(intervals)) < 0.1


def test_slivers_of_idle_carrier_never_lock():
    plan = replace(prepare(CLEAN).plan(CLEAN), open_samples=0)
    rng = np.random.default_rng(0)
    for samples in rng.integers(2100, 6000, 40):
        carrier = 30 * np.exp(2j * np.pi * np.arange(samples) / 8)
        source = ArraySource(carrier + rng.standard_normal((samples, 2)) @ [0.3, 0.3j], 2e6)
        with pytest.raises(NoTagFoundError):
            list(receive(source, plan))
