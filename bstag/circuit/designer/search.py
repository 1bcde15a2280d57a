"""The global search: many starts, then hops from the best, then fewer parts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bstag.circuit.designer.chain import chain_of
from bstag.circuit.designer.climb import Candidate, Climber
from bstag.circuit.designer.layout import Draft

_SPRINT_STEPS, _LATER_STEPS = 200, 150
# No one stride suits every layout, so each sprint draws its own.
_START_STRIDES, _HOP_STRIDES = (0.05, 0.3), (0.03, 0.15)
# Free probabilities hide poor states before they have moved, but equal ones shrink the resistors.
_EVEN_STEPS = (0, 50)
_STARTS_SHARE, _HOPS_SHARE = 0.3, 0.9  # of the evaluations; the rest goes to the finalists
_ELITE, _FINALISTS = 12, 2
_ROUNDS_PER_VARIANT = 4
_HOP_SLOTS, _HOP_SIZE = 3, 0.7  # a hop shakes about one node of a ladder


def explore(
    climber: Climber, draws: list[Callable[[], Draft]], evaluations: int, rng: Generator
) -> list[Candidate]:
    """The best few candidates, best first. ``draws`` has one source of starts for each variant."""

    def rough(draft: Draft, strides: tuple[float, float]) -> Candidate:
        stride = float(np.exp(rng.uniform(*np.log(strides))))
        return climber.sprint(draft, _SPRINT_STEPS, stride, int(rng.choice(_EVEN_STEPS)))

    def within(share: float) -> bool:
        return climber.evaluations < share * evaluations

    # Variants race: every few rounds, the one with the worst record drops out until two remain.
    variants: list[tuple[Callable[[], Draft], list[Candidate]]] = [(draw, []) for draw in draws]
    found: list[Candidate] = []
    while not found or within(_STARTS_SHARE):
        for draw, record in variants:
            record.append(rough(draw(), _START_STRIDES))
            found.append(record[-1])
        if len(variants) > 2 and len(variants[0][1]) % _ROUNDS_PER_VARIANT == 0:
            variants.remove(min(variants, key=lambda variant: best_first(variant[1])[0].rate_bits))

    # The elite shrinks, so that the last hops all start from the best few.
    elite = found
    while within(_HOPS_SHARE):
        left = (_HOPS_SHARE - climber.evaluations / evaluations) / (_HOPS_SHARE - _STARTS_SHARE)
        elite = best_first(elite)[: _FINALISTS + round(left * (_ELITE - _FINALISTS))]
        parent = rng.integers(len(elite))
        child = rough(_hop(elite[parent].draft, rng), _HOP_STRIDES)
        elite[parent] = best_first([elite[parent], child])[0]

    elite = best_first(elite)[:_FINALISTS]
    while True:
        elite = best_first([climber.climb(candidate, _LATER_STEPS) for candidate in elite])
        settled = climber.evaluations
        elite[0] = climber.climb(elite[0], _LATER_STEPS)
        if not within(1) or climber.evaluations - settled < _LATER_STEPS / 10:
            return elite


def prune(climber: Climber, candidate: Candidate, worth_bits: float, steps: int) -> Candidate:
    """Leave out each fixed reactance that adds less than ``worth_bits`` once the rest adapt."""
    needed: set[int] = set()
    while True:
        trials = {
            id(slot): without(candidate, number)
            for number, slot in enumerate(candidate.draft.slots)
            if slot.kind == "X" and not slot.held and id(slot) not in needed
        }
        if not trials:
            return candidate
        rates = {
            key: climber.rate_bits(chain_of(t.draft, climber.bench), t.draft.immittances, t.logits)
            for key, t in trials.items()
        }
        weakest = max(rates, key=lambda key: rates[key])
        trial = climber.climb(trials[weakest], steps)
        if trial.rate_bits > candidate.rate_bits - worth_bits:
            candidate = trial
        else:
            needed.add(weakest)


def without(candidate: Candidate, number: int) -> Candidate:
    """The candidate less one slot."""
    draft = candidate.draft
    slots = draft.slots[:number] + draft.slots[number + 1 :]
    return Candidate(
        Draft(slots, np.delete(draft.immittances, number), draft.end), candidate.logits
    )


def best_first(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.rate_bits)


def _hop(draft: Draft, rng: Generator) -> Draft:
    immittances = draft.immittances.copy()
    first = int(rng.integers(1 - _HOP_SLOTS, len(draft.slots)))
    for number in range(max(first, 0), min(first + _HOP_SLOTS, len(draft.slots))):
        slot, shake = draft.slots[number], rng.normal(0, _HOP_SIZE)
        if slot.kind != "X":
            immittances[number] *= np.exp(shake)
        elif not slot.held:
            immittances[number] += shake * slot.scale
    return replace(draft, immittances=immittances)
