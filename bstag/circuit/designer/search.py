"""The global search: many starts, then hops from the best, then fewer parts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bstag.circuit.designer.chain import Chain
from bstag.circuit.designer.climb import Candidate, Climber
from bstag.circuit.designer.layout import Draft

_FIRST_STEPS = 45  # enough to rank a start; as many again follow with free probabilities
_LATER_STEPS = 150
_STARTS_SHARE, _HOPS_SHARE = 0.45, 0.8  # of the evaluations; the rest goes to the finalists
_ELITE = 4
_HOP_SLOTS, _HOP_SIZE = 3, 0.7  # a hop shakes about one node of a ladder


def explore(
    climber: Climber, draws: list[Callable[[], Draft]], evaluations: int, rng: Generator
) -> list[Candidate]:
    """The best few candidates, best first. ``draws`` has one source of starts for each variant."""

    def rough(draft: Draft) -> Candidate:
        # Free probabilities would hide a bad start's poor states before they had been moved.
        even = Candidate(draft, np.zeros(2**draft.pins))
        return climber.climb(climber.climb(even, _FIRST_STEPS, shape=False), _FIRST_STEPS)

    def within(share: float) -> bool:
        return climber.evaluations < share * evaluations

    # Variants race: after each round, the one with the worst record drops out until two remain.
    variants: list[tuple[Callable[[], Draft], list[Candidate]]] = [(draw, []) for draw in draws]
    found: list[Candidate] = []
    while not found or within(_STARTS_SHARE):
        for draw, record in variants:
            record.append(rough(draw()))
            found.append(record[-1])
        if len(variants) > 2 and len(variants[0][1]) > 1:
            variants.remove(min(variants, key=lambda variant: best_first(variant[1])[0].rate_bits))

    elite = best_first(found)[:_ELITE]
    while within(_HOPS_SHARE):
        parent = rng.integers(len(elite))
        child = rough(_hop(elite[parent].draft, rng))
        elite[parent] = best_first([elite[parent], child])[0]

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
            key: climber.rate_bits(Chain(t.draft, climber.bench), t.draft.immittances, t.logits)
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
