"""A board's model against ngspice, scikit-rf and closed forms."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import skrf

from bstag.circuit import Tag, design_tag, load_tag, rate_spread
from bstag.circuit.board.copper import Copper
from bstag.circuit.board.extraction import CONNECTOR_F, JACK_DELAY_S
from bstag.circuit.board.planning import balun_rejection_db
from bstag.circuit.board.transfer import Transfers
from bstag.circuit.designer.chain import chain_of, gamma_and_slopes
from bstag.circuit.designer.task import design_settings
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.export.spice import states_netlist
from bstag.circuit.modes import circuit_modes
from bstag.circuit.transient import CircuitEnvelope, SlowOpening
from bstag.constellation import alphabet_rate_bits
from bstag.envelope import StepEnvelope
from bstag.errors import InputError

TASKS = {
    "sma": (50, 915e6),
    "balun": ("dipole", 868e6),
    "isolated": ("coil:1.5uH:15", 13.56e6),
}


@pytest.fixture(scope="module")
def built_in():
    return load_tag("board-915")


@pytest.mark.parametrize("seed", range(7))
def test_every_state_of_a_random_board_against_ngspice(random_board, seed, ngspice):
    tag = random_board(seed, most_pins=3)
    assert ngspice(states_netlist(tag)) == pytest.approx(tag.constellation().gamma, abs=1e-6)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("feed", TASKS)
def test_the_search_sees_the_layout_and_its_gradients(topology, feed):
    settings = design_settings(*TASKS[feed], None, pcb=True)
    bench = settings.bench()
    draft = TOPOLOGIES[topology].draw(2, 1, bench, np.random.default_rng(3))
    tag = Tag(
        frequency_hz=bench.frequency_hz,
        antenna=settings.antenna,
        ladder=draft.sections(bench),
        end=draft.end,
        board=settings.board,
    )
    assert tag.board.feed == feed
    chain, values = chain_of(draft, bench), draft.immittances
    gamma, slopes = gamma_and_slopes(chain, values)
    assert gamma == pytest.approx(tag.constellation().gamma, abs=1e-4)  # values have six digits
    for step, slope in zip(np.diag(1e-6 * values), slopes, strict=True):
        up, down = (gamma_and_slopes(chain, values + side * step)[0] for side in (1, -1))
        assert up - down == pytest.approx(2 * slope * step.sum(), abs=1e-12, rel=1e-5)


def test_the_feed_is_scikit_rf_s_jack_and_microstrip(built_in):
    stack, (track,) = built_in.board.stack_up, built_in.layout.cells[0].tracks
    axis = skrf.Frequency.from_f([915e6], unit="Hz")
    sizes = {"w": track.width * 1e-3, "h": stack.thickness_m, "t": stack.copper_m}
    strip = skrf.media.MLine(axis, z0_port=50, ep_r=4.4, tand=0.02, **sizes)
    coax = skrf.media.DefinedGammaZ0(axis, z0=50, gamma=2j * np.pi * 915e6)
    feed = coax.line(JACK_DELAY_S, "m") ** coax.shunt_capacitor(CONNECTOR_F)
    feed **= strip.line(track.end[0] - track.start[0], "mm")
    own = Transfers(built_in.board, 915e6).feed[0, 0]
    own = skrf.network.a2s(own[None] / np.sqrt(np.linalg.det(own)), 50)
    assert own == pytest.approx(feed.s, abs=1.5e-3)


@pytest.mark.parametrize("frequency_hz", [125e3, 13.56e6, 915e6])
def test_copper_against_closed_forms(built_in, frequency_hz):
    """1.4 mm on 0.73 mm of FR-4 is the textbook's 50 Ω line."""
    copper, omega = Copper(built_in.board.stack_up, frequency_hz), 2 * np.pi * frequency_hz
    z, y = copper.per_metre(1.4)
    assert np.sqrt(z.imag / y.imag) == pytest.approx(50, rel=0.05)
    assert z.imag * y.imag * (299_792_458 / omega) ** 2 == pytest.approx(3.3, rel=0.05)
    conducting_m = min(35e-6, 0.066 / np.sqrt(frequency_hz))
    assert 0.8 < z.real / (1.72e-8 / (1.4e-3 * conducting_m)) < 2  # the plane adds its share
    assert 0.1e-9 < copper.via().imag / omega < 0.3e-9


