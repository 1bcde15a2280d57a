import numpy as np
import pytest

from sim import Scenario, load_scenario
from sim.channel.link import SimulatedLink
from sim.channel.processes import Drift
from sim.scenario.budget import antenna_snr_db, leakage_db, tag_power_dbm
from sim.transmission.sending import prepare


def test_the_budget_is_the_radar_equation():
    scenario = load_scenario("monostatic", {"budget.distance_m": "5 m", "budget.isolation_db": 50})
    wavelength, reader, tag = 299_792_458 / 915e6, 10**0.6, 10**0.215
    cross_section = wavelength**2 * tag**2 / (4 * np.pi)  # of a matched antenna
    power_mw = reader**2 * wavelength**2 * cross_section / ((4 * np.pi) ** 3 * 5**4)
    power_dbm = 10 * np.log10(power_mw) - scenario.budget.loss_db
    noise_dbm = -173.975 + 50 + scenario.budget.noise_figure_db
    assert tag_power_dbm(scenario, 915e6) == pytest.approx(power_dbm)
    assert antenna_snr_db(scenario, 915e6) == pytest.approx(power_dbm - noise_dbm, abs=1e-3)
    assert leakage_db(scenario, 915e6) == pytest.approx(-50 - power_dbm)


@pytest.mark.parametrize(("name", "drop_db"), [("monostatic", 12.04), ("bistatic", 6.02)])
def test_twice_the_distance(name, drop_db):
    near, far = (load_scenario(name, {"budget.distance_m": d}) for d in (2, 4))
    drop = antenna_snr_db(near, 915e6) - antenna_snr_db(far, 915e6)
    assert drop == pytest.approx(drop_db, abs=0.01)


def test_the_samples_hold_the_stated_leakage_and_snr():
    settings = {"tag.alphabet": "psk4", "channel.snr_db": 7, "channel.leakage_db": 20}
    scenario = Scenario().with_settings({**settings, "symbols": 4096, "frame.open_symbols": 4000})
    source = SimulatedLink(scenario, sent := prepare(scenario))
    samples = np.hstack([block.samples for block in source.blocks()])[0]
    assert samples.size == source.info.total_samples
    assert np.abs(samples.view(np.float32)).max() < 2047
    mixed = samples * np.exp(-2j * np.pi * np.arange(samples.size) / 8)
    idle, active = mixed[:80_000], mixed[81_000:-1000]
    tag_power = np.var(active) - np.var(idle)
    assert 10 * np.log10(20 * tag_power / np.var(idle)) == pytest.approx(7, abs=0.2)
    rest = abs(sent.constellation.gamma[sent.open_state] - 1)
    assert abs(idle.mean()) / tag_power**0.5 == pytest.approx(10, abs=rest + 0.2)


@pytest.mark.parametrize("smooth", [False, True])
def test_drift_has_its_rms_from_the_start_and_its_bandwidth(smooth):
    rngs = np.random.default_rng(0).spawn(600)
    paths = np.array([Drift(2, 1, 1000, rng, smooth=smooth).take(160) for rng in rngs])
    assert paths[:, [0, -1]].std(axis=0) == pytest.approx([2, 2], rel=0.1)
    expected = np.exp(-1) * (2 if smooth else 1)  # one time constant on
    assert np.corrcoef(paths[:, 0], paths[:, -1])[0, 1] == pytest.approx(expected, abs=0.1)


def test_drift_does_not_depend_on_the_blocks():
    whole, cut = (Drift(1, 5, 1e6, np.random.default_rng(1), smooth=True) for _ in range(2))
    np.testing.assert_allclose(
        np.hstack([cut.take(n) for n in (1, 777, 99, 9123)]), whole.take(10_000)
    )
