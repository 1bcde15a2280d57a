"""The steady state of a ladder, from scikit-rf's two-ports.

Each section is built once for each position of its switch, and the states are combined as
arrays: a network for each of 256 states would take seconds.
"""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import skrf
from skrf.media import DefinedGammaZ0

from bstag.circuit.ladder import Ladder, Section, Switch
from bstag.circuit.netlist import REFERENCE_OHM
from bstag.typing import ComplexArray, FloatArray

# What stands for an ideal open and short, so that no cascade divides zero by zero.
_OPEN_OHM, _SHORT_OHM = 1e15, 1e-11
_NEPERS_PER_DB = np.log(10) / 20


def ladder_s11(
    ladder: Ladder, frequency_hz: FloatArray, design_hz: float, factors: FloatArray | None = None
) -> ComplexArray:
    """S11 against 50 Ω, with a row for each frequency and a column for each state.

    ``factors[n, k]`` multiplies the value of part n at frequency k, for tolerance studies.
    """
    builder = _Builder(ladder.switch, frequency_hz, design_hz)
    part_factors = repeat(np.ones(1)) if factors is None else iter(factors)
    built = [builder.positions(section, part_factors) for section in ladder.sections]
    states = np.arange(2**ladder.pins)
    s11 = np.full((frequency_hz.size, states.size), 1.0 if ladder.end == "open" else -1.0, complex)
    for section, positions in zip(reversed(ladder.sections), reversed(built), strict=True):
        position = [0] if section.switch is None else states >> section.switch & 1
        s = np.stack([network.s for network in positions], axis=-1)[..., position]
        s11 = s[:, 0, 0] + s[:, 0, 1] * s[:, 1, 0] * s11 / (1 - s[:, 1, 1] * s11)
    return s11


class _Builder:
    def __init__(self, switch: Switch, frequency_hz: FloatArray, design_hz: float) -> None:
        self.switch, self.design_hz = switch, design_hz
        self.omega = 2 * np.pi * frequency_hz
        # Every impedance is worked out here, so the axis only counts the points, in any order.
        self.axis = skrf.Frequency.from_f(1 + np.arange(frequency_hz.size), unit="Hz")
        self.media = DefinedGammaZ0(self.axis, z0=REFERENCE_OHM)
        leakage = 1 / (switch.off_resistance_ohm or _OPEN_OHM)
        self.off_ohm = np.asarray(
            1 / (leakage + 1j * self.omega * switch.off_capacitance_f), complex
        )
        self.on_ohm = np.full_like(self.off_ohm, switch.on_resistance_ohm or _SHORT_OHM)

    def positions(self, section: Section, factors: Iterator[FloatArray]) -> list[skrf.Network]:
        """The section with its pin at 0 and at 1, or alone if it is fixed."""
        if section.place in ("series", "shunt"):
            z = self._impedance(section, next(factors))
            choices = [z]
            if section.switch is not None:
                # The off-state parasitics stay across a closed switch.
                switches = (self.off_ohm, 1 / (1 / self.on_ohm + 1 / self.off_ohm))
                choices = [z * s / (z + s) if section.across else z + s for s in switches]
            return [self._two_port(section.place, choice) for choice in choices]
        if section.parts:
            path = skrf.network.cascade_list([self.positions(p, factors)[0] for p in section.parts])
        else:
            path = self._line(section, next(factors))
        if section.switch is None:
            return [path]
        # In a two-way switch, one throw conducts and the other loads the common node.
        entry = self._two_port("shunt", self.off_ohm) ** self._two_port("series", self.on_ohm)
        return [entry ** entry.flipped(), entry**path ** entry.flipped()]

    def _impedance(self, part: Section, factor: FloatArray) -> ComplexArray:
        value = part.value * factor
        if part.letter == "R":
            return np.asarray(value + _SHORT_OHM + 0j * self.omega)
        reactance = self.omega * value if part.letter == "L" else -1 / (self.omega * value)
        return np.asarray(part.loss_ohm(self.design_hz) + _SHORT_OHM + 1j * reactance)

    def _two_port(self, place: str, z: ComplexArray) -> skrf.Network:
        return self.media.resistor(z) if place == "series" else self.media.shunt_resistor(z)

    def _line(self, line: Section, factor: FloatArray) -> skrf.Network:
        phase = np.radians(line.value * factor) * self.omega / (2 * np.pi * self.design_hz)
        gamma = (line.loss_db or 0) * _NEPERS_PER_DB + 1j * phase
        media = DefinedGammaZ0(self.axis, REFERENCE_OHM, z0=line.impedance_ohm, gamma=gamma)
        return media.line(1, unit="m")
