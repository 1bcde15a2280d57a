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
