"""The cells of a board. Each takes the rail in at (0, 0), and hands it on to the right.

A switch always lies between two columns, a on the left and b on the right. Beside a shunt part,
a comes from the part and b goes to ground. Across a series part, both come from the rail through
DC blocks. Its bias network hangs below it.
"""

from typing import NamedTuple

from bstag.circuit.board.drawing import RIGHT, Drawing, Pen, Placed, Style, point
from bstag.circuit.board.settings import Board
from bstag.circuit.parts.packages import COURTYARD_MM, SMA, Point, header

TUNING = "tuning"
"""The role of the ladder's own part."""
SUPPLY_NET = "VCC"

_APART_MM = 0.6  # more room between columns than they need, so that they couple less
_WIDEST_TRACK_MM = 1.0


class Cell(NamedTuple):
    """What decides the shape of a section's cell."""

    place: str
    letter: str
    pin: int | None
    last: bool
    """Whether the rail ends open here."""


def pin_net(pin: int) -> str:
    return f"P{pin}"


def copper_style(board: Board) -> Style:
    chip, switch = board.chip, board.switch.footprint
    small = (chip, switch) if board.switch.is_diode else (chip,)
    pitch = 2 * max(part.reach[1] for part in small) + 2 * COURTYARD_MM / 3
    width = min(*chip.pads[0].size, _WIDEST_TRACK_MM)
    return Style(chip, switch, SMA, header(2), point(pitch + _APART_MM, pitch), width)


def feed_cell(board: Board, style: Style) -> Drawing:
    """The antenna's connector, and the balun if there is one."""
    pen, (dx, dy) = Pen(style), style.step
    package = style.jack if board.feed == "sma" else style.terminals
    at = (package.reach[0], -package.pad("1").at[1] * (board.feed != "balun"))
    connector = pen.drawing.place(Placed("J", "antenna", package, at))
    first, second = connector.pin("1"), connector.pin("2")
    x = 2 * package.reach[0] + dx / 2
    if board.balun_h and board.balun_f:
        # A low-pass and a high-pass half. At resonance they drive equal and opposite currents
        # into the antenna's two sides, whatever the load.
        coils = [_chip(style, "L", "balun", henries) for henries in board.balun_h]
        capacitors = [_chip(style, "C", "balun", farads) for farads in board.balun_f]
        halves = ((first, -1, coils[0], capacitors[1]), (second, 1, capacitors[0], coils[1]))
        for pin, sign, series, shunt in halves:
            y = sign * max(abs(pin[1]), dy)
            node = pen.wire(pin, (x, pin[1]), (x, y))
            side = (0, sign)
            pen.ground(pen.chip(shunt, pen.step(node, side), side), side)
            end = pen.chip(series, pen.step(node, RIGHT), RIGHT)
            rail = pen.wire(end, (end[0], 0))
        return _closed(pen, rail, rail[0] + dx / 2)
    if board.feed == "isolated":
        pen.ground(pen.wire(second, (x, second[1])))
    return _closed(pen, first, x + dx / 2)


def end_cell(style: Style) -> Drawing:
    """The short that ends a ladder."""
    pen = Pen(style)
    end = pen.wire((0, 0), (style.step[0] / 2, 0))
    pen.drawing.grounds.append(end)
    return _closed(pen, end, style.step[0], last=True)


