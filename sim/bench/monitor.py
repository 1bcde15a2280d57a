"""Readings of a bench, one after another, for aiming antennas."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import NoTagFoundError
from bstag.frames import draw_states
from receiver.carrier.chain import measure_states, receive
from receiver.metrics import RateMeter
from receiver.plan import Plan
from receiver.sources.held import Held
from receiver.sources.pluto import PlutoSource
from receiver.stages.states import Rescaling, passive_rescaling
from sim.bench.base import Bench
from sim.bench.built.fit import Fit
from sim.results.reading import Reading
from sim.transmission.sending import Stream, random_stream

_READING_SYMBOLS = 2**14
_LONGEST_READING_S = 2.0
_DOUBT = 0.05  # in Γ: three standard errors of a rare state in one reading at 20 dB
_HEADROOM_SLACK_DB = 4.0


def watch(bench: Bench) -> Iterator[Reading]:
    """Loop a pattern on an open bench and measure it without end. The RX gain follows the level.

    A built tag is not its design, so each reading expects the states that the last one saw.
    """
    scenario, design = bench.scenario, bench.transmission.constellation
    length = min(bench.burst_symbols, _READING_SYMBOLS)
    pattern = draw_states(design.probabilities, length, random_stream(scenario, Stream.DATA))
    plan = bench.loop_plan(design, pattern)
    bench.loop(pattern)
    bench.raise_power()
    duration_s = min(_READING_SYMBOLS / plan.symbol_rate_hz, _LONGEST_READING_S)

    def listen() -> Held:
        source = PlutoSource(bench.pluto, round(duration_s * bench.pluto.sample_rate_hz))
        held = Held(source.info, list(source.blocks()))
        bench.check()
        return held

    held = listen() if bench.has_real_tag else None
    while True:
        if held is not None and bench.has_real_tag:
            plan = _with_states_of(held, plan, design)
        held = listen()
        spare_db = held.headroom_db() or 0.0
        gain_db = bench.pluto.rx_gains_db[0]
        levels = Reading(spare_db, gain_db, bench.tx_gain_db, bench.pluto.overflows)
        yield _with_tag(levels, held, plan)
        if spare_db == 0 or abs(spare_db - scenario.bench.headroom_db) > _HEADROOM_SLACK_DB:
            bench.refit_rx_gain()


def _with_states_of(source: Held, plan: Plan, design: Constellation) -> Plan:
    try:
        gamma = Fit.of(design.gamma, measure_states(source, plan).gamma).measured
    except NoTagFoundError:
        return plan
    used = design.probabilities > 0  # the others were not measured
    rescaling = passive_rescaling(gamma[used], _DOUBT) or Rescaling()
    states = Constellation(rescaling(gamma), design.probabilities, design.name, measured=True)
    return replace(plan, constellation=states)


def _with_tag(levels: Reading, source: Held, plan: Plan) -> Reading:
    meter, leakages_db = RateMeter(), []
    try:
        for symbols in receive(source, plan):
            meter.add(symbols, plan.known[symbols.index % plan.known.size])
            leakages_db.append(symbols.estimates["leakage_db"])
    except NoTagFoundError:
        return levels
    found = meter.result()
    return replace(
        levels,
        snr_db=found.snr_db,
        leakage_db=float(np.median(leakages_db)),
        rate_bits=found.rate_bits,
        received=found.received,
    )
