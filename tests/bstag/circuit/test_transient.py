import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstag.circuit import Tag, load_tag
from bstag.envelope import StepEnvelope

COIL = {"inductance_h": 1.5e-6, "q": 100}
OMEGA = 2 * np.pi * 13.56e6


def tank(*sections, antenna=COIL):
    tuning = {"place": "series", "capacitance_f": 1 / (OMEGA**2 * 1.5e-6)}
    return Tag.from_dict(
        {"frequency_hz": 13.56e6, "antenna": antenna, "ladder": [tuning, *sections]}
    )


def signal(tag, symbols, symbol_s, samples_per_symbol, seed=0):
    """Random states on a wandering clock, and the edges of their samples."""
    rng = np.random.default_rng(seed)
    times_s = symbol_s * np.cumsum(rng.uniform(0.98, 1.02, symbols))
    edges_s = symbol_s * np.arange(symbols * samples_per_symbol) / samples_per_symbol
    return rng.integers(tag.state_count, size=symbols), times_s, edges_s


def by_definition(envelope, states, times_s, edges_s):
    """The sum over all modes of all symbols, with nothing left out."""
    modes = envelope.modes
    z, integral = modes.steady[states[0]], np.zeros(edges_s.size, complex)
    durations_s = np.diff(times_s[1:], append=edges_s[-1] + 1)
    for state, start_s, duration_s in zip(states[1:], times_s[1:], durations_s, strict=True):
        amplitude, poles = (
            modes.project[state] @ (z - modes.steady[state]),
            modes.poles_per_s[state],
        )
        elapsed_s = np.clip(edges_s - start_s, 0, duration_s)
        integral -= np.expm1(np.outer(elapsed_s, poles)) @ (amplitude * modes.area_s[state])
        z = modes.steady[state] + amplitude * np.exp(poles * duration_s) @ modes.shape[state]
    steps = StepEnvelope(envelope.gamma).mean_gamma(states, times_s, edges_s)
    return steps + np.diff(integral) / np.diff(edges_s)


def test_a_tank_settles_with_twice_its_inductance_over_each_states_resistance():
    antenna_ohm = OMEGA * 1.5e-6 / 100
    tag = tank({"place": "series", "resistance_ohm": 3 * antenna_ohm, "switch": 0})
    edges_s = np.arange(100) / 13.56e6
    for before, after, loop_ohm in ((0, 1, antenna_ohm), (1, 0, 4 * antenna_ohm)):
        one_pole = StepEnvelope(np.array([0.5, -1 + 0j]), 2 * 1.5e-6 / loop_ohm)
        arguments = np.array([before, after]), np.array([0, edges_s[3]]), edges_s
        error = tag.envelope().mean_gamma(*arguments) - one_pole.mean_gamma(*arguments)
        assert np.abs(error.real).max() < 1e-3
        # One pole leaves out a term in quadrature: the step of 1.5 over four times the loaded Q.
        assert np.abs(error.imag).max() < 1.5 / (4 * OMEGA * 1.5e-6 / loop_ohm)
    assert tag.settling_time_s() == pytest.approx(2 * 1.5e-6 / antenna_ohm * np.log(150), rel=0.01)


def test_an_ideal_switch_stops_the_current_and_the_capacitor_keeps_its_charge():
    tag = tank({"place": "series", "resistance_ohm": 0, "switch": 0, "wiring": "inline"})
    edges_s = np.arange(40) / 13.56e6

    def gamma(cycles_open):
        times_s = np.array([0, 10 - cycles_open, 10]) / 13.56e6
        return tag.envelope().mean_gamma(np.array([1, 0, 1]), times_s, edges_s)

    assert gamma(5)[6:10] == pytest.approx(1, abs=1e-5)
    # The charge is half of the ringing, which comes back in phase or against it.
    assert gamma(5)[11] == pytest.approx(0, abs=0.1)
    assert gamma(5.5)[11] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("name", "symbol_s", "samples_per_symbol", "tolerance"),
    [
        ("coil-13m56", 1 / 848e3, 20, 2e-4),
        ("coil-13m56", 1 / 106e3, 3, 2e-4),
        ("ladder-ideal", 1e-8, 4, 2e-4),
        ("dipole-915", 1e-7, 50, 2e-4),
        ("dipole-915", 1e-5, 20, 5e-3),
    ],
)
def test_the_shortcuts_keep_to_the_definition(name, symbol_s, samples_per_symbol, tolerance):
    tag = load_tag(name)
    arguments = signal(tag, 30, symbol_s, samples_per_symbol)
    exact = by_definition(tag.envelope(), *arguments)
    assert np.abs(tag.envelope().mean_gamma(*arguments) - exact).max() < tolerance
    steps = StepEnvelope(tag.constellation().gamma).mean_gamma(*arguments)
    assert np.abs(steps - exact).max() > tolerance


def test_blocks_with_the_stated_memory_join_up():
    tag = load_tag("coil-13m56")
    envelope, (states, times_s, edges_s) = tag.envelope(), signal(tag, 3000, 1 / 848e3, 7)
    whole, block = envelope.mean_gamma(states, times_s, edges_s), slice(17_003, 18_000)
    first = np.searchsorted(times_s, edges_s[block.start] - envelope.memory_s) - 1
    assert first > 0
    part = envelope.mean_gamma(
        states[first:], times_s[first:], edges_s[block.start : block.stop + 1]
    )
    assert part == pytest.approx(whole[block], abs=1e-5)


def test_critical_damping_is_like_its_neighbours():
    def gamma(excess):
        resistor = {"place": "series", "resistance_ohm": 2 * OMEGA * 1.5e-6 * (1 + excess) - 10}
        tag = tank(
            {**resistor, "switch": 0}, antenna={"inductance_h": 1.5e-6, "resistance_ohm": 10}
        )
        return tag.envelope().mean_gamma(*signal(tag, 20, 1e-7, 8))

    assert gamma(0) == pytest.approx(gamma(1e-4), abs=1e-3)


PARTS = st.sampled_from(
    [
        {"place": place, "wiring": wiring, key: value}
        for place in ("series", "shunt")
        for wiring in ("across", "inline")
        for key, value in (
            *(("resistance_ohm", ohms) for ohms in (0, 70)),
            ("inductance_h", 8e-9),
            ("capacitance_f", 3e-12),
        )
    ]
    + [{"place": "line", "impedance_ohm": 50, "length_deg": 30}]
)


@given(
    st.lists(st.tuples(PARTS, st.sampled_from([0, 1, None])), max_size=4),
    PARTS,
    PARTS,
    st.sampled_from([50, 20 + 90j, 20 - 90j]),
    st.sampled_from(["open", "short"]),
)
def test_any_ideal_ladder_stays_bounded_and_has_no_steady_error(more, first, second, antenna, end):
    ladder = [
        {**part, "switch": pin, **({"wiring": None} if pin is None else {})}
        for part, pin in [(first, 0), *more, (second, 1)]
    ]
    tag = Tag.from_dict(
        {"frequency_hz": 1e9, "antenna": {"impedance_ohm": antenna}, "ladder": ladder, "end": end}
    )
    envelope = tag.envelope()
    assert np.abs(envelope.mean_gamma(*signal(tag, 200, 5.3e-9, 5))).max() < 4
    assert np.isfinite([envelope.memory_s, tag.settling_time_s()]).all()
    states, times_s, _ = signal(tag, 9, 1e-7, 1)
    late = envelope.mean_gamma(states, times_s, times_s[-1] + 1e-3 + np.array([0, 1e-9]))
    assert late == pytest.approx(tag.constellation().gamma[states[-1]], abs=1e-6)
