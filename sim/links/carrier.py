"""A tag that is lit by a carrier."""

from collections.abc import Iterator

from bstag.constellation import alphabet_rate_bits
from bstag.typing import Progress
from receiver.carrier.chain import receive
from receiver.plan import Plan
from receiver.sources.base import SampleSource
from receiver.symbols import Symbols
from sim.channel.link import SimulatedLink
from sim.links.base import Link
from sim.results.link import LinkResult
from sim.scenario.ambient import AmbientSettings
from sim.scenario.budget import true_snr_db
from sim.transmission.sending import built_states


class Carrier(Link):
    """Bistatic or monostatic: only the link budget tells them apart."""

    def simulate(self) -> SampleSource:
        return SimulatedLink(self.scenario, self.transmission)

    def truth(self) -> tuple[float, float]:
        snr_db = true_snr_db(self.scenario, self.transmission.frequency_hz)
        states = built_states(self.scenario, self.transmission.constellation)
        return snr_db, float(alphabet_rate_bits(states, snr_db))

    def receive(
        self, source: SampleSource, plan: Plan, progress: Progress | None = None
    ) -> Iterator[Symbols]:
        return receive(source, plan, progress)

    def annotate(self, result: LinkResult) -> None:
        if self.scenario.ambient != AmbientSettings():
            result.warnings.append("The [ambient] settings had no effect: the link is not ambient.")
