import numpy as np
import pytest
from scipy.signal import welch

from bstag import InputError
from sim import load_scenario
from sim.channel.ambient import AmbientLink
from sim.channel.broadcast import FmStation
from sim.transmission.sending import prepare


def test_a_discriminator_finds_the_stereo_multiplex_within_the_deviation():
    station, rate_hz = FmStation(75e3, 0, np.random.default_rng(0)), 1.1e6
    wave = station.waveform(1_700_000, 400_000, rate_hz)  # over the end of the programme
    np.testing.assert_allclose(np.abs(wave), 1, atol=1e-6)
    heard_hz = np.angle(wave[1:] * wave[:-1].conj()) * rate_hz / (2 * np.pi)
    assert 70e3 < np.abs(heard_hz).max() < 75.1e3
    pilot = 2 * np.mean(heard_hz * np.exp(-2j * np.pi * 19e3 / rate_hz * np.arange(heard_hz.size)))
    assert abs(pilot) == pytest.approx(0.09 * 75e3, rel=0.02)
    f, density = welch(heard_hz, rate_hz, nperseg=4096)
    audio, gap, stereo, rds, above = np.interp([5e3, 17e3, 33e3, 57e3, 70e3], f, density)
    assert min(audio, stereo, rds) > 30 * max(gap, above)
    late = station.waveform(1_700_007, 99, rate_hz, 7 / rate_hz)
    np.testing.assert_allclose(late, wave[:99], atol=1e-4)


@pytest.mark.parametrize("angle_deg", [0, 60])
def test_the_magnitude_shows_the_tag_along_the_station(angle_deg):
    clean = {"radio.dc_offset_db": None, "radio.iq_gain_db": 0, "radio.iq_phase_deg": 0}
    settings = {"symbols": 300, "channel.snr_db": 70, "channel.leakage_db": 40, **clean}
    scenario = load_scenario("ambient-fm", {**settings, "channel.leakage_phase_deg": angle_deg})
    blocks = AmbientLink(scenario, prepare(scenario)).blocks()
    level = np.abs(np.hstack([block.samples[0] for block in blocks]))
    lowest, highest = np.quantile(level, [0.05, 0.95])
    expected = abs(100 - 2 * np.exp(1j * np.radians(angle_deg))) / 100
    assert lowest / highest == pytest.approx(expected, abs=0.002)


def test_a_station_that_does_not_fit_the_band_is_refused():
    scenario = load_scenario("ambient-fm", {"radio.sample_rate_hz": 6e5})
    with pytest.raises(InputError, match="deviation_hz"):
        AmbientLink(scenario, prepare(scenario))
