"""The contract that every topology keeps."""

from functools import partial

import numpy as np
import pytest

from bstag.capacity import passive_capacity
from bstag.circuit import Antenna, RealParts, Tag, design_tag
from bstag.circuit.designer.chain import chain_of, gamma_and_slopes
from bstag.circuit.designer.climb import Candidate, Climber
from bstag.circuit.designer.layout import Bench
from bstag.circuit.designer.topologies import TOPOLOGIES
from bstag.circuit.export.spice import states_netlist
from bstag.constellation import alphabet_rate_bits
from bstag.errors import InputError

BENCHES = {
    "ideal": Bench(22 + 195j, 915e6),
    "real": Bench(600 - 40j, 915e6, RealParts.typical(915e6)),
    "coil": Bench(8 + 128j, 13.56e6, RealParts.typical(13.56e6)),
}

pytestmark = pytest.mark.parametrize("topology", TOPOLOGIES)


@pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
@pytest.mark.parametrize(("reactive", "resistors"), [(3, 2), (1, 0), (0, 2)])
def test_a_start_is_its_circuit_and_has_exact_gradients(topology, bench, reactive, resistors):
    draft = TOPOLOGIES[topology].draw(reactive, resistors, bench, np.random.default_rng(3))
    tag = Tag(
        frequency_hz=bench.frequency_hz,
        antenna=Antenna(impedance_ohm=bench.antenna_ohm),
        switch=bench.parts and bench.parts.switch,
        ladder=draft.sections(bench),
        end=draft.end,
    )
    assert tag.switches == reactive + resistors
    assert sum(part.letter == "R" for part in tag.circuit.parts()) == resistors

    chain = partial(gamma_and_slopes, chain_of(draft, bench))
    gamma, slopes = chain(draft.immittances)
    assert gamma == pytest.approx(tag.constellation().gamma, abs=3e-4)  # values have six digits
    for step, slope in zip(np.diag(1e-6 * draft.immittances), slopes, strict=True):
        change = chain(draft.immittances + step)[0] - chain(draft.immittances - step)[0]
        assert change == pytest.approx(2 * slope * step.sum(), abs=1e-12, rel=1e-5)


@pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
def test_a_sprint_ends_near_the_top_of_a_hill(topology, bench):
    climber = Climber(bench, 14, uniform=False)
    draft = TOPOLOGIES[topology].draw(3, 1, bench, np.random.default_rng(3))
    start, end = (
        climber.climb(Candidate(draft, np.zeros(16)), 1),
        climber.sprint(draft, 600, 0.1, 0),
    )
    assert start.rate_bits < end.rate_bits
    assert climber.climb(end, 20).rate_bits < end.rate_bits + 0.005


def test_an_extreme_antenna_gets_a_design_or_a_reason(topology):
    design = design_tag(topology, 3, 20, antenna="0.001+5j", frequency_hz=1e12, effort=0.1)
    assert design.rate_bits > 2.95
    with pytest.raises(InputError, match="which no part has"):
        design_tag(topology, 2, 20, antenna="1e7-1e8j", frequency_hz=1e3, effort=0.01)


def test_a_design_has_the_rate_that_it_states(topology, ngspice):
    fractions = []
    design = design_tag(topology, 4, 12, antenna="dipole", effort=0.03, progress=fractions.append)
    states, capacity_bits = design.tag.constellation(), passive_capacity(12).capacity_bits
    assert design.rate_bits == alphabet_rate_bits(states, 12)
    assert 0.88 * capacity_bits < design.rate_bits < capacity_bits
    assert ngspice(states_netlist(design.tag)) == pytest.approx(states.gamma, abs=1e-7)
    assert np.isfinite(design.tag.settling_time_s())
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_a_seed_gives_one_design_and_probabilities_can_be_held(topology):
    first, second = (
        design_tag(topology, 2, 8, uniform=True, effort=0.01, seed=5) for _ in range(2)
    )
    assert first.tag == second.tag
    assert np.all(first.tag.constellation().probabilities == 1 / 4)


def test_real_parts_can_be_bought(topology, ngspice):
    changes = {"series": "E6", "capacitance_f": ["1 pF", "22 pF"], "on_resistance_ohm": 3}
    design = design_tag(topology, 3, 12, antenna="dipole", parts=changes, effort=0.02)
    limits = {"R": (1, 1e5), "L": (1e-9, 1e-7), "C": (1e-12, 22e-12)}
    for part in design.tag.circuit.parts():
        if part.letter != "T":
            assert f"{part.value:.5e}"[:7] in {f"{m:.5f}" for m in (1, 1.5, 2.2, 3.3, 4.7, 6.8)}
            assert limits[part.letter][0] <= part.value <= limits[part.letter][1]
            assert (part.q is None) == (part.letter == "R")
    assert design.tag.switch.on_resistance_ohm == 3
    assert 2 < design.rounded_rate_bits <= design.rate_bits + 1e-3
    assert design.rate_bits <= design.free_values_rate_bits + 1e-3
    gamma = design.tag.constellation().gamma
    assert ngspice(states_netlist(design.tag)) == pytest.approx(gamma, abs=1e-7)
