"""Explaining measured states. The built tags come from the scikit-rf model, not from the fit's."""

import numpy as np
import pytest

from bstag.circuit import Tag, load_tag
from bstag.constellation import Constellation
from sim.bench.built import examine
from sim.bench.built.findings import built_circuit

TAG = load_tag("dipole-915")
UNCERTAINTY, NOISE_VARIANCE = 0.006, 0.01  # a training at 20 dB
NUMBERS = np.arange(256)


def with_tracks(rng):
    """Uneven lines and pads, parts that are 3 % off, and worse switches."""
    ladder = []
    for section in TAG.ladder:
        part = section.model_dump(exclude_none=True)
        (key,) = part.keys() & {"capacitance_f", "inductance_h", "resistance_ohm"}
        ladder += [
            {"place": "line", "impedance_ohm": 60, "length_deg": rng.uniform(0.5, 2)},
            {"place": "shunt", "capacitance_f": rng.uniform(0.02e-12, 0.08e-12)},
            part | {key: part[key] * rng.normal(1, 0.03)},
        ]
    switch = {"on_resistance_ohm": 2.5, "off_capacitance_f": 0.25e-12, "off_resistance_ohm": 5e3}
    return TAG.replace(ladder=ladder, switch=switch).constellation().gamma


def over_the_air(gamma, rng, design=None, tag=TAG):
    """Findings from states with an unknown gain and offset, and the error of a measurement."""
    gain = 0.8 * np.exp(2j)
    error = rng.normal(0, UNCERTAINTY / 2**0.5, (gamma.size, 2)) @ [1, 1j]
    measured, design = gain * (gamma + error) + 0.3, design or tag.constellation()
    return examine(measured, 0.8 * UNCERTAINTY, 0.64 * NOISE_VARIANCE, design, tag, rng)


def exchanged(first, second):
    differ = (NUMBERS >> first ^ NUMBERS >> second) & 1
    return NUMBERS ^ (differ << first | differ << second)


RINGS = {
    "frequency_hz": 915e6,
    "antenna": {"impedance_ohm": "40+20j"},
    "switch": {"on_resistance_ohm": 2, "off_capacitance_f": 0.2e-12},
    "ladder": [
        {"place": "line", "impedance_ohm": 60, "length_deg": 90, "loss_db": 0.3, "switch": 0},
        {
            "place": "group",
            "switch": 1,
            "parts": [
                {"place": "series", "inductance_h": 5e-9, "q": 50},
                {"place": "shunt", "capacitance_f": 2e-12},
            ],
        },
        {"place": "series", "resistance_ohm": 30, "switch": 2},
    ],
}


@pytest.mark.parametrize("name", ["dipole-915", "ladder-ideal", "bank-ideal", "board-915", "rings"])
def test_without_parasitics_the_fitted_circuit_is_the_design(name):
    tag = Tag.from_dict(RINGS) if name == "rings" else load_tag(name)
    circuit = built_circuit(tag)
    designed = np.array([[unknown.designed for unknown in circuit.unknowns]])
    assert circuit.gamma(designed)[0] == pytest.approx(tag.constellation().gamma, abs=1e-8)


def test_a_tag_as_designed_gets_no_parasitics():
    found = over_the_air(TAG.constellation().gamma, np.random.default_rng(0))
    assert (found.built_tag.parasitics, found.warnings) == ([], [])
    assert found.built_tag.snr_db == pytest.approx(20, abs=0.05)


def test_planted_parasitics_are_found_within_their_uncertainty():
    switch = {"on_resistance_ohm": 5, "off_capacitance_f": 0.4e-12, "off_resistance_ohm": 3e3}
    built = TAG.replace(switch=switch, antenna={"impedance_ohm": "60+55j"})
    found = over_the_air(built.constellation().gamma, np.random.default_rng(1)).built_tag
    planted = {
        "switch, on resistance": 5,
        "switch, off capacitance": 0.4e-12,
        "switch, off conductance": 1 / 3e3,
        "antenna, resistance": 60,
        "antenna, reactance": 55,
    }
    assert planted.keys() < {item.name for item in found.parasitics}
    for item in found.parasitics:
        assert abs(item.fitted - planted.get(item.name, 0)) < 4 * item.uncertainty, item
        assert item.name not in planted or item.uncertainty < 0.05 * item.fitted


def test_a_board_with_other_diodes_and_another_laminate_is_explained():
    design = load_tag("board-915")
    data = design.to_dict()
    data["board"]["switch"] |= {"on_resistance_ohm": 1.5, "off_capacitance_f": 0.8e-12}
    data["board"]["stack_up"]["permittivity"] = 4.9
    gamma = Tag.from_dict(data).constellation().gamma
    found = over_the_air(gamma, np.random.default_rng(2), tag=design)
    fitted = {item.name: item.fitted for item in found.built_tag.parasitics}
    assert (found.built_tag.distance > 0.2, found.warnings) == (True, [])
    assert fitted["switch, on resistance"] == pytest.approx(1.5, abs=0.3)
    assert fitted["switch, off capacitance"] == pytest.approx(0.8e-12, rel=0.05)
    assert found.built_tag.snr_db == pytest.approx(20, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_tracks_and_tolerances_give_the_true_snr_and_no_blame(seed):
    rng = np.random.default_rng(seed)
    found = over_the_air(with_tracks(rng), rng)
    assert found.built_tag.distance > 0.4
    assert found.built_tag.unexplained < 1.3 * UNCERTAINTY
    assert found.built_tag.snr_db == pytest.approx(20, abs=0.15)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("switches", "expected"),
    [
        (exchanged(1, 2), ([0, 2, 1, 3, 4, 5, 6, 7], [], [])),
        (NUMBERS ^ 0b10000, (None, [4], [])),
        (NUMBERS | 0b1000, (None, [], [3])),
    ],
)
def test_faults_of_the_wiring_are_found_under_the_parasitics(switches, expected):
    rng = np.random.default_rng(4)
    found = over_the_air(with_tracks(rng)[switches], rng)
    built = found.built_tag
    assert (built.pins, built.inverted_switches, built.dead_pins) == expected
    assert len(found.warnings) == 1
    assert built.snr_db == pytest.approx(20, abs=0.15)


def test_states_that_nothing_explains_blame_no_pin():
    rng = np.random.default_rng(5)
    gamma = TAG.constellation().gamma + rng.normal(0, 0.2, (256, 2)) @ [1, 1j]
    found = over_the_air(gamma / np.maximum(np.abs(gamma), 1), rng)
    assert "uncertain" in found.warnings[0] and "pin" not in " ".join(found.warnings)
    assert found.built_tag.parasitics == []
    assert np.abs(found.states.gamma).max() < 1.1


@pytest.mark.parametrize("size", [2, 4, 8, 12])
def test_chance_does_not_blame_the_wiring_of_a_few_states(size):
    rng = np.random.default_rng(size)
    design = Constellation(0.7 * np.exp(2j * np.pi * np.arange(size) / size))
    for _ in range(15):
        gamma = design.gamma + rng.normal(0, 0.25, (size, 2)) @ [1, 1j]
        built = over_the_air(gamma, rng, design, tag=None).built_tag
        assert (built.pins, built.inverted_switches, built.dead_pins) == (None, [], [])
