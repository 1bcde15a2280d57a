"""From free values to those of an E series.

Rounding every part at once adds up their errors. Here the parts are fixed one at a time, the most
critical first, and those still free make up for each. A search among neighbouring values follows.
"""

from dataclasses import replace
from itertools import combinations, product

import numpy as np

from bstag.circuit.designer.chain import Chain, chain_of
from bstag.circuit.designer.climb import Candidate, Climber
from bstag.circuit.designer.search import best_first, without
from bstag.typing import FloatArray

_LEAST_GAIN_BITS = 1e-5
_MAX_SWEEPS = 20


def within_limits(climber: Climber, candidate: Candidate, steps: int) -> Candidate:
    """Settle which reactances are coils, and drop or enlarge those too slight to buy."""
    for number in reversed(range(len(candidate.draft.slots))):
        draft = candidate.draft
        slot, immittance = draft.slots[number], draft.immittances[number]
        if slot.kind == "X":
            slot = replace(slot, kind=slot.letter(immittance))  # type: ignore[arg-type]
            slots = (*draft.slots[:number], slot, *draft.slots[number + 1 :])
            candidate = Candidate(replace(draft, slots=slots), candidate.logits)
            if abs(immittance) < np.abs(climber.range_of(slot)).min() / 2:
                candidate = without(candidate, number)
    return climber.climb(candidate, steps)


def rounded(climber: Climber, candidate: Candidate, steps: int) -> Candidate:
    """Every part at its nearest value, with the probabilities fitted again."""
    for number, choices in _choices(climber, candidate).items():
        candidate = _held(candidate, number, _neighbours(candidate, number, choices)[0])
    return climber.climb(candidate, steps)


def searched(climber: Climber, candidate: Candidate, steps: int) -> Candidate:
    """The discrete search that the module describes."""
    choices, chain = _choices(climber, candidate), chain_of(candidate.draft, climber.bench)

    def risk(number: int) -> float:
        trials = (
            _held(candidate, number, w) for w in _neighbours(candidate, number, choices[number])
        )
        return -min(climber.rate_bits(chain, t.draft.immittances, t.logits) for t in trials)

    free = list(choices)
    while free:
        number = max(free, key=risk)
        free.remove(number)
        trials = [
            _held(candidate, number, w) for w in _neighbours(candidate, number, choices[number])
        ]
        candidate = best_first([climber.climb(trial, steps) for trial in trials])[0]

    for _ in range(_MAX_SWEEPS):
        before, chain = candidate, chain_of(candidate.draft, climber.bench)
        candidate = climber.climb(_step_around(climber, chain, candidate, choices), steps)
        if candidate.rate_bits < before.rate_bits + 10 * _LEAST_GAIN_BITS:
            # On a board, a step may have led into a family of parts with more loss.
            return best_first([candidate, before])[0]
    return candidate


def released(candidate: Candidate) -> Candidate:
    """The same values, free to move again."""
    slots = tuple(replace(slot, held=False) for slot in candidate.draft.slots)
    return Candidate(replace(candidate.draft, slots=slots), candidate.logits)


def _step_around(
    climber: Climber, chain: Chain, candidate: Candidate, choices: dict[int, FloatArray]
) -> Candidate:
    """Try a step up or down for each part, and for each pair of parts near to each other."""
    current, best_bits = candidate.draft.immittances, candidate.rate_bits
    pairs = [pair for pair in combinations(choices, 2) if pair[1] - pair[0] <= 3]
    for numbers in [*combinations(choices, 1), *pairs]:
        for moves in product((-1, 1), repeat=len(numbers)):
            trial = current.copy()
            for number, move in zip(numbers, moves, strict=True):
                here = np.abs(choices[number] - current[number]).argmin()
                trial[number] = choices[number].take(here + move, mode="clip")
            rate_bits = climber.rate_bits(chain, trial, candidate.logits)
            if rate_bits > best_bits + _LEAST_GAIN_BITS:
                current, best_bits = trial, rate_bits
    return candidate.with_immittances(current)


def _choices(climber: Climber, candidate: Candidate) -> dict[int, FloatArray]:
    """The immittances that can be bought for each slot. A line is cut to length."""
    values, omega = climber.bench.values, climber.bench.omega
    return {
        number: slot.immittance(slot.kind, values[slot.kind], omega)
        for number, slot in enumerate(candidate.draft.slots)
        if slot.kind != "T"
    }


def _neighbours(candidate: Candidate, number: int, choices: FloatArray) -> FloatArray:
    return choices[np.argsort(np.abs(choices - candidate.draft.immittances[number]))[:2]]


def _held(candidate: Candidate, number: int, immittance: float) -> Candidate:
    draft = candidate.draft
    slots, immittances = list(draft.slots), draft.immittances.copy()
    slots[number], immittances[number] = replace(slots[number], held=True), immittance
    return Candidate(replace(draft, slots=tuple(slots), immittances=immittances), candidate.logits)
