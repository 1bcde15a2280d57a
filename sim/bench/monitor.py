"""Readings of a bench, one after another, for aiming antennas."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bstag.errors import NoTagFoundError
from bstag.frames import draw_states
from bstag.typing import ComplexArray
from receiver.carrier.chain import receive
from receiver.metrics import RateMeter
from receiver.plan import Plan
from receiver.sources.base import Block, SourceInfo
from receiver.sources.pluto import PlutoSource, headroom_db
from sim.bench.base import Bench
from sim.transmission.sending import Stream, random_stream

_READING_SYMBOLS = 2**14
_LONGEST_READING_S = 2.0
_HEADROOM_SLACK_DB = 4.0


@dataclass(frozen=True, eq=False)
class Reading:
    """The bench at one moment. The tag's figures are None while no tag is found."""

    headroom_db: float
    rx_gain_db: float
    tx_gain_db: float
    overflows: int
    snr_db: float | None = None
    leakage_db: float | None = None
    rate_bits: float | None = None
    received: ComplexArray = field(default_factory=lambda: np.empty(0, complex))


@dataclass(frozen=True)
class _Held:
    """Blocks in memory, so that the radio need not wait for the receiver."""

    info: SourceInfo
    held: list[Block]

    def blocks(self) -> Iterator[Block]:
        return iter(self.held)


def watch(bench: Bench) -> Iterator[Reading]:
    """Loop a pattern on an open bench and measure it without end. The RX gain follows the level."""
    scenario, states = bench.scenario, bench.transmission.constellation
    length = min(bench.burst_symbols, _READING_SYMBOLS)
    pattern = draw_states(states.probabilities, length, random_stream(scenario, Stream.DATA))
    plan = bench.loop_plan(states, pattern)
    bench.loop(pattern)
    bench.raise_power()
    duration_s = min(_READING_SYMBOLS / plan.symbol_rate_hz, _LONGEST_READING_S)
    while True:
        source = PlutoSource(bench.pluto, round(duration_s * bench.pluto.sample_rate_hz))
        blocks = list(source.blocks())
        bench.check()
        spare_db = min(headroom_db(block.samples) for block in blocks)
        gain_db = bench.pluto.read_back()["rx_gain_db"]
        tag = _measure(_Held(source.info, blocks), plan)
        yield Reading(spare_db, gain_db, bench.tx_gain_db, bench.pluto.overflows, *tag)
        if spare_db == 0 or abs(spare_db - scenario.bench.headroom_db) > _HEADROOM_SLACK_DB:
            bench.refit_rx_gain()


def _measure(source: _Held, plan: Plan) -> tuple[float, float, float, ComplexArray] | tuple[()]:
    meter, leakages_db = RateMeter(), []
    try:
        for symbols in receive(source, plan):
            meter.add(symbols, plan.known[symbols.index % plan.known.size])
            leakages_db.append(symbols.estimates["leakage_db"])
    except NoTagFoundError:
        return ()
    found = meter.result()
    return found.snr_db, float(np.median(leakages_db)), found.rate_bits, found.received
