import numpy as np
import pytest
from scipy.signal import welch

from bstag import InputError
from sim import Scenario, load_scenario
from sim.channel.link import SimulatedLink
from sim.channel.oscillator import PhaseNoise
from sim.scenario import parse_settings
from sim.scenario.oscillator import PROFILES, Profile
from sim.transmission.sending import prepare

PLUTO = PROFILES["pluto"]


def level_dbc_hz(phase, rate_hz, offset_hz):
    """L(f), which is half the one-sided density, over a sixth of an octave either side."""
    size = int(min(64 * rate_hz / offset_hz, phase.size / 8))
    offsets_hz, density = welch(phase, rate_hz, nperseg=size)
    return 10 * np.log10(density[abs(offsets_hz / offset_hz - 1) < 0.12].mean() / 2)


def carriers(settings):
    """Each channel of a link without a tag or thermal noise, as a multiple of its mean."""
    quiet = {"tag.alphabet": "psk4", "channel.tag_present": False, "radio.adc_bits": 16}
    levels = {"channel.snr_db": 80, "channel.leakage_db": 50, "symbols": 20_000}
    scenario = Scenario().with_settings({**quiet, **levels, **settings})
    samples = np.hstack([b.samples for b in SimulatedLink(scenario, prepare(scenario)).blocks()])
    mixed = samples * np.exp(-2j * np.pi * np.arange(samples.shape[1]) / 8)
    return mixed / mixed.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("rate_hz", "levels"),
    [
        (3e6, {1e3: -96, 10e3: -102, 31.6e3: -103, 100e3: -104, 548e3: -112.5, 1.3e6: -120}),
        (20e3, {20: -84, 70: -84, 316: -90, 1e3: -96}),
    ],
)
def test_the_spectrum_is_the_profile_s(rate_hz, levels):
    phase = PhaseNoise(PLUTO, rate_hz, np.random.default_rng(1)).take(2**21)[0]
    measured = {offset_hz: level_dbc_hz(phase, rate_hz, offset_hz) for offset_hz in levels}
    assert measured == pytest.approx(levels, abs=0.7)


def test_a_steep_profile_does_not_bury_its_own_floor():
    profile = Profile([(1, -10), (1e4, -170)], [], 1e9)
    phase = PhaseNoise(profile, 1e5, np.random.default_rng(2)).take(2**21)[0]
    for offset_hz in (100, 300, 500, 800, 2000, 3125, 6250, 20e3):
        expected = max(-10 - 40 * np.log10(offset_hz), -170)
        assert level_dbc_hz(phase, 1e5, offset_hz) == pytest.approx(expected, abs=0.7)


def test_a_link_has_the_stated_jitter_and_spur_at_its_own_carrier():
    phase = np.angle(
        carriers({"channel.phase_noise_profile": "Pluto", "radio.frequency_hz": 1.45e9})
    )
    spur = 2 * np.mean(phase * np.exp(-2j * np.pi * 2100 / 2e6 * np.arange(phase.size)))
    assert np.degrees(abs(spur)) / 2**0.5 == pytest.approx(0.22 / 2, rel=0.03)
    assert np.degrees(phase.std()) == pytest.approx(0.405 / 2, rel=0.03)


@pytest.mark.parametrize("shared", [{"link": "monostatic"}, {"channel.shared_oscillator": True}])
def test_a_shared_oscillator_cancels_by_the_delay(shared):
    settings = {"channel.phase_noise_profile": [["1 kHz", -80]], "channel.leakage_delay_s": "1 us"}
    phase = np.angle(carriers({**settings, **shared})[0])
    for offset_hz in (10e3, 100e3, 500e3):
        expected = -80 + 20 * np.log10(2 * np.sin(np.pi * offset_hz * 1e-6))
        assert level_dbc_hz(phase, 2e6, offset_hz) == pytest.approx(expected, abs=0.6)


def test_paths_of_one_oscillator_are_delayed_copies():
    one, two = PhaseNoise(PLUTO, 4e6, np.random.default_rng(3), [1e-6, 2e-6]).take(100_000)
    np.testing.assert_allclose(two[4:], one[4:] + one[:-4], atol=1e-3 * two.std())


def test_all_channels_have_the_same_phase_noise_and_the_reference_has_no_tag():
    settings = {"channel.phase_noise_profile": "pluto", "radio.reference_db": 60}
    first, second, reference = carriers({**settings, "radio.antennas": 2})
    assert max(np.std(first - second), np.std(first - reference)) < 0.03 * np.std(first)
    antenna, reference = carriers({"radio.reference_db": 50, "channel.tag_present": True})
    assert np.std(reference) < 0.03 * np.std(antenna)


def test_phase_noise_does_not_depend_on_the_blocks():
    whole, cut = (PhaseNoise(PLUTO, 1e6, np.random.default_rng(1)) for _ in range(2))
    pieces = [cut.take(n) for n in (1, 777, 0, 60_000, 9222)]
    np.testing.assert_allclose(np.hstack(pieces), whole.take(70_000), atol=1e-8)


def test_a_data_sheet_is_read_in_any_order_and_survives_storing():
    table = 'channel.phase_noise_profile={"1 MHz" = "−120 dBc/Hz", "100" = -84}'
    settings = parse_settings([table, "channel.phase_noise_carrier_hz=1 GHz"])
    scenario = Scenario.from_dict(load_scenario("ideal", settings).to_dict())
    np.testing.assert_allclose(scenario.channel.oscillator(1e10).points, [(100, -64), (1e6, -100)])


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("hackrf", "Give pluto"),
        ([[1e3, 96]], "minus sign"),
        ([[-96, 1e3]], "offset first"),
        ([1e3, -96], "pairs"),
        ([["1 kHz", -96], [1000, -90]], "twice"),
    ],
)
def test_mistakes_in_a_profile_are_named(profile, message):
    with pytest.raises(InputError, match=f"phase_noise_profile.*{message}"):
        load_scenario("ideal", {"channel.phase_noise_profile": profile})
