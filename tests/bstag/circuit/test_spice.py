"""ngspice, run on the exported netlists, is the oracle."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from bstag.circuit import Tag, load_tag
from bstag.circuit.designer.task import design_settings
from bstag.circuit.export import demonstration, export_tag
from bstag.circuit.export.spice import ENVELOPE_FILE, states_netlist, transient_netlist
from bstag.circuit.tagfile import builtin_tags, parse_antenna


@pytest.mark.parametrize("name", builtin_tags())
def test_every_state_of_the_built_in_tags(name, ngspice, tmp_path):
    tag = load_tag(name)
    netlist = export_tag(tag, tmp_path)["netlist_file"].read_text()
    assert ngspice(netlist) == pytest.approx(tag.constellation().gamma, abs=1e-8)


@pytest.mark.parametrize("ideal", [False, True])
def test_every_kind_of_section(everything, ideal, ngspice):
    tag = everything.replace(switch=None, end="short") if ideal else everything.at(868e6)
    assert ngspice(states_netlist(tag)) == pytest.approx(tag.constellation().gamma, abs=1e-8)


def test_a_measured_antenna(everything, shared, ngspice):
    for frequency_hz in (1.2e9, 1.575e9):
        tag = everything.at(frequency_hz, parse_antenna(shared / "touchstone" / "gnss_antenna.s1p"))
        assert ngspice(states_netlist(tag)) == pytest.approx(tag.constellation().gamma, abs=1e-8)


def test_a_name_stays_a_comment(everything, ngspice, tmp_path):
    tag = everything.replace(name="x\n.control\nshell touch made\n.endc `touch made` $x")
    assert ngspice(states_netlist(tag)).size == 32
    assert not (tmp_path / "made").exists()


def envelope_error(tag, states, symbol_s, folder, window_cycles):
    """The largest difference from ngspice's run, once that has left its state of rest."""
    time_s, real, imag = np.loadtxt(folder / ENVELOPE_FILE, unpack=True)
    integral = cumulative_trapezoid(real + 1j * imag, time_s, initial=0)
    first_switching = np.flatnonzero(np.diff(states))[0] + 1
    edges_s = np.arange(
        (first_switching - 0.1) * symbol_s, time_s[-1], window_cycles / tag.frequency_hz
    )
    expected = np.diff(np.interp(edges_s, time_s, integral)) / np.diff(edges_s)
    times_s = symbol_s * np.arange(len(states))
    return np.abs(tag.envelope().mean_gamma(np.array(states), times_s, edges_s) - expected).max()


@pytest.mark.parametrize("name", ["coil-13m56", "bank-ideal"])
def test_the_envelope_into_a_tuned_and_a_detuned_state(name, ngspice, tmp_path):
    tag = load_tag(name)
    ngspice(export_tag(tag, tmp_path)["transient_netlist_file"].read_text())
    states, symbol_s = demonstration(tag)
    detuned, tuned = tag.constellation().gamma[states[:2]]
    assert abs(np.angle(1 - tuned)) < 0.3 < 0.6 < abs(np.angle(1 - detuned))
    assert envelope_error(tag, states, symbol_s, tmp_path, 0.37) < 0.003 * abs(tuned - detuned)


def test_the_envelope_of_symbols_too_short_to_settle(ngspice, tmp_path):
    """Ideal switches here trap charge, share it, and stop a coil's current."""
    ladder = [
        {"place": "series", "capacitance_f": "150 pF", "switch": 0},
        {"place": "shunt", "capacitance_f": "220 pF", "switch": 1},
        {"place": "shunt", "capacitance_f": "100 pF"},
        {"place": "shunt", "inductance_h": "2 µH", "q": 10, "switch": 2},
    ]
    antenna = {"inductance_h": "1.5 µH", "q": 4}
    tag = Tag.from_dict({"frequency_hz": 13.56e6, "antenna": antenna, "ladder": ladder})
    states, symbol_s = [7] * 8 + [2, 5, 0, 3, 6, 1, 4, 7, 0, 2], 1.73 / 13.56e6
    ngspice(transient_netlist(tag, states, symbol_s))
    assert envelope_error(tag, states, symbol_s, tmp_path, 0.37) < 0.01


def test_the_envelope_with_lines_and_two_way_switches(everything, ngspice, tmp_path):
    states, symbol_s = [16, 16, 29, 4, 27], 6.3 / 915e6
    ngspice(transient_netlist(everything, states, symbol_s))
    assert envelope_error(everything, states, symbol_s, tmp_path, 1) < 0.01


def test_the_envelope_of_a_board_with_a_balun_whose_switches_open_late(ngspice, tmp_path):
    """The diode is a made-up, faster one, since ngspice follows every cycle of the carrier."""
    board = design_settings("dipole", 100e6, None, pcb=True).board
    switch = board.switch.model_copy(
        update={"switching_time_s": 1e-9, "max_switching_rate_hz": 1e9}
    )
    board = board.model_copy(update={"switch": switch, "block_f": 10e-12})
    ladder = [
        {"place": "shunt", "capacitance_f": c, "switch": n} for n, c in enumerate((1e-11, 15e-12))
    ]
    tag = Tag(frequency_hz=100e6, antenna={"kind": "dipole"}, ladder=ladder, board=board)
    states, symbol_s = [1, 1, 1, 2, 1], 43e-9
    ngspice(transient_netlist(tag, states, symbol_s))
    assert envelope_error(tag, states, symbol_s, tmp_path, 1) < 0.02
    prompt = SimpleNamespace(frequency_hz=100e6, envelope=lambda: tag.envelope().prompt)
    assert envelope_error(prompt, states, symbol_s, tmp_path, 1) > 0.1
