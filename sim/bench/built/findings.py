"""From measured states to their explanation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from bstag.circuit import Tag
from bstag.constellation import Constellation, alphabet_rate_bits, optimal_probabilities
from bstag.typing import ComplexArray
from receiver.stages.states import Rescaling, passive_rescaling
from sim.bench.built.board import BuiltBoard
from sim.bench.built.circuit import BuiltCircuit
from sim.bench.built.fit import Fit, fit_parasitics, rms
from sim.bench.built.ladder import BuiltLadder
from sim.bench.built.wiring import Wiring, find_wiring
from sim.results.built import BuiltTag, Parasitic
from sim.results.link import pairs

_EXPLAINED_SHARE = 0.05  # of the states' spread: a model so close gives their scale to 0.2 dB
_ODD_SHARE = 0.15  # of the states' spread: more that is left unexplained deserves a warning
_DOUBTS = 3.0  # of a state's error, by which it may lie outside the unit disk
_NOTABLE_DB = 0.1
_AS_DESIGNED = 1.4  # times the measurement's error
_SHOWN_UNCERTAINTIES = 2.0  # a single part is listed if it is further from its design


@dataclass(frozen=True, eq=False)
class Findings:
    """The states on the scale of Γ, and what explains them."""

    states: Constellation
    built_tag: BuiltTag
    warnings: list[str]


def examine(
    measured: ComplexArray,
    uncertainty: float,
    noise_variance: float,
    design: Constellation,
    tag: Tag | None,
    rng: np.random.Generator,
) -> Findings:
    """Explain measured states, which are known but for a common gain and offset.

    Args:
        measured: One for each number on the pins.
        uncertainty: The rms error of each.
        noise_variance: That of one symbol, on the same scale.
        design: The states that were expected.
        tag: Their circuit at the frequency used, if there is one.
        rng: For the starts of the fit.
    """
    circuit = built_circuit(tag) if tag is not None and tag.circuit else None
    pins = len(design).bit_length() - 1
    plain = Wiring(tuple(range(pins)))
    binary = len(design) == 2**pins

    @cache
    def fit_for(wiring: Wiring) -> Fit:
        switches = wiring.switches() if binary else np.arange(len(design))
        as_designed = Fit.of(design.gamma[switches], measured)
        if circuit is None or as_designed.misfit < _AS_DESIGNED * uncertainty:
            return as_designed
        return fit_parasitics(circuit, switches, measured, uncertainty, rng)

    spread = rms(measured - measured.mean())
    limit = _EXPLAINED_SHARE * spread
    wiring = find_wiring(fit_for, design.gamma, measured, uncertainty) if binary else plain
    fit = fit_for(wiring)
    designed = design.gamma[wiring.switches()] if binary else design.gamma
    explained = fit.is_exact(uncertainty) or fit.misfit < limit
    if not explained:
        fit = Fit.of(designed, measured)
    doubt = _DOUBTS * max(uncertainty, fit.misfit * explained) * np.std(fit.measured) / spread
    rescaling = passive_rescaling(fit.measured, doubt)
    gamma = rescaling(fit.measured) if rescaling else fit.measured
    scale = rms(gamma - gamma.mean()) / spread
    states = Constellation(gamma, design.probabilities, design.name, measured=True)
    snr_db = -10 * math.log10(noise_variance * scale**2)
    best = optimal_probabilities(design, snr_db)
    built = BuiltTag(
        gamma=pairs(gamma),
        design_gamma=pairs(designed),
        fitted_gamma=pairs(fit.model) if fit.deviations.size else None,
        distance=rms(gamma - designed),
        unexplained=rms(gamma - fit.model),
        uncertainty=uncertainty * scale,
        parasitics=list(_parasitics(circuit, fit)) if circuit else [],
        pins=None if wiring.pins == plain.pins else list(wiring.pins),
        inverted_switches=_bits(wiring.inverted & ~wiring.dead),
        dead_pins=_bits(wiring.dead),
        snr_db=snr_db,
        design_rate_bits=alphabet_rate_bits(best, snr_db),
        unadapted_rate_bits=alphabet_rate_bits(
            states.with_probabilities(best.probabilities), snr_db
        ),
        rate_bits=alphabet_rate_bits(optimal_probabilities(states, snr_db), snr_db),
    )
    odd = not explained and fit.misfit > _ODD_SHARE * spread
    return Findings(states, built, list(_warnings(built, odd, circuit is not None, rescaling)))


def built_circuit(tag: Tag) -> BuiltCircuit:
    """The model that is fitted to a tag with a circuit."""
    return BuiltBoard(tag) if tag.board else BuiltLadder(tag)


def _parasitics(circuit: BuiltCircuit, fit: Fit) -> Iterator[Parasitic]:
    for unknown, deviation, doubt in zip(
        circuit.unknowns, fit.deviations, fit.uncertainties, strict=False
    ):
        if not unknown.local or abs(deviation) > _SHOWN_UNCERTAINTIES * doubt:
            yield Parasitic(
                name=unknown.name,
                unit=unknown.unit,
                designed=unknown.designed,
                fitted=unknown.designed + deviation * unknown.spread,
                uncertainty=doubt * unknown.spread,
            )


def _bits(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def _warnings(
    built: BuiltTag, odd: bool, has_circuit: bool, rescaling: Rescaling | None
) -> Iterator[str]:
    faults = [
        f"pin {pin} drives switch {switch}"
        for switch, pin in enumerate(built.pins or [])
        if pin != switch
    ]
    faults += [f"switch {switch} is inverted" for switch in built.inverted_switches]
    if faults:
        yield (
            f"The states match the design with the pins in another order or polarity: "
            f"{', '.join(faults)}. The run used the states as they are wired, so its rate holds."
        )
    for pin in built.dead_pins:
        yield (
            f"Pin {pin} does not move Γ, so its switch is stuck or not connected. Compare the "
            f"switch's voltage after `bstag board set 0` and `bstag board set {1 << pin}`."
        )
    if odd:
        unexplained = ", and no parasitics of its circuit explain that" * has_circuit
        yield (
            f"The tag's states lie {built.distance:.2f} rms from their design{unexplained}. The "
            "run used the measured states, so its rate holds, but their scale and with it the SNR "
            "are uncertain. Check that the scenario names this tag."
        )
    if rescaling and rescaling.gain_db > _NOTABLE_DB:
        yield f"Fitted to their design, the measured states were then {rescaling}."
