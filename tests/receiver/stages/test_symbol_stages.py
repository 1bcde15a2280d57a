"""The stages that work on symbols, each alone: inject what it removes, and read its estimate."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bstag import psk, qam
from receiver.dsp.selection import regress
from receiver.stages.combining import Combiner
from receiver.stages.decisions import DecisionFollower
from receiver.stages.equaliser import Equaliser
from receiver.stages.held import held_timing
from receiver.stages.states import StateLearner, passive_rescaling
from receiver.stages.tones import Tones
from receiver.stages.tracking import Tracker

COUNT, STATES = 30_000, qam(16)
PILOTS = np.arange(0, COUNT, 15)
IS_DATA = np.arange(COUNT) % 15 > 0


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def gamma(rng):
    return rng.choice(STATES.gamma, COUNT)


def white(rng, variance, shape=COUNT):
    return (rng.standard_normal((*np.atleast_1d(shape), 2)) @ [1, 1j]) * (variance / 2) ** 0.5


def slow(rng, variance, pole):
    return lfilter([(variance * (1 - pole**2)) ** 0.5], [1, -pole], rng.standard_normal(COUNT))


def left(y, gamma):
    """The variance of the data symbols' errors along each axis."""
    errors = (y - gamma)[IS_DATA]
    return np.array([errors.real.var(), errors.imag.var()])


def single(values):
    return np.ascontiguousarray(values, np.complex64)


def test_the_tracker_follows_gain_and_offset_and_knows_its_noise(rng, gamma):
    time = np.linspace(0, 1, COUNT)
    gain, offset = 2 * np.exp(5j * time**2), 3 + 0.4j * np.sin(40 * time)
    z = single(gain * (gamma + white(rng, 0.01)) + offset)
    tracker = Tracker.fit(z, PILOTS, gamma[PILOTS])
    variance = left(tracker.apply(z), gamma).sum()
    assert variance < 0.0108
    assert tracker.noise_variance == pytest.approx(variance, rel=0.06)
    assert np.abs(tracker.at(PILOTS)[0] / gain[PILOTS] - 1).mean() < 0.015


def test_the_tracker_opens_only_along_the_axis_that_drifts(rng, gamma):
    axis = np.exp(0.6j)
    z = single(gamma + white(rng, 0.01) + axis * slow(rng, 0.1, 0.999))
    tracker = Tracker.fit(z, PILOTS, gamma[PILOTS])
    along, across = left(tracker.apply(z) / axis, gamma / axis)
    assert abs((tracker.axis / axis).imag) < 0.02
    assert along < 0.01
    assert across == pytest.approx(0.005, rel=0.03)


def test_the_tracker_reads_the_gain_on_the_quiet_axis(rng, gamma):
    errors = []
    for _ in range(20):
        z = gamma[:3000] + white(rng, 1e-4, 3000) + 0.5j * rng.standard_normal(3000)
        errors.append(Tracker.fit(z, PILOTS[:200], gamma[PILOTS[:200]]).gain.mean() - 1)
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.005  # least squares would err by 0.047


@pytest.mark.parametrize("cycles", [0.021, 0.0457, 0.0668, 0.31])
def test_a_tone_is_told_from_its_aliases_at_the_pilots(rng, gamma, cycles):
    spur = 0.2j * np.cos(2 * np.pi * cycles * np.arange(COUNT) + 1)
    z = single(gamma + white(rng, 0.01) + spur)
    tones = Tones.fit(z, PILOTS, gamma[PILOTS], Tracker.fit(z, PILOTS, gamma[PILOTS]))
    assert tones.cycles == pytest.approx([cycles], abs=2e-6)
    assert tones.estimates["tone_db"] == pytest.approx(10 * np.log10(0.02), abs=0.3)
    assert left(tones.apply(z), gamma) == pytest.approx([0.005, 0.005], rel=0.04)


def test_coloured_noise_and_drift_hold_no_tone(rng, gamma):
    for pole in (0.9, 0.99, 0.9999):
        z = single(gamma + white(rng, 0.01) + 1j * slow(rng, 0.3, pole))
        assert not Tones.fit(
            z, PILOTS, gamma[PILOTS], Tracker.fit(z, PILOTS, gamma[PILOTS])
        ).estimates


def combined(rng, gamma, gains, leakages, noises):
    phase = rng.standard_normal(COUNT)
    z = [
        single(gain * gamma + 1j * leakage * phase + white(rng, noise) + 5)
        for gain, leakage, noise in zip(gains, leakages, noises, strict=True)
    ]
    combiner = Combiner.fit(z, PILOTS, gamma[PILOTS])
    return combiner, left(combiner.apply(z), gamma)


def test_independent_noise_gives_maximum_ratio_combining(rng, gamma):
    _, variances = combined(rng, gamma, [1, 2j, -0.5], [0, 0, 0], [0.1, 0.1, 0.4])
    assert variances.sum() == pytest.approx(1 / (10 + 40 + 0.625), rel=0.03)


def test_a_reference_channel_is_recognised_and_cancels_the_phase_noise(rng, gamma):
    combiner, variances = combined(rng, gamma, [0, 1], [2j, 0.5], [0.01, 0.01])
    assert combiner.estimates == {"tag_channels": 1, "reference_channels": 1}
    # Only one axis of the reference is used, so its noise enters only the noisy axis.
    assert variances == pytest.approx([0.005, 0.005 * (1 + 1 / 16)], rel=0.03)


def test_two_antennas_give_up_only_one_real_dimension_to_the_phase_noise(rng, gamma):
    # A complex weight would give up two, and leave 0.01.
    _, variances = combined(rng, gamma, [1, 1], [0.5, 0.5j], [0.01, 0.01])
    assert variances.sum() == pytest.approx(0.0025 + 0.005, rel=0.04)


