"""Each stage against a signal that is made here, with the amount that it must find."""

import numpy as np
import pytest

from bstag.constellation import psk
from bstag.frames import DATA
from bstag.tone import tone
from receiver.ambient import Alphabet, AmbientSignal, Ofdm, Pulse, SingleCarrier
from receiver.ambient.align import Numbering, sending
from receiver.ambient.cancel import DirectPath
from receiver.ambient.combine import Combined, combine, thermal_noise
from receiver.ambient.decode import Source, resolve_carrier
from receiver.ambient.formats import FRAME_CHIPS
from receiver.ambient.paths import Delays
from receiver.ambient.synchronise import SourceLock
from receiver.ambient.tag_path import Despread, TagPath
from receiver.ambient.track import Diversity, Lit, Spill
from receiver.plan import Plan
from receiver.stages.framing import FrameFinder

PULSE = Pulse(0.25)
MODULATIONS = [
    SingleCarrier(Alphabet("psk", 8)),
    SingleCarrier(Alphabet("qam", 64)),
    Ofdm(Alphabet("qam", 16)),
]


def noise(shape, rms, rng):
    return (rng.normal(0, rms / 2**0.5, (*np.atleast_1d(shape), 2)) @ [1, 1j]).astype(np.complex64)


def power_db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


def waveform(count, rng, delay_chips=0.0):
    """16-QAM at two samples a chip; one seed gives the same chips at any delay."""
    chips = MODULATIONS[1].frames(count // (2 * FRAME_CHIPS) + 2, np.random.default_rng(rng))
    return PULSE.shape(chips.ravel(), 50 - delay_chips, 0.5, count)


def test_the_pulse_has_the_spectrum_of_a_root_raised_cosine():
    response = np.abs(np.fft.fft(PULSE.shape(np.ones(1), -16.3, 1 / 8, 256), 2048)) / 8
    beyond = np.clip((np.abs(np.fft.fftfreq(2048, 1 / 8)) - 0.375) / 0.25, 0, 1)
    assert np.abs(response - np.cos(np.pi / 2 * beyond)).max() < 0.06
    assert response[np.abs(np.fft.fftfreq(2048, 1 / 8)) > 0.8].max() < 1e-3


@pytest.mark.parametrize(
    "alphabet", [Alphabet("psk", 2), Alphabet("psk", 8), Alphabet("qam", 16)], ids=str
)
def test_decisions_are_the_nearest_points_and_err_as_predicted(alphabet):
    rng = np.random.default_rng(0)
    sent = rng.choice(alphabet.points, 40_000)
    snr_db = 10 * np.log10(alphabet.size)
    received = sent + noise(sent.size, 10 ** (-snr_db / 20), rng)
    nearest = alphabet.points[np.abs(received[:, None] - alphabet.points).argmin(axis=1)]
    np.testing.assert_allclose(alphabet.nearest(received), nearest, atol=1e-6)
    assert np.mean(nearest != sent) == pytest.approx(alphabet.error_rate(snr_db), rel=0.1)
    assert power_db(alphabet.points) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("modulation", MODULATIONS, ids=["psk", "qam", "ofdm"])
@pytest.mark.parametrize(("per_chip", "cycles"), [(2.0, 0.0), (2.7, -0.11), (8.0, 0.23)])
def test_the_source_is_found_decoded_and_rebuilt(modulation, per_chip, cycles):
    rng, signal = np.random.default_rng(1), AmbientSignal(modulation, PULSE, 1.0)
    step, count = (1 + 40e-6) / per_chip, int(12 * FRAME_CHIPS * per_chip)
    sent = PULSE.shape(modulation.frames(14, rng).ravel(), 123.4, step, count)
    samples = 1j * sent * tone(cycles, 0, count) + noise(count, 0.03 * per_chip**0.5, rng)
    lock = resolve_carrier(samples[None], signal, SourceLock.fit(samples[None], signal, per_chip))
    assert lock.cycles_per_sample == pytest.approx(cycles, abs=1e-6)
    assert lock.first_sync * step == pytest.approx(FRAME_CHIPS - 123.4, abs=0.1)
    decoded = Source.fit(lock.apply(samples[None]), signal, lock)
    inner = slice(int(112 * per_chip), -int(112 * per_chip))
    assert power_db((decoded.apply(samples) - sent)[inner]) < -50
    assert decoded.estimates["source_clock_error_ppm"] == pytest.approx(40, abs=1)
    assert 29 < decoded.error_ratio_db < 32.5  # 30.5 dB, and 0.9 dB more on 52 of 64 carriers


def test_lost_samples_end_the_run_and_noise_gives_no_lock():
    rng, signal = np.random.default_rng(2), AmbientSignal(MODULATIONS[1], PULSE, 1.0)
    samples = np.delete(waveform(40_000, 0) + noise(40_000, 0.1, rng), 20_000)
    lock = SourceLock.fit(samples[None], signal, 2.0)
    assert lock.from_start and not lock.to_end
    assert 20_000 - 2 * FRAME_CHIPS < lock.sync_time(lock.phases_rad.size - 1) < 20_000
    assert SourceLock.fit(noise((1, 40_000), 1, rng), signal, 2.0) is None
    assert SourceLock.fit(np.zeros((1, 40_000), np.complex64), signal, 2.0) is None


def test_the_gram_matrix_is_that_of_the_copies():
    source = Delays(waveform(3000, 0), 2.0, slice(300, 2500))
    copies = np.array(source.copies)[:, source.valid].astype(complex)
    np.testing.assert_allclose(source.gram, copies.conj() @ copies.T / 2200, atol=3e-5)


@pytest.mark.parametrize("fit_chips", [np.inf, 12_000])
def test_a_direct_path_with_an_echo_an_image_and_dc_cancels_down_to_the_noise(fit_chips):
    rng, count = np.random.default_rng(3), 60_000
    carrier = tone(0.05, 0, count)
    drift = np.exp(0.3j * np.sin(np.linspace(0, 3, count)))
    arrived = 1000 * (waveform(count, 0) + 0.4j * waveform(count, 0, 2.3)) * drift * carrier
    samples = arrived + 0.002j * arrived.conj() + 5 + noise(count, 1, rng)
    source = Delays(waveform(count, 0), 2.0, slice(300, count - 300), fit_chips=fit_chips)
    mixed = (samples / carrier).astype(np.complex64)
    cancelled = DirectPath.fit(mixed, source, 0.05, 16)
    assert power_db(cancelled.apply(mixed, source).residual[source.valid]) < 0.7
    assert cancelled.dc == pytest.approx(5, abs=0.05)
    assert cancelled.image == pytest.approx(0.002j, abs=1e-4)
    assert source.power(cancelled.taps) == pytest.approx(10 ** (power_db(arrived) / 10), rel=0.01)


def test_the_path_over_the_tag_is_found_blindly_and_then_refined():
    rng, count = np.random.default_rng(4), 64_000
    gamma, edges = rng.choice([1, 1j, -1, -1j], count // 32), np.arange(0, count + 1, 32.0)
    lit = waveform(count, 0, 3.2)
    residual = (np.repeat(gamma, 32) * lit + noise(count, 0.5, rng)).astype(np.complex64)
    source = Delays(waveform(count, 0), 2.0, slice(320, count - 320))
    path = TagPath.fit(residual, source, 32)
    assert path.estimates == {"tag_delay_samples": 6}
    gain = np.vdot(source.filter(path.taps, slice(None)), lit) / count
    path = path.refined(residual, source, edges, gain * gamma)
    assert path.missed == pytest.approx(1 / abs(gain) ** 2 - 1, rel=0.1)
    assert path.delay_samples == pytest.approx(6.4, abs=0.05)
    assert power_db((source.filter(path.taps, slice(None)) - lit)[source.valid]) < -30


def test_combining_is_exact_with_edges_inside_samples_and_its_noise_falls_with_energy():
    rng, count = np.random.default_rng(5), 8000
    gamma, edges = noise(count, 1, rng), 0.37 + 4.3 * np.arange(count + 1)
    area = np.append(0, np.cumsum(gamma.astype(complex) * 4.3))
    held = np.diff(np.interp(np.arange(int(edges[-1]) + 2), edges, area))
    lit = waveform(held.size, 0)
    power = lit.conj() * lit
    clean = combine([Despread(held * power, power)], edges)
    assert power_db(clean.z[0] - gamma) < -70
    despread = Despread(held * power + lit.conj() * noise(lit.size, 0.1, rng), power)
    noisy = combine([despread], edges)
    whitened = (noisy.z[0] - gamma) * np.sqrt(noisy.energy[0])
    assert np.var(whitened) == pytest.approx(0.01 / 4.3, rel=0.05)
    assert thermal_noise(despread, edges) == pytest.approx(0.01 / 4.3, rel=0.05)


def test_tracking_follows_fading_and_weighs_unequal_antennas():
    rng, count = np.random.default_rng(6), 32_000
    gamma, pilots = 0.3 + 0.7 * rng.choice([1, 1j, -1, -1j], count), np.arange(5, count, 16)
    time = np.linspace(0, 1, count)
    gains = np.array([np.cos(9 * time) * np.exp(5j * time), np.full(count, 2j)])
    energy, sigma = rng.exponential(size=(2, count)), np.array([[0.1], [0.4]])
    z = gains * gamma + 3 + sigma * noise((2, count), 1, rng) / np.sqrt(energy)
    combined = Combined(z.astype(np.complex64), energy)
    fit = Diversity.fit(combined, pilots, gamma[pilots])
    y, amplitude = fit.apply(combined)
    best = np.mean(np.sum(np.abs(gains) ** 2 * energy / sigma**2, axis=0))
    assert -power_db(y - amplitude * gamma) == pytest.approx(10 * np.log10(best), abs=0.25)
    assert 1 / fit.noise_variance == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("slip", [-1, 0, 1])
def test_a_slip_of_the_clock_in_a_fade_is_mended(slip):
    rng, count = np.random.default_rng(5), 20_000
    sent = rng.integers(4, size=count)
    known = np.where(np.arange(count) % 16, DATA, sent)
    frames = FrameFinder(Plan(psk(4), known, 1e5, total_symbols=count))
    counted = np.arange(count - 1)
    times = counted + slip * np.clip((counted - 9000) / 800, 0, 1)  # in true symbols
    gain = np.clip(np.abs(counted - 9400) / 3000, 0, 1)
    y = gain * psk(4).gamma[sent[np.rint(times).astype(int)]] + noise(counted.size, 0.5, rng)
    numbering = Numbering.fit(y[None, :-1], frames, 77)
    assert (numbering.first, numbering.estimates) == (0, {"clock_slips": abs(slip)})
    mended = numbering.apply(8 * times)
    np.testing.assert_allclose(mended, 8 * np.arange(count - 1 + slip), atol=0.5)


def test_a_reference_channel_cancels_the_noise_that_it_shares_and_a_tone_is_removed():
    rng, count = np.random.default_rng(7), 32_000
    gamma, pilots = rng.choice([1, 1j, -1, -1j], count), np.arange(5, count, 16)
    phase = 0.5 * rng.normal(size=count) + np.cos(0.132 * np.arange(count))
    z = np.array([gamma + 1j * phase, 30 * phase]) + noise((2, count), 0.1, rng)
    combined = Combined(z.astype(np.complex64), np.ones((2, count)))
    fit = Diversity.fit(combined, pilots, gamma[pilots])
    y, amplitude = fit.apply(combined)
    assert power_db(y - amplitude * gamma) == pytest.approx(-20, abs=0.3)
    assert fit.estimates["pilot_snr_db"] == pytest.approx(20, abs=0.4)
    assert fit.tones[0].cycles == pytest.approx([0.132 / (2 * np.pi)], abs=1e-5)


def test_spill_from_the_last_symbol_is_measured_and_cancelled():
    rng, count = np.random.default_rng(8), 16_000
    gamma, pilots = rng.choice([1.0, -1.0], count) + 0j, np.arange(5, count, 16)
    a = rng.uniform(0.7, 1.3, count)
    lit = Lit(a * (gamma + 0.2 * np.roll(gamma, 1)) + noise(count, 0.05, rng), a)
    spill = Spill.fit(lit, pilots, gamma[pilots], lambda y, _: np.sign(y.real))
    assert spill.settled_gain == pytest.approx(1.2, abs=0.01)
    assert power_db(spill.apply(lit, gamma).y - a * gamma) == pytest.approx(-26, abs=0.3)


@pytest.mark.parametrize("rms", [0.1, 1.0])
def test_a_rest_around_a_burst_is_cut_at_the_frames_and_a_weak_end_is_not(rms):
    rng = np.random.default_rng(9)
    sent = rng.integers(4, size=8192)
    known = np.where(np.arange(8192) % 16, DATA, sent)
    frames = FrameFinder(Plan(psk(4), known, 1e5, frame_symbols=1024, total_symbols=8192))
    playing = psk(4).gamma[sent[1800:4400]]
    resting = np.r_[np.ones(248), playing[248:-304], np.ones(304)]
    faded = playing * np.r_[np.ones(2296), np.full(304, 0.3 if rms < 1 else 1)]
    for signal, expected in ((resting, slice(248, 2296)), (faded, slice(0, 2600))):
        combined = Combined(signal + noise((1, 2600), rms, rng), np.ones((1, 2600)))
        assert sending(combined, np.array([rms**2]), frames, 1800, (True, True)) == expected