def test_the_layout_matters_and_costs_no_rate_once_the_search_knows_it(built_in):
    states = built_in.constellation()
    assert 5.15 < alphabet_rate_bits(states, 20) == pytest.approx(5.2714, abs=1e-4)
    bare = built_in.replace(board=None, switch=built_in.circuit.switch).constellation()
    assert alphabet_rate_bits(bare, 20) < 4.9


def test_six_switches_on_a_coil_keep_their_rate():
    design = design_tag(
        "ladder", 6, antenna="coil:1.5uH:15", frequency_hz=13.56e6, pcb=True, effort=0.2
    )
    assert 4.9 < design.rate_bits == alphabet_rate_bits(design.tag.constellation(), 20)
    assert design.rounded_rate_bits - 1e-3 < design.rate_bits < design.free_values_rate_bits + 1e-3


def test_a_poorer_switch_gives_a_poorer_rate(built_in):
    switch = built_in.board.switch.model_copy(update={"on_resistance_ohm": 3.0})
    poorer = built_in.replace(board=built_in.board.model_copy(update={"switch": switch}))
    assert alphabet_rate_bits(poorer.constellation(), 20) < 5.15


def test_tolerances_move_the_part_that_they_belong_to(built_in):
    varied = [element.name for element in built_in.board_model.elements if element.spread]
    assert {"C1", "L101", "C101", "S_D1", "Coff_D1"} < set(varied)
    factors = np.where(np.array(varied) == "C1", 1.1, 1.0)[:, None]
    first = built_in.ladder[0].model_copy(update={"capacitance_f": 1.1 * built_in.ladder[0].value})
    moved = built_in.replace(ladder=(first, *built_in.ladder[1:])).constellation().gamma
    assert built_in.gamma_at([915e6], factors)[0] == pytest.approx(moved, abs=1e-3)
    assert np.abs(moved - built_in.constellation().gamma).max() > 0.1
    spread = rate_spread(built_in, 20, np.random.default_rng(0), tolerance=0, trials=20)
    assert 5.1 < spread.rate_bits.min() < spread.rate_bits.max() < 5.27


@pytest.mark.parametrize("frequency_hz", [169e6, 915e6, 2.44e9])
def test_the_balun_keeps_the_antenna_s_two_currents_equal(frequency_hz, ngspice):
    """In ngspice, the antenna's centre is joined to ground. What flows there is set against twice
    a matched antenna's current, which is what a feed from one side would send there."""
    ladder = [{"place": "shunt", "resistance_ohm": 51, "switch": 0}]
    rejection_db = {}
    for balanced in (False, True):
        task = design_settings(73, frequency_hz, None, pcb={"balanced": balanced})
        tag = Tag(frequency_hz=frequency_hz, antenna=task.antenna, ladder=ladder, board=task.board)
        netlist = states_netlist(tag)
        other = re.search(r"Vinduced induced (\S+)", netlist)[1]
        halves = f"Va a centre ac 0.5\nRa a load 36.5\nVb centre b ac 0.5\nRb b {other} 36.5\n"
        netlist = re.sub(r"Vinduced induced.*\nRant.*\n", halves + "Vc centre 0 0\n", netlist)
        shares = ngspice(re.sub(r"let gamma = .*", "let gamma = 73 * i(Vc)", netlist))
        rejection_db[balanced] = -20 * np.log10(np.abs(shares).max())
    stated_db = balun_rejection_db(tag.board, frequency_hz)
    assert rejection_db[True] - rejection_db[False] > (20 if frequency_hz < 1e9 else 12)
    assert rejection_db[True] == pytest.approx(stated_db, abs=4)


def test_the_opening_time_is_that_of_ngspice_s_diode(built_in, need, tmp_path):
    board = built_in.board
    (tmp_path / "diode.cir").write_text(
        f"a diode that stores charge\nV1 pin 0 pwl(0 5 1n 0)\nR1 pin a {board.bias_ohm + 30}\n"
        f"C1 a 0 {2 * board.block_f}\nD1 a 0 pin\n.model pin d(is=2e-10 n=1.8 tt=80n)\n"
        ".control\ntran 1n 600n\nmeas tran opened when v(a)=0.4\nquit\n.endc\n.end\n"
    )
    done = subprocess.run(
        [need("ngspice"), "-b", "diode.cir"], cwd=tmp_path, capture_output=True, text=True
    )
    opened_s = float(re.search(r"opened\s*=\s*(\S+)", done.stdout)[1])
    assert opened_s < built_in.switching_time_s < 1.3 * opened_s
    assert built_in.settling_time_s() > built_in.switching_time_s


