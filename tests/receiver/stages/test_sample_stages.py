"""The stages that work on samples, each alone: inject what it removes, and read its estimate."""

import importlib
import pkgutil
from pathlib import Path

import numpy as np
import pytest

from bstag import psk
from receiver import Plan, stages
from receiver.dsp.smoothing import block_means
from receiver.stages.carrier import Survey, carrier_candidates
from receiver.stages.clipping import Clipping
from receiver.stages.edges import EdgeSpill
from receiver.stages.envelope import ConstantEnvelope
from receiver.stages.framing import FrameFinder
from receiver.stages.gradual import gradual_timing
from receiver.stages.leakage import Leakage
from receiver.stages.matched_filter import integrate
from receiver.stages.mixer import Mixer
from receiver.stages.noise import phase_noise_share
from receiver.stages.runs import Runs
from receiver.stages.skew import IqSkew
from receiver.stages.span import Alignment
from receiver.stages.spurs import Spurs
from receiver.stages.steps import CarrierSteps
from receiver.stages.timing import Timing
from receiver.stages.transients import cancel_transients
from tests.receiver.protocols.bits.tags import station

STATES, PER_SYMBOL, COUNT = psk(4), 10, 8000
N = np.arange(COUNT * PER_SYMBOL)
CYCLES = 0.1234
CARRIER = np.exp(2j * np.pi * CYCLES * N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def gamma(rng):
    return rng.choice(STATES.gamma, COUNT)


@pytest.fixture
def tag(gamma):
    return gamma.repeat(PER_SYMBOL)


def noisy(rng, values, variance=0.1):
    noise = rng.standard_normal(2 * values.size).view(complex) * (variance / 2) ** 0.5
    return (values + noise).astype(np.complex64)


def power(values):
    return np.mean(np.abs(values - values.mean()) ** 2)


def sampled(gamma, edges):
    """Each sample is the mean of Γ(t) over its own duration."""
    area = np.append(0, np.cumsum(np.diff(edges) * gamma))
    return np.diff(np.interp(np.arange(int(edges[-1]) + 1), edges, area))


def test_every_stage_has_the_one_shape_and_a_test_of_its_own():
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    for module in pkgutil.iter_modules(stages.__path__):
        name = f"{stages.__name__}.{module.name}"
        assert module.name == "base" or f"from {name} import" in tests
        for kind in vars(importlib.import_module(name)).values():
            if isinstance(kind, type) and kind.__module__ == name and hasattr(kind, "fit"):
                assert hasattr(kind, "apply") and hasattr(kind, "estimates"), kind


def test_the_carrier_is_the_line_beside_a_stronger_dc_offset(rng, tag):
    survey = Survey(noisy(rng, (30 + tag) * CARRIER + 50), PER_SYMBOL)
    assert carrier_candidates(survey, 0.12)[0] == pytest.approx(CYCLES, abs=1e-6)
    assert abs(survey.amplitude(CYCLES)) == pytest.approx(30, rel=0.01)


def test_the_mixer_reads_the_offset_and_the_iq_imbalance(rng, tag):
    clean = (30 + tag) * CARRIER
    turned = 10 ** (1 / 20) * (clean * np.exp(1j * np.radians(5))).imag
    samples = noisy(rng, clean.real + 1j * turned + 3 - 2j)
    mixer = Mixer.fit(Survey(samples, PER_SYMBOL), CYCLES, 1 / PER_SYMBOL, 1e-3)
    assert mixer.dc == pytest.approx(3 - 2j, abs=0.05)
    assert np.abs(list(mixer.estimates.values())) == pytest.approx([1, 5], abs=0.05)
    mixed = mixer.apply(samples)
    assert power(mixed * 30 / mixed.mean() - tag) < 0.12


def test_clipped_values_are_counted_and_restored(rng, tag):
    samples = noisy(rng, (30 + tag) * CARRIER)
    clipped = samples.view(np.float32).clip(-27, 27).view(np.complex64)
    stage = Clipping.fit(clipped, 27)
    assert stage.share == pytest.approx(2 / np.pi * np.arccos(27 / 30), abs=0.01)
    assert (
        power(stage.apply(clipped.copy(), CYCLES, PER_SYMBOL) - samples)
        < power(clipped - samples) / 5
    )


def test_a_spur_is_found_and_taken_out(rng, tag):
    spur = 5 * np.exp(2j * np.pi * 0.031 * N)
    baseband = noisy(rng, tag + spur)
    survey = Survey(((30 + baseband) * CARRIER).astype(np.complex64), PER_SYMBOL)
    stage = Spurs.fit(survey, CYCLES, 1 / PER_SYMBOL, 1e-3, 1e6)
    assert stage.estimates["spur_offset_hz"] == pytest.approx(31e3, abs=5)
    assert power(stage.apply(baseband, 640) - tag) < 0.11


def test_the_leakage_and_its_slow_phase_are_followed(rng, tag):
    phase = 0.05 * np.sin(2 * np.pi * 3 * N / N.size + np.pi / 2)
    baseband = noisy(rng, (100 + tag) * np.exp(1j * (phase + 1 + 2e-5 * N)))
    stage = Leakage.fit(block_means(baseband, 640), 640)
    assert stage.amplitude == pytest.approx(100, rel=0.002)
    assert stage.estimates["followed_phase_noise_deg"] == pytest.approx(
        np.degrees(phase.std()), rel=0.05
    )
    assert power(stage.apply(baseband) - tag) < 0.12


@pytest.mark.parametrize("lag", [-1, 0, 1])
def test_q_is_moved_back_beside_i(rng, tag, lag):
    samples = noisy(rng, (30 + tag) * CARRIER)
    late = (samples.real + 1j * np.roll(samples.imag, lag)).astype(np.complex64)
    stage = IqSkew.fit(late, PER_SYMBOL)
    assert abs(stage.lag_samples) == abs(lag)
    assert np.array_equal(stage.apply(late)[2:-2], samples[2:-2])


def test_steps_of_the_gain_are_measured_and_undone(rng, tag):
    gain = 10 ** (N // 9000 % 2 / 20)
    baseband = noisy(rng, (30 + tag) * gain)
    stage = CarrierSteps.fit(baseband, PER_SYMBOL)
    assert stage.breaks.mean(axis=1) == pytest.approx(np.arange(9000, N.size, 9000), abs=PER_SYMBOL)
    assert stage.estimates["gain_step_db"] == pytest.approx(1, abs=0.05)
    level = stage.apply(baseband)
    assert power(level * 30 / level.mean() - tag) < 0.12


def test_the_envelope_of_an_fm_station_holds_the_tag(rng):
    levels = rng.choice([-1, -1 / 3, 1 / 3, 1], COUNT).repeat(PER_SYMBOL)
    samples = noisy(rng, (18 + levels) * station(N.size))
    stage = ConstantEnvelope.fit(samples, PER_SYMBOL)
    symbols = block_means(stage.apply(samples).astype(float), PER_SYMBOL)
    assert stage.found and np.corrcoef(symbols, levels[::PER_SYMBOL])[0, 1] > 0.99
    assert not ConstantEnvelope.fit(noisy(rng, (18 + levels) * CARRIER), PER_SYMBOL).found


@pytest.mark.parametrize("error", [-0.02, 0.004])
def test_the_clock_is_found_through_its_wander(rng, gamma, error):
    k = np.arange(COUNT + 1)
    edges = PER_SYMBOL * (1 + error) * k + 8 * np.sin(2 * np.pi * k / COUNT)
    timing = Timing.fit(noisy(rng, sampled(gamma, edges), 0.3), PER_SYMBOL)
    nearest = edges[np.abs(timing.edges[::50, None] - edges).argmin(axis=1)]
    assert timing.found and np.std(timing.edges[::50] - nearest) < 0.02 * PER_SYMBOL
    assert timing.samples_per_symbol == pytest.approx(PER_SYMBOL * (1 + error), rel=3e-4)


def test_the_clock_of_a_sweep_is_found_from_its_waveform(rng):
    pattern, edges = psk(128).gamma, PER_SYMBOL * 1.01 * np.arange(COUNT + 1) + 3.3
    baseband = noisy(rng, sampled(np.resize(pattern, COUNT), edges), 0.01)
    timing = gradual_timing(baseband, PER_SYMBOL, pattern)
    errors = np.abs(timing.edges[50::50, None] - edges).min(axis=1)
    assert errors.mean() < 0.1 * PER_SYMBOL
    assert gradual_timing(baseband, PER_SYMBOL, rng.permutation(pattern)) is None


def test_a_sample_that_straddles_a_switching_is_shared(rng, gamma):
    edges = 4.017 * np.arange(COUNT + 1)
    baseband = noisy(rng, sampled(gamma, edges), 1e-3)
    stage, edges, gamma = EdgeSpill.fit(baseband, edges[:-1]), edges[:-1], gamma[:-1]
    assert stage.estimates["aperture_samples"] == pytest.approx(1, abs=0.15)
    shared, plain = stage.apply(baseband, edges, 4).mean(axis=1), integrate(baseband, edges, 1)
    assert power(shared - gamma) < 4e-4 < power(plain.ravel() - gamma) / 10


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_place_in_the_pattern_and_the_span_of_the_lock(rng, mirrored):
    pattern = rng.integers(4, size=1000)
    frames = FrameFinder(Plan(STATES, pattern, 1e5, pilot_spacing=7))
    sent = STATES.gamma[pattern[(np.arange(COUNT) + 321) % 1000]]
    z = noisy(rng, 2j * sent * (np.arange(COUNT) < 5000), 0.4)
    match = frames.search(z.conj() if mirrored else z, or_mirrored=True)
    assert (match.lag % 1000, match.mirrored) == (321, mirrored)
    lock = Alignment.fit(frames, z, match.lag)
    assert lock.start < 50 and 4900 < lock.stop <= 5000
    assert frames.search(noisy(rng, 0 * sent), or_mirrored=True) is None


def test_runs_between_lost_samples_are_each_numbered(rng):
    pattern = rng.permutation(np.resize(STATES.gamma, 100))
    starts = (0, 437, 891)
    sent = np.concatenate([pattern[(start + np.arange(400)) % 100] for start in starts])
    baseband = noisy(rng, sent.repeat(PER_SYMBOL), 0.5)
    stage = Runs.fit(baseband, PER_SYMBOL, pattern, real=False)
    assert stage.estimates["breaks_count"] == 2
    for run, symbols in zip(stage.runs, stage.apply(baseband), strict=True):
        expected = pattern[(run.number + np.arange(symbols.size)) % 100]
        assert symbols.size > 380 and power(symbols - expected) < 0.07


def test_phase_noise_is_the_excess_across_the_carrier(rng):
    errors = noisy(rng, 1j * np.exp(0.7j) * rng.standard_normal(COUNT) * 0.3**0.5)
    assert phase_noise_share(errors, np.exp(0.7j)) == pytest.approx(0.75, abs=0.02)
    assert phase_noise_share(errors, 1j * np.exp(0.7j)) == 0


def test_a_transient_that_depends_on_both_states_is_cancelled(rng, gamma):
    pilots, edges = np.arange(0, COUNT, 8), np.arange(COUNT + 1.0) * PER_SYMBOL

    def cancelled(y):
        def decide(values):
            return STATES.gamma[np.abs(values[:, None] - STATES.gamma).argmin(axis=1)]

        return cancel_transients(y, edges, pilots, gamma[pilots], decide)

    y = noisy(rng, gamma + 0.2 * gamma * np.roll(gamma, 1), 0.01)
    assert power(cancelled(y) - gamma) < 0.012
    assert cancelled(noisy(rng, gamma, 0.01)) is None
