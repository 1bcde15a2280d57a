"""What the two bench modes share: a tuned Pluto, and the checks that come before it."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import InputError
from bstag.files.units import format_quantity
from bstag.typing import ComplexArray, IntArray
from receiver.plan import Plan
from receiver.sources.base import Block
from receiver.sources.pluto import Pluto, facts, fit_rx_gain, set_levels
from sim.results.link import Source
from sim.scenario import Scenario
from sim.transmission.sending import Transmission

_LEAST_OFFSET_HZ = 10e3  # well outside the notch of the DC tracking


class Rig(ABC):
    """A bench that can send states and capture them."""

    plan: Plan
    """What the receiver may know, as it has turned out on this bench."""
    burst_symbols: int
    """How many symbols can be sent in one piece: whole frames."""

    def __init__(self, scenario: Scenario, transmission: Transmission, pluto: Pluto) -> None:
        self.scenario, self.transmission, self.pluto = scenario, transmission, pluto
        self.warnings: list[str] = []
        self.tx_gain_db = facts.TX_GAIN_MIN_DB
        self.lo_hz = transmission.frequency_hz - scenario.tone_offset_hz
        pluto.configure(self.lo_hz, scenario.sample_rate_hz, scenario.radio.bandwidth_hz)
        if scenario.bench.rx_gain_db is not None:  # a wrong one is refused before anything is sent
            pluto.set_rx_gain(scenario.bench.rx_gain_db)

    @abstractmethod
    def loop(self, states: IntArray) -> None:
        """Send these states again and again."""

    @abstractmethod
    def capture(self, states: IntArray, blocks: list[Block]) -> None:
        """Send these states, and append the samples that hold them once, between two rests.

        The caller owns ``blocks``, so that it keeps what arrived before an error.
        """

    def check(self) -> None:  # noqa: B027 (a Pluto's failure shows in every read)
        """Raise DeviceError if a device that gives no samples has failed."""

    @property
    def source(self) -> Source:
        return "virtual-bench" if self.pluto.identity.virtual else "hardware"

    def read_back(self) -> dict[str, Any]:
        return {"pluto": asdict(self.pluto.identity) | self.pluto.read_back()}

    def loop_plan(self, constellation: Constellation, pattern: IntArray) -> Plan:
        """What a receiver is told of a pattern that is given to :meth:`loop`."""
        return Plan(
            constellation,
            pattern,
            self.plan.symbol_rate_hz,
            pilot_spacing=self.scenario.frame.pilot_spacing,
            data_repeats=True,
            tone_offset_hz=self.plan.tone_offset_hz,
        )

    def raise_power(self) -> None:
        """With something being sent, bring the gains up to the scenario's."""
        bench = self.scenario.bench
        self.tx_gain_db, warnings = set_levels(
            self.pluto, bench.tx_gain_db, bench.rx_gain_db, bench.headroom_db
        )
        self.warnings += warnings

    def refit_rx_gain(self) -> None:
        """Follow a change of level, unless the scenario fixes the gain."""
        if self.scenario.bench.rx_gain_db is None:
            fit_rx_gain(self.pluto, self.scenario.bench.headroom_db)


def joined(blocks: list[Block]) -> ComplexArray:
    return np.concatenate([block.samples[0] for block in blocks])


def check_scenario(scenario: Scenario) -> None:
    """Refuse what no Pluto can do, or could be harmed by, before any device is touched."""
    facts.check_safe_level(scenario.bench.tx_gain_db, scenario.bench.attenuation_db)
    if scenario.radio.antennas != 1:
        raise InputError("a Pluto has one receiver. Set radio.antennas to 1.")
    low_hz, high_hz = facts.SAMPLE_RATE_RANGE_HZ
    if not low_hz <= scenario.sample_rate_hz <= high_hz:
        given, low, high = (
            format_quantity(r, "S/s") for r in (scenario.sample_rate_hz, low_hz, high_hz)
        )
        raise InputError(
            f"a Pluto cannot sample at {given}. Set radio.sample_rate_hz to {low} to {high}."
        )
    edge_hz = min(
        facts.PASSBAND * scenario.sample_rate_hz, (scenario.radio.bandwidth_hz or high_hz) / 2
    )
    offset_hz = abs(scenario.tone_offset_hz)
    if offset_hz < _LEAST_OFFSET_HZ:
        raise InputError(
            "the Pluto's DC tracking would remove a carrier this near to its LO. Set "
            f"radio.tone_offset_hz to {_LEAST_OFFSET_HZ / 1e3:g} kHz or more, or leave it out."
        )
    if offset_hz + scenario.tag.symbol_rate_hz > edge_hz:
        raise InputError(
            f"the tag's signal reaches past the Pluto's filter, which ends "
            f"{format_quantity(edge_hz, 'Hz')} from the LO. "
            "Lower radio.tone_offset_hz or tag.symbol_rate_hz, or widen the band."
        )
