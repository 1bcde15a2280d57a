"""The built-in ambient scenarios, as captures of bstag's own."""

from functools import partial

from sim import load_scenario
from sim.channel.ambient import sample_rate_hz
from sim.rigs import rig_for
from sim.transmission.sending import prepare


def capture(name, folder, samples):
    scenario = load_scenario(name)
    symbols = round(samples * scenario.tag.symbol_rate_hz / sample_rate_hz(scenario))
    scenario = scenario.with_settings({"symbols": symbols})
    return {"recording": rig_for(scenario).capture(scenario, prepare(scenario), folder / name).path}


CASES = {name: partial(capture, name) for name in ("ambient-psk", "ambient-qam", "ambient-ofdm")}
