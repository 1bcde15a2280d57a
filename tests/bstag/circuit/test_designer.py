import numpy as np
import pytest

from bstag.circuit import design_tag
from bstag.errors import InputError


@pytest.mark.parametrize(
    ("topology", "switches", "resistors", "effort", "floor_bits"),
    [
        ("bank", 8, 3, 1, 5.307),
        ("bank", 5, 0, 1, 4.072),
        ("series", 8, None, 1, 5.35),
        ("rings", 8, None, 1, 5.57),
        # A fraction of the default effort keeps the suite short. The benchmark runs the default.
        ("ladder", 8, None, 0.15, 5.56),
        ("ladder", 5, 0, 0.1, 4.32),
    ],
)
def test_ideal_designs_reach_the_published_and_known_rates(
    topology, switches, resistors, effort, floor_bits
):
    design = design_tag(topology, switches, 20, resistors=resistors, effort=effort)
    assert design.rate_bits >= floor_bits
    counts = design.tag.circuit.switch_count
    assert counts["pins"] == counts["on_off"] + counts["two_way"] // 2 == switches
    assert bool(counts["two_way"]) == (topology == "rings")


def test_rings_are_concentric_and_count_their_switches():
    design = design_tag("rings", 6, 20, resistors=2, antenna="22+195j", effort=0.2)
    radii = np.abs(design.tag.constellation().gamma).reshape(4, 16)
    assert np.ptp(radii, axis=1).max() < 1e-9
    assert np.diff(np.sort(radii[:, 0])).min() > 0.1
    assert design.tag.circuit.switch_count == {"pins": 6, "on_off": 2, "two_way": 8}


def test_the_discrete_search_beats_rounding():
    design = design_tag(
        "ladder",
        4,
        15,
        antenna="coil:1.5uH:30",
        frequency_hz="13.56 MHz",
        parts={"series": "E6"},
        effort=0.05,
    )
    assert design.rate_bits > design.rounded_rate_bits + 0.02


def test_at_a_low_snr_two_opposite_states_are_found():
    gamma = design_tag("ladder", 1, -20, effort=0.02).tag.constellation().gamma
    assert abs(gamma[0] - gamma[1]) > 1.99


@pytest.mark.parametrize(
    ("file", "frequency", "outside"),
    [
        ("nanovnaqt_loop_antenna.s1p", "18.1 MHz", "18.2 MHz"),
        ("gnss_antenna.s1p", "1575.42 MHz", "915 MHz"),
        ("skrf_ring_slot_measured.s1p", "110 GHz", "111 GHz"),
    ],
)
def test_measured_antennas_can_be_designed_for(shared, file, frequency, outside):
    antenna = str(shared / "touchstone" / file)
    design = design_tag(
        "ladder", 3, 20, antenna=antenna, frequency_hz=frequency, parts={}, effort=0.01
    )
    assert design.rate_bits > 2.9
    with pytest.raises(InputError, match="outside the range"):
        design_tag(antenna=antenna, frequency_hz=outside)
    with pytest.raises(InputError, match="--frequency"):
        design_tag(antenna=antenna)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"topology": "tree"}, "bank, series, ladder, rings"),
        ({"switches": 40}, "switches"),
        ({"switches": 0}, "switches"),
        ({"switches": 3, "resistors": 4}, "fewer resistors"),
        ({"snr_db": float("nan")}, "finite"),
        ({"antenna": "-5+3j"}, "above 0"),
        ({"antenna": "loop"}, "not an antenna"),
        ({"antenna": "dipole:3m"}, "wavelengths"),
        ({"parts": {"inductor": 30}}, "inductor_q"),
        ({"parts": {"capacitance_f": ["10 pF", "1 pF"]}}, "holds no value"),
    ],
)
def test_an_impossible_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        design_tag(**arguments)


def test_a_design_for_noise_with_a_shape():
    """The rates are checked by drawing that noise, and reading it with its true density."""
    turn = np.array([[np.cos(0.6), -np.sin(0.6)], [np.sin(0.6), np.cos(0.6)]])
    covariance, rng = turn @ np.diag([0.2, 0.002]) @ turn.T, np.random.default_rng(0)

    def drawn_bits(tag):
        states = tag.constellation()
        points = np.column_stack([states.gamma.real, states.gamma.imag])
        sent = rng.choice(len(points), 20_000, p=states.probabilities)
        errors = (points[sent] + rng.multivariate_normal([0, 0], covariance, sent.size))[
            :, None
        ] - points
        density = np.exp(-0.5 * np.sum(errors @ np.linalg.inv(covariance) * errors, axis=2))
        return np.mean(
            np.log2(density[np.arange(sent.size), sent] / (density @ states.probabilities))
        )

    design = design_tag("ladder", 4, noise=covariance, effort=0.05)
    plain = design_tag("ladder", 4, design.settings.snr_db, effort=0.05)
    assert design.settings.snr_db == pytest.approx(-10 * np.log10(0.202))
    assert design.rate_bits == pytest.approx(drawn_bits(design.tag), abs=0.02)
    assert design.circular_design_rate_bits == pytest.approx(drawn_bits(plain.tag), abs=0.02)
    assert design.rate_bits > design.circular_design_rate_bits + 0.3


def test_circular_noise_gains_nothing():
    design = design_tag("bank", 3, 12, noise=np.eye(2), effort=0.1)
    assert 0 <= design.rate_bits - design.circular_design_rate_bits < 1e-3
    assert len(repr(design)) < 100
