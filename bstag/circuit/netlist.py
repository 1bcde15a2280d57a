"""A tag as nodes and elements: what its state equations and its SPICE netlist are made from."""

import math
from dataclasses import dataclass
from typing import Literal

from bstag.circuit.antenna import Resonator
from bstag.circuit.ladder import Ladder, Section

GROUND, SOURCE, TERMINAL = 0, 1, 2
"""The induced voltage drives SOURCE. The antenna lies between SOURCE and TERMINAL, and its other
side is GROUND unless it floats."""

REFERENCE_OHM = 50.0
"""Of the S-parameters in which a load's sections are cascaded."""

IDLE_PATH_OHM = 50.0
"""Two-way switches are absorptive: they end the path that is out of use in this resistance."""


@dataclass(frozen=True)
class Element:
    """An ideal element between two nodes. The value of a switch (S) is its resistance when closed,
    and that of a line (T), whose ends both refer to ground, is its impedance. A circuit's first
    element is the induced voltage (V)."""

    letter: Literal["V", "R", "L", "C", "S", "T"]
    name: str
    nodes: tuple[int, int]
    value: float
    delay_s: float = 0.0
    pin: int = 0
    closed_at: int = 1
    spread: float = 0.0
    """On a board: the tolerance, as a fraction of the value."""
    nets: tuple[str, str] = ("", "")
    """On a board: the nets that the nodes lie on."""


def elements_of(ladder: Ladder, antenna: Resonator, design_hz: float) -> list[Element]:
    """The antenna and its load, with every parasitic as an element of its own."""
    netlist = _Netlist(ladder, design_hz, antenna_elements(antenna))
    node = TERMINAL
    for section in ladder.sections:
        node = netlist.add_section(section, node)
    if ladder.end == "short":
        netlist.add("R", "end", node, GROUND, 0.0)
    return netlist.elements


def antenna_elements(
    antenna: Resonator, after: int = TERMINAL, other_side: int = GROUND
) -> list[Element]:
    """The induced voltage and the antenna, whose inner nodes follow ``after``."""
    values = (antenna.resistance_ohm, antenna.inductance_h, antenna.capacitance_f)
    letters: tuple[Literal["R", "L", "C"], ...] = ("R", "L", "C")
    parts = [(letter, value) for letter, value in zip(letters, values, strict=True) if value]
    elements, a = [Element("V", "Vinduced", (SOURCE, other_side), 1.0)], SOURCE
    for index, (letter, value) in enumerate(parts, start=1):
        b = TERMINAL if antenna.parallel or index == len(parts) else after + index
        elements.append(Element(letter, f"{letter}ant", (a, b), value))
        a = SOURCE if antenna.parallel else b
    return elements


def last_node(elements: list[Element]) -> int:
    return max(max(element.nodes) for element in elements)


class _Netlist:
    def __init__(self, ladder: Ladder, design_hz: float, antenna: list[Element]) -> None:
        self.elements = antenna
        self.switch, self.design_hz = ladder.switch, design_hz
        self.labels, self.switch_labels = iter(ladder.labels()), iter(ladder.switch_labels())
        self.last_node = last_node(antenna)

    def node(self) -> int:
        self.last_node += 1
        return self.last_node

    def add(self, letter: str, name: str, a: int, b: int, value: float, **more: float) -> None:
        self.elements.append(Element(letter, letter + name, (a, b), value, **more))  # type: ignore[arg-type]

    def add_section(self, section: Section, start: int) -> int:
        """Add a section that begins at a node, and return the node at which the next begins."""
        if section.two_way:
            return self._add_two_way(section, start)
        if section.place in ("line", "group"):
            return self._add_path(section, start)
        label = next(self.labels)
        far = self.node() if section.place == "series" else GROUND
        end = far
        if section.switch is not None:
            end = far if section.across else self.node()
            nodes = (start if section.across else end, far)
            name = next(self.switch_labels)
            self.add("S", name[1:], *nodes, self.switch.on_resistance_ohm, pin=section.switch)
            self._add_off_state(name, *nodes)
        near = start
        if loss_ohm := section.loss_ohm(self.design_hz):
            near = self.node()
            self.add("R", f"esr_{label}", start, near, loss_ohm)
        self.add(section.letter, label[1:], near, end, section.value)
        return far or start

    def _add_off_state(self, name: str, a: int, b: int) -> None:
        if self.switch.off_capacitance_f:
            self.add("C", f"off_{name}", a, b, self.switch.off_capacitance_f)
        if self.switch.off_resistance_ohm:
            self.add("R", f"off_{name}", a, b, self.switch.off_resistance_ohm)

    def _add_two_way(self, section: Section, start: int) -> int:
        assert section.switch is not None
        entry, direct, end = self.node(), self.node(), self.node()
        leave = self._add_path(section, entry)
        pin, on_ohm = section.switch, self.switch.on_resistance_ohm
        for common, throw in ((start, entry), (end, leave)):
            name = next(self.switch_labels)
            self.add("S", f"in_{name}", common, throw, on_ohm, pin=pin)
            self.add("S", f"by_{name}", common, direct, on_ohm, pin=pin, closed_at=0)
            self.add("S", f"idle_{name}", throw, GROUND, IDLE_PATH_OHM, pin=pin, closed_at=0)
            self._add_off_state(name, common, GROUND)
        return end

    def _add_path(self, section: Section, start: int) -> int:
        if section.parts:
            for part in section.parts:
                start = self.add_section(part, start)
            return start
        assert section.impedance_ohm is not None
        number, z0 = next(self.labels)[1:], section.impedance_ohm
        if section.loss_db:
            # A loss that does not depend on frequency is a matched T pad before an ideal line.
            nepers, middle, end = section.loss_db * math.log(10) / 20, self.node(), self.node()
            self.add("R", f"pad{number}a", start, middle, z0 * math.tanh(nepers / 2))
            self.add("R", f"pad{number}b", middle, GROUND, z0 / math.sinh(nepers))
            self.add("R", f"pad{number}c", middle, end, z0 * math.tanh(nepers / 2))
            start = end
        end = self.node()
        self.add("T", number, start, end, z0, delay_s=section.value / 360 / self.design_hz)
        return end
