"""A tag that is lit by somebody else's modulated signal."""

import math
from collections.abc import Iterator

import numpy as np

from bstag.capacity import ergodic_capacity_bits, outage_capacity_bits
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.typing import FloatArray, Progress
from receiver.ambient import receive_ambient
from receiver.carrier.chain import receive
from receiver.metrics.fading import FadingMeter
from receiver.plan import Plan
from receiver.sources.base import SampleSource
from receiver.symbols import Symbols
from sim.channel.ambient import AmbientLink
from sim.channel.ambient_source import ambient_signal
from sim.links.base import Link
from sim.links.theory import Theory
from sim.results.link import LinkResult
from sim.results.sections import Outage
from sim.scenario import Scenario
from sim.scenario.ambient import AmbientSettings
from sim.scenario.budget import true_snr_db
from sim.transmission.sending import Transmission, built_states

_CURVE_DB = np.arange(-20.0, 51)
_RATE_STEP_DB = 1.0  # between computed rates: a spline through them is right to 1e-4 bit
_FEWEST_FAILURES = 5  # blocks or fades below the outage rate; fewer make it a matter of luck
_SOURCE_ERRORS = 0.001  # a larger share of wrong source symbols can cost a tenth of a bit or more


class Ambient(Link):
    """The receiver decodes and cancels the source, and the capacity is the ergodic one.

    An FM station needs no decoding: the carrier's receiver reads the tag in its envelope.

    The capacity is over the gains which the receiver measured; the receiver's loss is against the
    gains that the model really had.
    """

    meter: FadingMeter

    def __init__(self, scenario: Scenario, transmission: Transmission) -> None:
        super().__init__(scenario, transmission)
        self.meter = FadingMeter(scenario.ambient.block_symbols)

    def simulate(self) -> AmbientLink:
        return AmbientLink(self.scenario, self.transmission)

    def truth(self) -> tuple[float, float]:
        scenario, sent = self.scenario, self.transmission
        gains = self.simulate().true_amplitudes() ** 2
        mean = float(gains.mean())  # a run of a few fades is stronger or weaker than the law
        snr_db = true_snr_db(scenario, sent.frequency_hz) + 10 * math.log10(mean)
        states = built_states(scenario, sent.constellation)
        return snr_db, ergodic_rate_bits(states, snr_db, gains / mean)

    def receive(
        self, source: SampleSource, plan: Plan, progress: Progress | None = None
    ) -> Iterator[Symbols]:
        if self.scenario.ambient.source == "fm":
            return receive(source, plan, progress)
        return receive_ambient(source, plan, ambient_signal(self.scenario), progress)

    def theory(self) -> Theory | None:
        if self.scenario.ambient.source == "fm":
            return None
        gains = self.meter.power_gains()
        curve_bits = ergodic_capacity_bits(_CURVE_DB, power_gains=gains)
        return Theory(
            "ergodic",
            lambda snr_db: ergodic_capacity_bits(snr_db, power_gains=gains),
            lambda states, snr_db: ergodic_rate_bits(states, snr_db, gains),
            list(zip(_CURVE_DB, curve_bits, strict=True)),
        )

    def annotate(self, result: LinkResult) -> None:
        settings = self.scenario.ambient
        result.assumptions += _assumptions(settings)
        if (errors := result.estimates.get("source_error_share", 0)) > _SOURCE_ERRORS:
            source_snr_db = result.estimates["source_snr_db"]
            result.warnings.append(
                f"The ambient source is heard at only {source_snr_db:.0f} dB, so about "
                f"{100 * errors:.2g} % of its symbols are decoded wrongly, which can cost rate. "
                "It needs a stronger direct path (channel.leakage_db), weaker echoes, a narrower "
                "source (ambient.source_symbols) or a smaller alphabet (ambient.order)."
            )
        if settings.fading != "none":
            _add_outage(result, self.meter, self.scenario, self.transmission.states.size)
        result.warnings += settings.idle_settings()


def ergodic_rate_bits(states: Constellation, snr_db: float, power_gains: FloatArray) -> float:
    """E[I(a²·ρ)]: the constellation's rate where the receiver knows each symbol's gain a²."""
    from scipy.interpolate import CubicSpline

    levels_db = np.clip(snr_db + 10 * np.log10(np.maximum(power_gains, 1e-30)), -40, 100)
    knots_db = np.arange(
        levels_db.min() - _RATE_STEP_DB, levels_db.max() + 2 * _RATE_STEP_DB, _RATE_STEP_DB
    )
    return float(CubicSpline(knots_db, alphabet_rate_bits(states, knots_db))(levels_db).mean())


def _add_outage(result: LinkResult, meter: FadingMeter, scenario: Scenario, symbols: int) -> None:
    settings, share = scenario.ambient, scenario.ambient.outage_probability
    rates_bits, snrs = meter.blocks(symbols)
    snrs = snrs[snrs > 0]  # a block that the receiver lost must not lower the capacity
    if share * snrs.size < 1:
        result.warnings.append(
            f"{snrs.size} code blocks cannot show an outage probability of {share:g}: send "
            f"{math.ceil(_FEWEST_FAILURES / share) * settings.block_symbols:,} symbols or more."
        )
        return
    result.add(
        Outage(
            outage_probability=share,
            outage_rate_bits=max(float(np.quantile(rates_bits, share, method="inverted_cdf")), 0),
            outage_capacity_bits=outage_capacity_bits(result.snr_db, share, power_gains=snrs),
        )
    )
    # The path takes an independent value about every half period of the Doppler shift.
    fades = 2 * settings.doppler_hz * symbols / scenario.tag.symbol_rate_hz
    if share * min(fades, rates_bits.size) < _FEWEST_FAILURES:
        result.warnings.append(
            f"The run holds only about {min(fades, rates_bits.size):.0f} independent fades, so its "
            "outage figures are those of this seed rather than of the law: send more symbols."
        )


def _assumptions(settings: AmbientSettings) -> list[str]:
    said = [
        f"The ambient source is {settings.source.upper()} with {settings.alphabet_size} points, "
        f"at N_A = {settings.source_symbols:g} source symbols for each symbol of the tag. The "
        "receiver knows its sync word, pulse, alphabet and nominal rate, and decodes its data.",
        "The capacity is the ergodic one, over the gains that the receiver measured for each "
        "symbol. It lets the input follow the gain, so it is an upper bound for a tag that cannot.",
    ]
    if settings.source == "fm":
        said = [
            f"The ambient source is a stereo FM station with {settings.deviation_hz / 1e3:g} kHz "
            "of deviation. The receiver is told nothing of it and uses its constant envelope, "
            "which shows only the part of Γ that lies along the direct path."
        ]
    if settings.fading != "none":
        said.append(
            f"The outage rate is reached by all but {100 * settings.outage_probability:g} % of the "
            f"blocks of {settings.block_symbols} symbols; one that was not received counts as "
            "zero. The outage capacity and the true SNR are those of the fades in this run."
        )
    return said