@pytest.mark.parametrize("seed", [1, 4, 12])
def test_the_few_modes_give_the_envelope_of_all(random_board, seed):
    tag, rng = random_board(seed, most_pins=2), np.random.default_rng(0)
    frequency_hz, gamma = tag.frequency_hz, tag.constellation().gamma
    arguments = tag.elements(), tag.switches, frequency_hz, tag.antenna_ohm().real
    few, whole = circuit_modes(*arguments, few=True), circuit_modes(*arguments)
    assert few.steady.shape[1] < whole.steady.shape[1] / 2
    times = rng.integers(tag.state_count, size=40), np.arange(40) * 7.3 / frequency_hz
    edges_s = np.arange(0, 290, 2) / frequency_hz
    own, all_modes = (CircuitEnvelope(gamma, m).mean_gamma(*times, edges_s) for m in (few, whole))
    transients = np.abs(all_modes - StepEnvelope(gamma).mean_gamma(*times, edges_s)).max()
    assert np.abs(own - all_modes).max() < 0.05 * transients


def test_transients_taken_whole_leave_each_symbol_s_mean(built_in):
    quick, rng = built_in.envelope(), np.random.default_rng(0)
    exact = replace(quick, prompt=replace(quick.prompt, settled_s=np.inf))
    steps = replace(quick, prompt=StepEnvelope(quick.prompt.gamma))
    times = rng.integers(256, size=100), np.arange(100) * 1.003e-6, np.arange(1001) * 1e-7
    quick, exact, steps = (
        e.mean_gamma(*times).reshape(-1, 10).mean(axis=1) for e in (quick, exact, steps)
    )
    assert 0 < np.std(quick - exact) < 0.3 * np.std(steps - exact)
    assert np.std(quick - exact) < 1e-3


def test_slow_switches_pass_through_the_state_of_both():
    slow = SlowOpening(StepEnvelope(np.arange(8) + 0j), 1.5)
    states, times = np.array([1, 2, 4, 0, 1]), np.array([-9, 1, 2, 6, 9.0])
    mean = slow.mean_gamma(states, times, np.arange(11.0))
    assert mean == pytest.approx([1, 3, 6.5, 5, 4, 4, 4, 2, 0, 1])


def test_a_symbol_rate_that_the_switch_cannot_follow_is_refused(built_in):
    built_in.require_symbol_rate(built_in.max_symbol_rate_hz)
    with pytest.raises(InputError, match=r"BAR65-02V, switches at 2 MHz .*assumed.* Use 2 MBd"):
        built_in.require_symbol_rate(2.1e6)
    slow = built_in.board.switch.model_copy(update={"switching_time_s": 1e-6})
    slow = built_in.replace(board=built_in.board.model_copy(update={"switch": slow}))
    with pytest.raises(InputError, match=r"takes 2.\d+ µs to open.* Use 230 kBd"):
        slow.require_symbol_rate(300e3)
    load_tag("bank-ideal").require_symbol_rate(1e9)


def test_a_board_survives_its_file(built_in, tmp_path):
    assert load_tag(built_in.save(tmp_path / "t.toml")) == built_in


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"switch": {}}, r"Remove \[switch\]"),
        ({"frequency_hz": 13.56e6}, "hold from 60 MHz to 3 GHz"),
        (
            {"ladder": [{"place": "line", "impedance_ohm": 50, "length_deg": 9, "switch": 0}]},
            "lines",
        ),
        ({"ladder": [{"place": "shunt", "capacitance_f": 1e-12, "q": 1e4, "switch": 0}]}, "family"),
        ({"ladder": [{"place": "shunt", "capacitance_f": 1e-12, "switch": 0}] * 4}, "22 mA"),
        ({"board": {"bias_ohm": 2000}}, "needs 5 mA"),
        ({"board": {"feed": "balun"}}, "balun_h"),
    ],
)
def test_what_a_board_cannot_be(built_in, change, message):
    data = built_in.to_dict()
    change = change | {"board": data["board"] | change.get("board", {}), "probabilities": None}
    with pytest.raises(InputError, match=message):
        Tag.from_dict(data | change)
