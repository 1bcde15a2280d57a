"""The topologies. Each is a function that draws one random start for the search.

To add one, write such a function and enter it in ``TOPOLOGIES``. Gradients, real parts, the board,
the schematic and the netlists follow from its slots, and the contract tests check every entry.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from bstag.circuit.designer.layout import Bench, Draft, Slot
from bstag.typing import FloatArray

_LIGHT_M_PER_S = 299_792_458.0
_IDEAL_LEVELS_OHM = (0.01, 1e5)  # beyond these, even ideal parts would have absurd values

_Filled = list[tuple[Slot, float]]


@dataclass(frozen=True)
class Topology:
    """``draw(reactive, resistors, bench, rng)`` gives a start with that many pins of each kind."""

    summary: str
    draw: Callable[[int, int, Bench, Generator], Draft]
    evaluations: int
    """Of the rate, in a search of the default effort."""


def bank(capacitors: int, resistors: int, bench: Bench, rng: Generator) -> Draft:
    """A fixed reactance, a chain of bypassed resistors, and a parallel bank of capacitors."""
    r, x = bench.rail_ohm.real, bench.rail_ohm.imag
    chain = _bypassed("R", r * _weights(resistors, 2.0, rng), capacitors, r)
    if not capacitors:
        return _draft([(Slot("series", "X", r, -x), -x), *chain], "short")
    # X₀ resonates with the half-filled bank; the larger it is, the nearer the bank is to linear.
    reactance = r * rng.uniform(1, 4)
    sizes = _weights(capacitors, 1.0, rng, ratio=rng.uniform(0.6, 1))
    sizes *= 2 / reactance / sizes.sum()
    shunts = [(Slot("shunt", "C", 0.2 / r, pin=pin), size) for pin, size in enumerate(sizes)]
    return _draft([(Slot("series", "X", r, -x), reactance - x), *chain, *shunts], "open")


def series(capacitors: int, resistors: int, bench: Bench, rng: Generator) -> Draft:
    """A fixed reactance, then capacitors and resistors in series, each bypassed by its switch."""
    r, x = bench.rail_ohm.real, bench.rail_ohm.imag
    reactances = -r * _weights(capacitors, rng.uniform(1.5, 4), rng)
    tuning = (Slot("series", "X", r, -x), -x - reactances.sum() * rng.uniform(0.2, 0.6))
    chain = _bypassed("R", r * _weights(resistors, 2.0, rng), capacitors, r)
    return _draft([tuning, *_bypassed("C", reactances, 0, r), *chain], "short")


def ladder(capacitors: int, resistors: int, bench: Bench, rng: Generator) -> Draft:
    """Nodes with one switched part to ground each, and fixed reactances between and beside them.

    Fixed series and shunt reactances can make any lossless two-port, so this holds every chain
    of on/off switches: a switched coil or a switch in series is the same with other fixed values.
    A start is a loaded line, whose loads of ±b/2 lie at random distances.
    """
    level = _level_ohm(bench, rng)
    filled, shunt = _match(bench, level, rng)
    loads = _weights(capacitors, 1.0, rng, ratio=rng.uniform(0.7, 1.4)) * rng.uniform(0.6, 1.5)
    nodes: list[tuple[Literal["R", "C"], float]] = [("C", b) for b in np.clip(loads, 0.1, 4)]
    for _ in range(resistors):
        # A resistor hides what lies behind it, so it belongs near the far end.
        nodes.insert(len(nodes) - int(rng.random() < 0.2), ("R", rng.uniform(0.15, 0.9)))
    for pin, (kind, load) in enumerate(nodes):
        # A line of the angle θ is a π of tan(θ/2), sin θ and tan(θ/2).
        last = pin == len(nodes) - 1
        angle = rng.uniform(-np.pi / 2, np.pi / 2)
        shunt += (np.tan(0.8 * angle) if last else np.tan(angle / 2)) / level
        shunt -= load / 2 / level if kind == "C" else 0
        filled.append((Slot("shunt", "X", 1 / level, offset=shunt), shunt))
        filled.append((Slot("shunt", kind, 1 / level, pin=pin), load / level))
        if not last:
            filled.append((Slot("series", "X", level), level * np.sin(angle)))
        shunt = np.tan(angle / 2) / level
    return _draft(filled, "open")


def rings(shifters: int, resistors: int, bench: Bench, rng: Generator) -> Draft:
    """A match, switched lines and switched resistors, so that Γ = a_k·e^(−2jθ_m).

    A board has on/off switches only, so its phase shifters are loaded lines: two loads of ±b/2 on
    one pin, a quarter wave apart, turn the phase by 2·arctan(b/2) and leave the match.
    """
    parts, level = bench.parts, _level_ohm(bench, rng)
    level = float(f"{level:.2g}") if parts else level
    filled, shunt = _match(bench, level, rng)
    filled.append((Slot("shunt", "X", 1 / level, offset=shunt), shunt))
    if not parts:
        filled = [(replace(slot, held=True), value) for slot, value in filled if value]
    lumped = parts is not None and _LIGHT_M_PER_S / bench.frequency_hz / 4 > parts.longest_line_m
    for pin, angle in enumerate(_weights(shifters, np.pi / 2, rng, ratio=0.5, spread=0.05)):
        if bench.board:
            filled = _with_loaded_line(filled, pin, angle, level)
            continue
        line = Slot("line", "T", 1.0, pin=pin, two_way=True, line_ohm=level)
        end = (replace(line, place="shunt", kind="C", scale=1 / level), np.tan(angle / 2) / level)
        coil = (replace(line, place="series", kind="L", scale=level), level * np.sin(angle))
        filled += [end, coil, end] if lumped else [(line, angle)]
    for pin, size in enumerate(_weights(resistors, rng.uniform(0.3, 1), rng), start=shifters):
        filled.append((Slot("shunt", "R", 1 / level, pin=pin), size / level))
    return _draft(filled, "open")


TOPOLOGIES = {
    "bank": Topology("the paper's capacitor bank behind a resistor chain", bank, 3000),
    "series": Topology("a chain of bypassed capacitors and resistors", series, 3000),
    "ladder": Topology("switched parts to ground between fixed reactances", ladder, 19000),
    "rings": Topology("a switched phase shifter before switched resistors", rings, 2000),
}


def _weights(
    count: int, first: float, rng: Generator, ratio: float = 0.55, spread: float = 0.3
) -> FloatArray:
    """A roughly geometric series."""
    return first * ratio ** np.arange(count) * np.exp(rng.normal(0, spread, count))


def _bypassed(kind: Literal["R", "C"], sizes: FloatArray, first_pin: int, scale: float) -> _Filled:
    numbered = enumerate(sizes, start=first_pin)
    return [(Slot("series", kind, scale, pin=pin), size) for pin, size in numbered]


def _with_loaded_line(filled: _Filled, pin: int, angle: float, level_ohm: float) -> _Filled:
    """The quarter wave is a π. Its first part joins the fixed one that ends ``filled``."""
    load = 2 * np.tan(angle / 2) / level_ohm
    end = 1 / level_ohm - load / 2
    fixed = [(Slot("shunt", "X", 1 / level_ohm, b), b) for b in (filled[-1][1] + end, end)]
    loads = [(Slot("shunt", "C", 1 / level_ohm, pin=pin), load) for _ in range(2)]
    line = (Slot("series", "X", level_ohm), level_ohm)
    return [*filled[:-1], fixed[0], loads[0], line, loads[1], fixed[1]]


def _level_ohm(bench: Bench, rng: Generator) -> float:
    """The impedance at which to switch. A real switch does least harm near √(R_on/ωC_off)."""
    r, parts = bench.rail_ohm.real, bench.parts
    if parts is None:
        return float(np.clip(r, *_IDEAL_LEVELS_OHM))
    best = np.sqrt(parts.on_resistance_ohm / bench.omega / (parts.off_capacitance_f or 1e-30))
    level = float(np.clip(best, 30, 300) * np.exp(rng.normal(0.3, 0.4)))
    return r if 0.5 < level / r < 1.5 else level


def _match(bench: Bench, level_ohm: float, rng: Generator) -> tuple[_Filled, float]:
    """An L match of the antenna to a real level: its slots, and the susceptance that ends it."""
    r, x = bench.rail_ohm.real, bench.rail_ohm.imag
    q = np.sqrt(max(level_ohm / r, r / level_ohm) - 1)
    # The antenna's own reactance can be part of the match.
    q *= np.sign(x) if abs(x) > r else rng.choice([-1, 1])
    if level_ohm >= r:
        return [(Slot("series", "X", r, q * r - x), q * r - x)], q / level_ohm
    reactance = q * level_ohm
    steps = [Slot("series", "X", r, -x), Slot("shunt", "X", 1 / r, q / r)]
    return [(s, s.offset) for s in (*steps, Slot("series", "X", level_ohm, reactance))], 0.0


def _draft(filled: _Filled, end: Literal["open", "short"]) -> Draft:
    slots, immittances = zip(*filled, strict=True)
    return Draft(slots, np.array(immittances, float), end)
