"""The circuit that a drawing makes: every part with its parasitics, and every piece of copper.

Nodes are the drawing's points. The drive's nets are at RF ground, since a bypass or a large
resistor parts them from the rail. Coupling between neighbours is left out.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import count

from bstag.circuit.board.copper import Copper, line_as_pi
from bstag.circuit.board.drawing import Drawing, Placed
from bstag.circuit.board.settings import Board
from bstag.circuit.netlist import GROUND, TERMINAL, Element
from bstag.circuit.parts.figures import on_curve
from bstag.circuit.parts.packages import Point

# Assumed: the jack from its mating plane to the board, and what the pins of a connector add.
JACK_DELAY_S, CONNECTOR_F = 45e-12, 0.3e-12
_JACK_OHM = 50.0

Port = tuple[int, int]


@dataclass
class Block:
    """The elements of one cell."""

    elements: list[Element] = field(default_factory=list)
    ports: list[Port] = field(default_factory=list)
    """Towards the antenna, away from it, and any in place of a part."""
    pin: int | None = None
    grounded: set[int] = field(default_factory=set)
    """The nodes of the drive's nets."""


class Extractor:
    """Numbers the nodes of the cells that it is given, from ``TERMINAL`` at the antenna on."""

    def __init__(self, board: Board, copper: Copper, nets: dict[Point, str]) -> None:
        self.board, self.copper, self.nets = board, copper, nets
        self.omega = 2 * math.pi * copper.frequency_hz
        self.nodes: dict[Hashable, int] = {}
        self.names = {GROUND: ""}
        self.driven: dict[str, int] = {}
        self.pieces = count(1)

    def block(self, cell: Drawing, open_role: str | None = None) -> Block:
        """A part in the role ``open_role`` keeps its parasitics, and becomes a third port."""
        self.current = block = Block(pin=cell.pin)
        self.open_role = open_role
        self.to_ground: dict[int, complex] = defaultdict(complex)
        first = cell.parts[0] if cell.parts else None
        for net, _ in cell.drops:
            if net not in self.driven:
                self.driven[net] = self._fresh(net)
        if first and first.letter == "J":
            block.ports.append(self._connector(first))
        else:
            block.ports.append((self._node(cell.entry), GROUND))
        block.ports.append((self._node(cell.exit), GROUND))
        for track in cell.tracks:
            if self.nets[track.start] not in self.driven:
                z, y = self.copper.track(track.width, math.dist(track.start, track.end))
                self._line("track", self._node(track.start), self._node(track.end), z, y)
        for at in cell.grounds:
            self._line("via", self._node(at), GROUND, self.copper.via(), 0)
        for part in cell.parts:
            if part.letter != "J":
                self._part(part, cell)
        for node, y in self.to_ground.items():
            if node != GROUND and node not in self.driven.values():
                number = next(self.pieces)
                self._add("C", f"copper{number}", node, GROUND, y.imag / self.omega)
                self._add("R", f"dielectric{number}", node, GROUND, y.real > 0 and 1 / y.real)
        block.grounded = set(self.driven.values())
        return block

    def ties(self) -> list[Element]:
        """What holds the drive's nets at RF ground."""
        return [
            Element("R", f"Rdrive_{net}", (node, GROUND), 0.0, nets=(net, ""))
            for net, node in self.driven.items()
        ]

    def _fresh(self, net: str) -> int:
        self.names[node := TERMINAL - 1 + len(self.names)] = net
        return node

    def _node(self, at: Point) -> int:
        if (net := self.nets[at]) in self.driven:
            return self.driven[net]
        if at not in self.nodes:
            self.nodes[at] = self._fresh(net)
        return self.nodes[at]

    def _add(self, letter: str, name: str, a: int, b: int, value: float, **more: float) -> None:
        if value:
            nets = (self.names[a], self.names[b])
            element = Element(letter, letter + name, (a, b), value, nets=nets, **more)  # type: ignore[arg-type]
            self.current.elements.append(element)

    def _after(self, letter: str, name: str, start: int, value: float) -> int:
        """Add a parasitic in series, if there is one, and return the node that follows it."""
        if not value:
            return start
        self._add(letter, name, start, end := self._fresh(self.names[start]), value)
        return end

    def _line(self, kind: str, a: int, b: int, z: complex, y: complex) -> None:
        name = f"{kind}{next(self.pieces)}"
        self._add("L", name, self._after("R", name, a, z.real), b, z.imag / self.omega)
        self.to_ground[a] += y
        self.to_ground[b] += y

    def _connector(self, part: Placed) -> Port:
        first, second = part.pin("1"), part.pin("2")
        if self.board.feed != "sma":
            port = self._node(first), self._node(second)
            self._add("C", f"pins_{part.reference}", *port, CONNECTOR_F)
            return port
        outer, inner = self._fresh(self.nets[first]), self._node(first)
        self._line("jack", outer, inner, *line_as_pi(_JACK_OHM, 1j * self.omega * JACK_DELAY_S))
        self.to_ground[inner] += 1j * self.omega * CONNECTOR_F
        return outer, GROUND

    def _part(self, part: Placed, cell: Drawing) -> None:
        for pad, at in part.pads():
            widths = [track.width for track in cell.tracks if at in (track.start, track.end)]
            if widths:
                self.to_ground[self._node(at)] += self.copper.pad(*pad.size, max(widths))
        a, b = self._node(part.pin("1")), self._node(part.pin("2"))
        if part.role == "switch":
            self._switch(part, a, b, cell.pin or 0)
        else:
            self._chip(part, a, b)

    def _switch(self, part: Placed, a: int, b: int, pin: int) -> None:
        switch, name = self.board.switch, f"_{part.reference}"
        a = self._after("L", f"lead{name}", a, switch.inductance_h)
        spread = switch.tolerance
        self._add("S", name, a, b, switch.on_resistance_ohm, pin=pin, spread=spread)
        self._add("C", f"off{name}", a, b, switch.off_capacitance_f, spread=spread)
        off_ohm = on_curve(switch.off_resistance_ohm, self.copper.frequency_hz)
        self._add("R", f"off{name}", a, b, off_ohm)
        for number, node in enumerate((a, b) if switch.ground_capacitance_f else (), start=1):
            substrate = GROUND if switch.is_diode else self._node(part.pin("3"))
            farads = switch.ground_capacitance_f
            self._add("C", f"pin{number}{name}", node, substrate, farads, spread=spread)

    def _chip(self, part: Placed, a: int, b: int) -> None:
        assert part.value is not None
        value, name = part.value, f"_{part.reference}"
        family = self.board.family(part.letter, value)
        a = self._after("L", f"esl{name}", a, family.series_inductance_h)
        a = self._after("R", f"esr{name}", a, family.esr_ohm)
        self._add("C", f"par{name}", a, b, family.parallel_capacitance_f)
        if part.role == self.open_role:
            self.current.ports.append((a, b))
            return
        if family.q:
            reactance = self.omega * value if part.letter == "L" else 1 / (self.omega * value)
            q = on_curve(family.q, self.copper.frequency_hz)
            a = self._after("R", f"q{name}", a, reactance / q)
        self._add(part.letter, part.reference[1:], a, b, value, spread=family.spread(value))
