"""Score a receiver's symbols, and put the theory beside them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bstag.constellation import Constellation
from bstag.errors import NoTagFoundError
from bstag.threads import one_thread
from bstag.typing import IntArray
from receiver.metrics import MeasuredRate, RateMeter
from receiver.symbols import Symbols
from sim.experiment.diagnosis import account, available_snr_db, warnings_for
from sim.links.theory import Theory, steady_carrier
from sim.results.link import LinkResult, States, pairs

_PER_JITTER = 1.6  # a timing error of ε symbols takes 2·|ε| of the SNR, and E|ε| is 0.8 of its rms
_FITTED = 6  # gain, offset, noise and their drifts: each takes a share of 1/N from N symbols
_UNLIKE_SPREAD = 1.04  # the states then lie 0.3 of their spread from the stated ones
_UNLIKE_STATES = (
    "The states arrive far from the stated ones: the tag is detuned, or has no time to settle. "
    "The SNR assumes that they are spread as widely as stated."
)


class Tally:
    """What the stretches of one capture add up to, in flat memory."""

    def __init__(self, meter: RateMeter | None = None) -> None:
        self.meter = meter or RateMeter()
        self.last: Symbols | None = None
        self.received = self.breaks = self.stretches = 0
        self._worst_noise = 1e-12
        self.warnings: list[str] = []
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._weights: defaultdict[str, int] = defaultdict(int)

    def add(self, symbols: Symbols, sent: IntArray) -> None:
        """Score one stretch against ``sent``, the state that was sent for each of its symbols."""
        self.meter.add(symbols, sent)
        self.last = symbols
        self._worst_noise = max(self._worst_noise, symbols.noise_variance)
        self.received += symbols.y.size
        self.stretches += 1
        self.breaks += symbols.after_gap
        self.warnings += [text for text in symbols.warnings if text not in self.warnings]
        for name, value in symbols.estimates.items():
            self._sums[name] += value * symbols.y.size
            self._weights[name] += symbols.y.size

    @one_thread()
    def add_all(
        self,
        stretches: Iterable[Symbols],
        sent: IntArray,
        on_symbols: Callable[[Symbols], None] | None = None,
    ) -> None:
        """Score every stretch against the whole of what was sent, which may have been looped."""
        for symbols in stretches:
            self.add(symbols, sent[symbols.index % sent.size])
            if on_symbols is not None:
                on_symbols(symbols)

    @property
    def pilot_snr_db(self) -> float:
        """The lowest SNR that the pilots of any stretch have shown."""
        return -10 * math.log10(self._worst_noise)

    @property
    def estimates(self) -> dict[str, float]:
        """The receiver's estimates, averaged over the symbols."""
        means = {name: total / self._weights[name] for name, total in self._sums.items()}
        return {name: float(value) for name, value in means.items() if np.isfinite(value)}


def link_result(
    tally: Tally,
    nominal: Constellation,
    symbol_rate_hz: float,
    *,
    sent_symbols: int | None = None,
    theory: Theory | None = None,
    warnings: Iterable[str] = (),
    **fields: Any,
) -> LinkResult:
    """The measured rate beside the theory. ``fields`` go into the result: source, title and more.

    Every link and every protocol ends here. ``theory`` replaces that of a steady carrier.
    """
    if tally.last is None:
        raise NoTagFoundError("no tag found in these samples")
    measured, learned = tally.meter.result(), tally.last.constellation
    real = tally.last.real_channel
    theory = theory or steady_carrier(real)
    capacity_at, rate_at = theory.capacity_at, theory.rate_at
    estimates, warnings = tally.estimates, list(warnings)
    if (scale := _spread(learned) / _spread(nominal)) > _UNLIKE_SPREAD:
        measured, learned = _shrunk(measured, learned, scale)
        if "thermal_snr_db" in estimates:
            estimates["thermal_snr_db"] += 20 * math.log10(scale)
        warnings.append(_UNLIKE_STATES)
    played_hz = estimates.get("symbol_rate_hz", symbol_rate_hz)
    net_rate_bits = measured.rate_bits * measured.symbols / tally.received
    if not real:
        estimates["noise_ellipticity"] = measured.ellipticity
    available_db = available_snr_db(measured.snr_db, estimates)
    states_bits = rate_at(learned, measured.snr_db)
    # The rate is a lower bound, so its interval reaches up by what estimating has cost it.
    lost = _PER_JITTER * estimates.get("timing_jitter_symbols", 0) + _FITTED / tally.received
    lost_bits = rate_at(learned, measured.snr_db + 10 * math.log10(1 + lost)) - states_bits
    low, high = measured.rate_ci_bits
    result = LinkResult(
        **fields,
        capacity_kind=theory.kind,
        capacity_curve=theory.curve,
        snr_db=measured.snr_db,
        rate_bits=measured.rate_bits,
        rate_ci_bits=(low, max(high, min(high + lost_bits, learned.entropy_bits))),
        net_rate_bits=net_rate_bits,
        constellation_rate_bits=states_bits,
        capacity_bits=capacity_at(measured.snr_db),
        available_snr_db=available_db,
        available_capacity_bits=capacity_at(available_db),
        symbol_rate_hz=symbol_rate_hz,
        net_rate_bps=net_rate_bits * played_hz,
        symbols_scored=measured.symbols,
        estimates=estimates,
        states=States(
            name=nominal.name,
            gamma=pairs(nominal.gamma),
            learned_gamma=pairs(learned.gamma),
            probabilities=nominal.probabilities.tolist(),
        ),
        received=pairs(measured.received.astype(complex).round(4)),
    )
    result.losses = account(result, rate_at(learned, available_db))
    missing = 0 if sent_symbols is None else max(sent_symbols - tally.received, 0)
    found = warnings_for(result, measured, tally.breaks, missing)
    result.warnings = list(dict.fromkeys([*warnings, *tally.warnings, *found]))
    return result


def _spread(states: Constellation) -> float:
    p = states.probabilities
    return math.sqrt(p @ np.abs(states.gamma - p @ states.gamma) ** 2)


def _shrunk(
    measured: MeasuredRate, learned: Constellation, scale: float
) -> tuple[MeasuredRate, Constellation]:
    """The same link on another scale of Γ.

    The gain is fitted to the stated states, so whatever is unlike them comes out too large.
    """
    mean = learned.probabilities @ learned.gamma
    gamma, received = (mean + (y - mean) / scale for y in (learned.gamma, measured.received))
    return (
        replace(measured, snr_db=measured.snr_db + 20 * math.log10(scale), received=received),
        Constellation(gamma, learned.probabilities, learned.name, measured=True),
    )