def test_the_combiner_follows_gains_that_turn_apart(rng, gamma):
    turn = np.exp(4j * np.linspace(0, 1, COUNT))
    z = [single(gain * gamma + white(rng, 0.02)) for gain in (turn, turn.conj())]
    y = Combiner.fit(z, PILOTS, gamma[PILOTS]).apply(z)
    assert left(y, gamma).sum() == pytest.approx(0.01, rel=0.06)


def test_magnitudes_combine_into_a_real_channel(rng):
    gamma, common = rng.choice([-1.0, 1.0], COUNT), rng.standard_normal(COUNT)
    z = [single(gain * gamma + common + 0.1 * rng.standard_normal(COUNT)) for gain in (1, 0)]
    y = Combiner.fit(z, PILOTS, gamma[PILOTS].astype(complex)).apply(z)
    assert left(y, gamma) == pytest.approx([0.02, 0], abs=0.001)


def equalised(parts, gamma):
    plain = Equaliser.matched(4).apply(parts)
    equaliser = Equaliser.fit(
        parts, PILOTS, gamma[PILOTS], Tracker.fit(plain, PILOTS, gamma[PILOTS])
    )
    z = equaliser.apply(parts)
    return equaliser, Tracker.fit(z, PILOTS, gamma[PILOTS])


@pytest.mark.parametrize("phase_noise", [0, 0.2])
def test_the_equaliser_inverts_an_echo(rng, gamma, phase_noise):
    heard = gamma + 0.3 * np.roll(gamma, 2) + 1j * phase_noise**0.5 * rng.standard_normal(COUNT)
    equaliser, tracker = equalised(single(heard[:, None] + white(rng, 0.008, (COUNT, 4))), gamma)
    assert equaliser.weights[8 - 2].sum() / equaliser.weights[8].sum() == pytest.approx(
        -0.3, abs=0.02
    )
    assert tracker.errors.real.var() == pytest.approx(0.001 / (1 - 0.3**2), rel=0.12)


def test_slow_phase_noise_does_not_draw_the_equaliser_into_a_high_pass(rng, gamma):
    heard = gamma + 1j * slow(rng, 0.3, 0.9)
    _, tracker = equalised(single(heard[:, None] + white(rng, 0.04, (COUNT, 4))), gamma)
    assert tracker.errors.real.var() == pytest.approx(0.005, rel=0.08)


def test_decisions_follow_what_lies_between_the_pilots_but_not_a_symbol_s_own_noise(rng, gamma):
    z = single(gamma + white(rng, 0.004) + 1j * slow(rng, 0.05, 0.995))
    tracker = Tracker.fit(z, PILOTS, gamma[PILOTS])
    y = tracker.apply(z)
    follower = DecisionFollower.fit(y, PILOTS, gamma[PILOTS], STATES, tracker)
    before, after = left(y, gamma), left(follower.apply(y), gamma)
    assert 0.002 < after[1] < 0.7 * before[1]
    assert after[0] == pytest.approx(0.002, rel=0.04)
    assert np.var(follower.errors) == pytest.approx(after.sum(), rel=0.1)


def test_states_are_learned_on_the_quiet_axis_under_strong_noise_on_the_other(rng):
    states, moved = rng.integers(16, size=4000), 0.02 * rng.standard_normal(16)
    y = STATES.gamma[states] + white(rng, 0.002, 4000) + 0.6j * rng.standard_normal(4000)
    assert StateLearner(STATES).trial(states, y) is STATES
    learned = StateLearner(STATES).trial(states, y + moved[states])
    assert np.std(learned.gamma.real - STATES.gamma.real - moved) < 0.004


def test_a_whitened_regression_sees_what_a_plain_one_cannot(rng):
    terms = white(rng, 1, (2000, 5))
    values = terms @ [0, 0.01j, 0, 0, 0] + white(rng, 1e-4, 2000) + 1j * rng.standard_normal(2000)
    assert not regress(terms, values).any()
    assert regress(terms, values, -0.9999) == pytest.approx([0, 0.01j, 0, 0, 0], abs=1e-3)


def test_the_rescaling_is_the_least_that_makes_states_passive():
    assert passive_rescaling(psk(8).gamma) is None
    large = 1.3 * STATES.gamma + 0.2j
    rescaling = passive_rescaling(large)
    assert rescaling(large) == pytest.approx(STATES.gamma)
    assert "1.300" in str(rescaling)
    assert "2.28 dB" in str(rescaling)
    off_centre = np.array([1.1, 0.2])
    assert passive_rescaling(off_centre)(off_centre) == pytest.approx([1, 0.1])


@pytest.mark.parametrize("hold", [8, 32, 500])
def test_the_clock_of_held_states_is_found_at_3_db(rng, hold):
    pattern, per_symbol = np.repeat(rng.permutation(np.resize(psk(8).gamma, 32)), hold), 6.3
    time = np.arange(int(COUNT * per_symbol)) + 0.5
    played = time * 1.013 / per_symbol + 2 * np.sin(time / time.size * 3) + 77.3
    samples = pattern[played.astype(int) % pattern.size] + white(rng, 0.5 * per_symbol, time.size)
    edges = held_timing(single(samples), per_symbol, pattern).edges
    late = np.interp(edges, time, played) - np.arange(edges.size)
    assert np.sqrt(np.mean((late - np.round(late.mean())) ** 2)) < 0.002 * hold + 0.03
    assert held_timing(single(white(rng, 1, time.size)), per_symbol, pattern) is None
