import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import kstest, rice

from bstag.errors import InputError
from sim.channel.ambient import AmbientLink
from sim.channel.ambient_source import Fading, Transmitter, ambient_signal
from sim.scenario import load_scenario
from sim.scenario.ambient import AmbientSettings
from sim.transmission.sending import prepare


def link(name, **changes):
    settings = {key.replace("__", "."): value for key, value in changes.items()}
    scenario = load_scenario(name, {"symbols": 1000, "tag.alphabet": "psk4", **settings})
    return AmbientLink(scenario, prepare(scenario))


@pytest.mark.parametrize("name", ["ambient-psk", "ambient-qam", "ambient-ofdm"])
def test_the_source_has_unit_power_and_is_the_same_however_it_is_cut(name):
    source = Transmitter(ambient_signal(load_scenario(name)), 20, np.random.default_rng(0))
    rate_hz = 2.3 * ambient_signal(load_scenario(name)).chip_rate_hz
    whole = source.waveform(-1000, 200_000, rate_hz)
    assert np.mean(np.abs(whole) ** 2) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(
        source.waveform(99_000, 50_000, rate_hz), whole[100_000:150_000], atol=1e-4
    )
    np.testing.assert_allclose(
        source.waveform(7, 99, rate_hz, 7 / rate_hz), whole[1000:1099], atol=1e-4
    )


@pytest.mark.parametrize(("fading", "factor"), [("rayleigh", 0), ("rice", 10**0.6)])
def test_fading_has_its_law_and_clarkes_correlation(fading, factor):
    path = Fading(AmbientSettings(fading=fading), 16, np.random.default_rng(1))
    gains = path.gains(np.arange(2000) * 0.013)
    law = rice(np.sqrt(2 * factor), scale=(2 * (factor + 1)) ** -0.5)
    assert kstest(np.abs(gains).ravel(), law.cdf).statistic < 0.02
    correlation = np.mean(gains[:, 2:] * gains[:, :-2].conj()).real
    assert correlation == pytest.approx((factor + j0(2 * np.pi * 0.26)) / (factor + 1), abs=0.03)


def test_the_direct_path_stands_over_the_noise_as_the_settings_say():
    source = link("ambient-qam", channel__leakage_db=30, channel__snr_db=0, symbols=4000)
    samples = np.hstack([block.samples[0] for block in source.blocks()])
    assert samples.size == source.info.total_samples
    spectrum = np.abs(np.fft.fft(samples * np.hanning(samples.size))) ** 2
    floor = spectrum[np.abs(np.fft.fftfreq(samples.size)) > 0.25].mean()
    # The noise of one sample is that of a symbol times its 32 samples.
    assert 10 * np.log10((spectrum.mean() / floor - 1) * 32) == pytest.approx(30, abs=0.5)


def test_a_wide_source_raises_the_sample_rate_and_evens_out_the_amplitude():
    narrow, wide = (link("ambient-ofdm", ambient__source_symbols=count) for count in (4, 64))
    assert (narrow.info.sample_rate_hz, wide.info.sample_rate_hz) == (3.2e6, 12.8e6)
    assert np.var(narrow.true_amplitudes() ** 2) == pytest.approx(64 / 52 / 4, rel=0.25)
    assert np.var(wide.true_amplitudes() ** 2) < 1 / 64


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio__sample_rate_hz": 1e6}, "set radio.sample_rate_hz to"),
        ({"ambient__source_symbols": 512, "radio__antennas": 2}, "at most 1024 samples"),
        ({"ambient__source_symbols": 513}, "source_symbols"),
        ({"ambient__order": 32}, "one of 2, 4, 8, 16"),
    ],
)
def test_impossible_settings_are_refused_at_once(changes, message):
    with pytest.raises(InputError, match=message):
        link("ambient-psk", **changes)