def section_cell(cell: Cell, board: Board, style: Style, value: float | None = None) -> Drawing:
    """One part of the ladder, with its switch and that switch's bias."""
    pen, dx = Pen(style), style.step[0]
    part, shunt = _chip(style, cell.letter, TUNING, value), cell.place == "shunt"
    if cell.pin is None:
        rail = pen.wire((0, 0), (dx / 2, 0))
        if shunt:
            pen.ground(pen.chip(part, rail))
        else:
            rail = pen.chip(part, rail, RIGHT)
        return _closed(pen, rail, rail[0] + dx / 2, cell.last)

    pen.drawing.pin = cell.pin
    beside = 0.0 if board.switch.is_diode else style.switch.reach[0] + dx / 2
    span = max(dx, beside, style.chip.span, style.switch.span)
    block = _chip(style, "C", "DC block", board.block_f)
    rail = a = pen.wire((0, 0), (dx / 2 + beside, 0))
    if shunt:
        a = pen.chip(part, a)
        if cell.letter != "C":
            a = pen.chip(block, pen.step(a))
        a = pen.step(a)
    else:
        rail = pen.bridge(part, a, (a[0] + span, 0))
        a, _ = (pen.step(pen.chip(block, pen.step(top))) for top in (a, rail))
    b = point(a[0] + span, a[1])
    draw = _diode if board.switch.is_diode else _analogue
    right = draw(pen, board, a, b, shunt, pin_net(cell.pin))
    return _closed(pen, rail, right + dx / 2, cell.last)


def _diode(pen: Pen, board: Board, a: Point, b: Point, shunt: bool, control: str) -> float:
    """The pin's current comes through a resistor, past a bypass, and through a choke."""
    style = pen.style
    choke = _chip(style, "L", "choke", board.choke_h)
    pen.bridge(Placed("D", "switch", style.switch, a), a, b)
    feed = pen.step(pen.chip(choke, pen.step(a)))
    if shunt:
        pen.ground(b)
    else:
        pen.ground(pen.chip(choke, pen.step(b)))
        feed = pen.step(feed)
    bypass = _chip(style, "C", "bypass", board.block_f)
    pen.ground(pen.chip(bypass, pen.wire(feed, (b[0], feed[1]))))
    pen.drop(control, pen.chip(_chip(style, "R", "bias", board.bias_ohm), feed))
    return b[0]


def _analogue(pen: Pen, board: Board, a: Point, b: Point, shunt: bool, control: str) -> float:
    """A divider holds both terminals at half the supply, so that the RF may swing either way."""
    style, drawing, (dx, dy) = pen.style, pen.drawing, pen.style.step
    bias, divider, pull_down = (
        _chip(style, "R", role, board.bias_ohm) for role in ("bias", "divider", "pull-down")
    )
    pen.bridge(bias, a, b)
    centre = (a[0], a[1] + dy + style.switch.reach[1])
    switch = drawing.place(Placed("U", "switch", style.switch, centre, 180))
    far, near, ground, enable, supply = (switch.pin(number) for number in "12345")
    drawing.wire(a, near)
    middle = drawing.wire(far, (b[0], far[1]))
    pen.wire(b, middle)
    right = pen.step(b, RIGHT)
    if shunt:
        pen.ground(pen.chip(_chip(style, "C", "bypass", board.block_f), right))
        right = pen.step(right, RIGHT)
    below = pen.ground(pen.chip(divider, right))

    top_of_divider = pen.chip(divider, middle)
    y = max(below[1], top_of_divider[1], centre[1] + style.switch.reach[1]) + dy
    rail = drawing.wire(supply, (supply[0], y), (b[0], y))
    drawing.wire(top_of_divider, rail)
    pen.ground(pen.chip(_chip(style, "C", "decoupling", board.block_f), pen.step(rail, RIGHT)))
    pen.drop(SUPPLY_NET, rail)

    left = a[0] - style.switch.reach[0] - dx / 2
    drawing.grounds.append(drawing.wire(ground, (left, ground[1])))
    line = drawing.wire(enable, (enable[0], y))
    pen.ground(pen.chip(pull_down, drawing.wire(line, (left, y))))
    pen.drop(control, line)
    return right[0]


def _chip(style: Style, letter: str, role: str, value: float | None = None) -> Placed:
    return Placed(letter, role, style.chip, (0, 0), value=value)


def _closed(pen: Pen, rail: Point, width: float, last: bool = False) -> Drawing:
    pen.drawing.width = point(width, 0)[0]
    pen.drawing.exit = rail if last else pen.wire(rail, (width, 0))
    return pen.drawing
