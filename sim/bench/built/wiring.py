"""Which pin drives which switch, as far as the measured states tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.linalg import hadamard

from bstag.typing import ComplexArray, IntArray
from sim.bench.built.fit import Fit, floor, rms

_TERMS = 40  # of the design's Walsh series: they hold nearly all of a ladder's power
_RECHECKED = 64
_AT_ONCE = 2**12
_CANDIDATES, _SEARCHES = 2, 3
_CHANCE = 1e-3  # that of blaming a right wiring
_CLEARLY_CHEAPER = 30.0  # in −2·ln of the posterior
_DEAD_NOISES, _LIVE_NOISES = 2.0, 6.0  # a pin's effect, in that of the noise alone


@dataclass(frozen=True)
class Wiring:
    """``pins[k]`` drives switch k, the wrong way round if bit k of ``inverted`` is set.

    The switches of the pins in the mask ``dead`` stay as they are with those pins low.

    >>> Wiring((1, 0), inverted=0b10).switches()
    array([2, 0, 3, 1])
    """

    pins: tuple[int, ...]
    inverted: int = 0
    dead: int = 0

    def switches(self) -> IntArray:
        """The design's state for each number on the pins."""
        numbers = np.arange(2 ** len(self.pins)) & ~self.dead
        moved = sum((numbers >> pin & 1) << switch for switch, pin in enumerate(self.pins))
        return np.asarray(moved ^ self.inverted)


def find_wiring(
    fit_for: Callable[[Wiring], Fit],
    design: ComplexArray,
    measured: ComplexArray,
    uncertainty: float,
) -> Wiring:
    """The design's wiring, unless another one explains what that cannot.

    ``fit_for`` gives the best model of the measured states under a wiring.
    """
    plain = Wiring(tuple(range(design.size.bit_length() - 1)))

    def cost(wiring: Wiring) -> float:
        return fit_for(wiring).cost(uncertainty)

    if fit_for(plain).is_convincing(uncertainty):
        return plain
    if dead := _dead_pins(design, measured, uncertainty):
        stuck = min((Wiring(plain.pins, closed, dead) for closed in (0, dead)), key=cost)
        return min(plain, stuck, key=cost)
    best, model = plain, design
    # Parasitics can hide the right wiring, so each search starts from the circuit last fitted.
    for search in range(_SEARCHES):
        last, best = best, min(best, *_likely_wirings(model, measured), key=cost)
        fit = fit_for(best)
        if fit.is_convincing(uncertainty) or not fit.deviations.size or (search and best == last):
            break
        model = fit.model[np.argsort(best.switches())]
    # With few states, one of so many wirings may come closer by chance.
    wirings = math.factorial(len(plain.pins)) * design.size
    ratio = min(0.5, (_CHANCE / wirings) ** (1 / max(2 * design.size - 4, 1)))
    closer = max(fit.misfit, uncertainty) < ratio * fit_for(plain).misfit
    likelier = fit.is_convincing(uncertainty) and cost(best) < cost(plain) - _CLEARLY_CHEAPER
    return best if closer or likelier else plain


def _likely_wirings(model: ComplexArray, measured: ComplexArray) -> list[Wiring]:
    """Of all orders and polarities, those whose states correlate best with the measured ones.

    In the Walsh domain an order of the pins only renames the terms, and a polarity changes their
    signs. So ten million wirings of eight switches take one matrix product.
    """
    size, pins = model.size, model.size.bit_length() - 1
    model, measured = model - model.mean(), measured - measured.mean()
    signs = hadamard(size).astype(np.float32)
    designed, seen = signs @ model, (signs @ measured).astype(np.complex64)
    terms = np.argsort(-np.abs(designed))[:_TERMS]
    weights = (designed[terms, np.newaxis].conj() * signs[terms]).astype(np.complex64)
    orders = np.array(list(permutations(range(pins))))
    renamed = 2**orders @ (terms >> np.arange(pins)[:, np.newaxis] & 1)
    best, polarity = np.empty(len(orders)), np.empty(len(orders), int)
    for start in range(0, len(orders), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        match = np.abs(seen[renamed[part]] @ weights)
        best[part], polarity[part] = match.max(axis=1), match.argmax(axis=1)
    found = [
        Wiring(tuple(orders[n].tolist()), int(polarity[n])) for n in np.argsort(-best)[:_RECHECKED]
    ]
    # A symmetric constellation fits several wirings equally well; the simplest comes first.
    scale = np.linalg.norm(model) * np.linalg.norm(measured)

    def rank(wiring: Wiring) -> tuple[float, int]:
        changes = sum(pin != switch for switch, pin in enumerate(wiring.pins))
        match = abs(np.vdot(model[wiring.switches()], measured)) / scale
        return -round(float(match), 6), changes + wiring.inverted.bit_count()

    return sorted(found, key=rank)[:_CANDIDATES]


def _dead_pins(design: ComplexArray, measured: ComplexArray, uncertainty: float) -> int:
    """The mask of the pins that move Γ no more than noise does, and should."""
    numbers, noise, mask = np.arange(design.size), 2**0.5 * floor(uncertainty), 0
    for pin in range(design.size.bit_length() - 1):
        should, does = (rms(gamma - gamma[numbers ^ 1 << pin]) for gamma in (design, measured))
        mask |= (does < _DEAD_NOISES * noise and should > _LIVE_NOISES * noise) << pin
    return mask
