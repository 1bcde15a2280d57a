"""What every kind of link must do."""

from dataclasses import replace

import numpy as np
import pytest

from bstag.errors import NoTagFoundError
from sim import load_scenario
from sim.experiment.capture import score
from sim.links import LINKS, link_for
from sim.results.capture import Experiment
from sim.transmission.sending import prepare

SCENARIOS = {"carrier": "bistatic", "ambient": "ambient-psk"}
QUICK = {"symbols": 8000, "tag.alphabet": "apsk16@12", "channel.snr_db": 12}


@pytest.fixture(scope="module", params=LINKS)
def experiment(request):
    scenario = load_scenario(SCENARIOS[request.param], QUICK)
    assert scenario.link_name == request.param
    sent = prepare(scenario)
    return Experiment("simulation", scenario, sent, sent.plan(scenario))


def samples(experiment):
    return link_for(experiment.scenario, experiment.transmission).simulate()


def test_it_receives_what_it_simulates_and_stays_under_its_theory(experiment):
    result = score(samples(experiment), experiment)
    assert result.true_snr_db == pytest.approx(12, abs=0.1)
    assert result.snr_db == pytest.approx(12, abs=0.4)
    assert -0.05 < result.receiver_loss_bits < 0.12
    assert result.rate_ci_bits[0] < result.constellation_rate_bits <= result.capacity_bits


def test_its_receiver_needs_neither_the_data_nor_the_channel(experiment):
    scenario, sent = experiment.scenario, experiment.transmission
    misled = scenario.with_settings({"channel.snr_db": 0, "channel.leakage_db": 0, "seed": 99})
    links = link_for(scenario, sent), link_for(misled, replace(sent, states=sent.states[::-1]))
    heard = [[s.y for s in link.receive(samples(experiment), experiment.plan)] for link in links]
    np.testing.assert_array_equal(*map(np.hstack, heard))


def test_a_capture_from_hardware_has_no_truth_and_keeps_what_the_bench_said(experiment):
    plan = replace(experiment.plan, symbol_rate_hz=experiment.plan.symbol_rate_hz * 1.0001)
    bench = {"warnings": ("The gain was lowered.",), "readback": {"pluto": {"rx_gain_db": 3}}}
    result = score(samples(experiment), replace(experiment, source="hardware", plan=plan, **bench))
    assert (result.source, result.symbol_rate_hz) == ("hardware", plan.symbol_rate_hz)
    assert not {"true_snr_db", "receiver_loss_bits"} & result.to_json().keys()
    assert result.warnings[0] == "The gain was lowered." and result.readback == bench["readback"]


def test_no_tag_gives_no_rate(experiment):
    empty = experiment.scenario.with_settings({"channel.tag_present": False})
    with pytest.raises(NoTagFoundError):
        score(samples(replace(experiment, scenario=empty)), experiment)
