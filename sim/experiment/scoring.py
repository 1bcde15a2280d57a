"""Score a receiver's symbols, and put the theory beside them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bstag.constellation import Constellation, NoiseShape
from bstag.constellation.snr import MAX_SNR_DB
from bstag.errors import NoTagFoundError
from bstag.threads import one_thread
from bstag.typing import FloatArray, IntArray
from receiver.metrics import MeasuredRate, RateMeter
from receiver.stages.states import passive_rescaling
from receiver.symbols import Symbols
from sim.experiment.diagnosis import account, available_snr_db, remedies, warnings_for
from sim.links.theory import Theory, shaped_noise, steady_carrier
from sim.results.link import LinkResult, States, pairs
from sim.results.noise import Noise

_PER_JITTER = 1.6  # a timing error of ε symbols takes 2·|ε| of the SNR, and E|ε| is 0.8 of its rms
_FITTED = 6  # gain, offset, noise and their drifts: each takes a share of 1/N from N symbols
_UNLIKE_SPREAD = 1.04  # the states then lie 0.3 of their spread from the stated ones
_DOUBT = 3.0  # standard deviations of a learned state
_NOTABLE_FACTOR = 1.02  # a smaller rescaling moves the SNR by less than it can be known
_ROUND, _WHITE_DB = 0.01, 0.01  # noise with less ellipticity, or less to predict, is taken as such
_RELATIVE_TO_TAG = {"thermal_snr_db": 1, "leakage_db": -1, "dc_offset_db": -1, "tone_db": -1}
_SHAPED = (
    "The noise is not circular or not white. The detector uses that, and the capacity and the "
    "constellation's rate are those for Gaussian noise like that which it was left with."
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
    real, estimates = tally.last.real_channel, tally.estimates
    measured, learned, unlike = _on_passive_scale(
        tally, tally.last.constellation, nominal, estimates
    )
    circular = theory or steady_carrier(real)
    detector, detector_db = _theory_for(measured.covariance, circular, measured.snr_db)
    delivered, delivered_db = _theory_for(measured.delivered_covariance, circular, measured.snr_db)
    if not real:
        estimates["noise_ellipticity"] = measured.ellipticity
    if detector_db > delivered_db + _WHITE_DB:
        estimates["prediction_gain_db"] = detector_db - delivered_db
    shaped = detector is not circular or detector_db != measured.snr_db
    if shaped:
        fields["assumptions"] = [*fields.get("assumptions", ()), _SHAPED]

    states_bits = detector.rate_at(learned, detector_db)
    # The rate is a lower bound, so its interval reaches up by what estimating has cost it.
    lost = _PER_JITTER * estimates.get("timing_jitter_symbols", 0) + _FITTED / tally.received
    lost_bits = detector.rate_at(learned, detector_db + 10 * math.log10(1 + lost)) - states_bits
    low, high = measured.rate_ci_bits
    net_rate_bits = measured.rate_bits * measured.symbols / tally.received
    available_db = available_snr_db(measured.snr_db, estimates)
    circular_bits = circular.capacity_at(measured.snr_db)
    result = LinkResult(
        **fields,
        capacity_kind=circular.kind,
        capacity_curve=circular.curve,
        snr_db=measured.snr_db,
        rate_bits=measured.rate_bits,
        rate_ci_bits=(low, max(high, min(high + lost_bits, learned.entropy_bits))),
        net_rate_bits=net_rate_bits,
        constellation_rate_bits=states_bits,
        capacity_bits=detector.capacity_at(detector_db) if shaped else circular_bits,
        circular_capacity_bits=circular_bits,
        available_snr_db=available_db,
        available_capacity_bits=circular.capacity_at(available_db),
        symbol_rate_hz=symbol_rate_hz,
        net_rate_bps=net_rate_bits * estimates.get("symbol_rate_hz", symbol_rate_hz),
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
    result.losses = account(result, lambda snr_db: circular.rate_at(learned, snr_db))
    if not real:
        plain_bits = circular.rate_at(learned, measured.snr_db) if shaped else states_bits
        whitened_bits = delivered.rate_at(learned, delivered_db) if shaped else states_bits
        cost_bits = next(loss.bits for loss in result.losses if loss.name == "phase noise")
        result.noise = Noise(
            covariance=measured.covariance.tolist(),
            delivered_covariance=measured.delivered_covariance.tolist(),
            circular_rate_bits=plain_bits,
            whitening_gain_bits=whitened_bits - plain_bits,
            prediction_gain_bits=states_bits - whitened_bits,
            oscillator_cost_bits=cost_bits,
            remedies=remedies(result, learned, measured.covariance, cost_bits),
        )
    missing = 0 if sent_symbols is None else max(sent_symbols - tally.received, 0)
    found = warnings_for(result, measured, tally.breaks, missing)
    result.warnings = list(dict.fromkeys([*warnings, *unlike, *tally.warnings, *found]))
    return result


def _theory_for(covariance: FloatArray, circular: Theory, snr_db: float) -> tuple[Theory, float]:
    """The theory for this noise and its SNR: ``circular`` and ``snr_db``, unless it differs."""
    noise = NoiseShape(covariance)
    low, high = np.linalg.eigvalsh(covariance)
    if circular.kind == "passive" and high - low > _ROUND * (high + low):
        return shaped_noise(noise), noise.snr_db
    return circular, noise.snr_db if noise.snr_db > snr_db + _WHITE_DB else snr_db


def _on_passive_scale(
    tally: Tally, learned: Constellation, nominal: Constellation, estimates: dict[str, float]
) -> tuple[MeasuredRate, Constellation, list[str]]:
    """The measurement and the states on a scale that a passive tag can have, and warnings.

    The gain is fitted to the stated states, so whatever is unlike them comes out too large.
    ``estimates`` are rescaled in place.
    """
    measured = tally.meter.result()
    p = learned.probabilities
    pilots = np.maximum(p * (tally.received - measured.symbols), 1)
    noise = _DOUBT * 10 ** (-measured.snr_db / 20) / np.sqrt(2 * pilots)
    # The stated states have their scale from elsewhere, and are believed.
    doubt = np.minimum(noise, np.abs(learned.gamma - nominal.gamma))
    doubt += np.maximum(np.abs(nominal.gamma) - 1, 0)
    rescaling = passive_rescaling(learned.gamma[p > 0], doubt[p > 0])
    unlike = _spread(learned) > _UNLIKE_SPREAD * _spread(nominal)
    lead = (
        "The states arrive far from the stated ones: the tag is detuned, or has no time to settle."
    )
    if rescaling is None or rescaling.factor == 1:
        return (
            measured,
            learned,
            [f"{lead} The SNR is only as right as their stated size."] * unlike,
        )
    for key, sign in _RELATIVE_TO_TAG.items():
        if key in estimates:
            estimates[key] += sign * rescaling.gain_db
    measured = replace(
        measured,
        snr_db=min(measured.snr_db + rescaling.gain_db, MAX_SNR_DB),
        received=rescaling(measured.received),
        covariance=measured.covariance / rescaling.factor**2,
        delivered_covariance=measured.delivered_covariance / rescaling.factor**2,
    )
    lead = lead if unlike else "The states that arrive are not quite the stated ones."
    warning = f"{lead} They reach beyond |Γ| = 1, and were {rescaling}."
    learned = Constellation(rescaling(learned.gamma), p, learned.name, measured=True)
    return measured, learned, [warning] * (unlike or rescaling.factor > _NOTABLE_FACTOR)


def _spread(states: Constellation) -> float:
    p = states.probabilities
    return math.sqrt(p @ np.abs(states.gamma - p @ states.gamma) ** 2)
