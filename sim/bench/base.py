"""What the two bench modes share: a tuned Pluto and its levels."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any

import numpy as np

from bstag.constellation import Constellation
from bstag.typing import ComplexArray, IntArray
from receiver.plan import Plan
from receiver.sources.base import Block
from receiver.sources.pluto import Pluto, facts, fit_rx_gain, set_levels
from sim.results.link import Source
from sim.scenario import Scenario
from sim.transmission.sending import Transmission


class Bench(ABC):
    """A bench that can send states and capture them."""

    plan: Plan
    """What the receiver may know, as it has turned out on this bench."""
    burst_symbols: int
    """How many symbols can be sent in one piece: whole frames."""
    has_real_tag: bool
    """Its states may differ from the design's."""

    def __init__(self, scenario: Scenario, transmission: Transmission, pluto: Pluto) -> None:
        self.scenario, self.transmission, self.pluto = scenario, transmission, pluto
        self.warnings: list[str] = []
        self.tx_gain_db = facts.TX_GAIN_MIN_DB
        self.lo_hz = transmission.frequency_hz - scenario.tone_offset_hz
        radio = scenario.radio
        pluto.configure(self.lo_hz, scenario.sample_rate_hz, radio.bandwidth_hz, radio.channels)
        if scenario.bench.rx_gain_db is not None:  # a wrong one is refused before anything is sent
            pluto.set_rx_gain(scenario.bench.rx_gain_db)

    @abstractmethod
    def loop(self, states: IntArray) -> None:
        """Send these states again and again."""

    @abstractmethod
    def get_ready(self) -> None:
        """Send something as strong as the frames will be, to set the levels by."""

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

    def raise_power(self, tx_gain_db: float | None = None) -> None:
        """With something being sent, bring the gains up: by default to the scenario's."""
        settings = self.scenario.bench
        wanted_db = settings.tx_gain_db if tx_gain_db is None else tx_gain_db
        self.tx_gain_db, warnings = set_levels(
            self.pluto, wanted_db, settings.rx_gain_db, settings.headroom_db
        )
        self.warnings += warnings

    def refit_rx_gain(self) -> None:
        """Follow a change of level, unless the scenario fixes the gain."""
        if self.scenario.bench.rx_gain_db is None:
            fit_rx_gain(self.pluto, self.scenario.bench.headroom_db)


def joined(blocks: list[Block]) -> ComplexArray:
    return np.concatenate([block.samples for block in blocks], axis=1)
