"""What to order for each part of a layout."""

from typing import NamedTuple

from bstag.circuit.board.cells import TUNING
from bstag.circuit.board.drawing import Placed
from bstag.circuit.board.layout import Layout
from bstag.circuit.board.settings import Board
from bstag.circuit.ladder import value_text
from bstag.circuit.parts.packages import SMA

_CHIPS = {"R": "resistor", "L": "inductor", "C": "capacitor"}


class Item(NamedTuple):
    """One part. ``number`` is None for a value that its family is not sold in."""

    reference: str
    role: str
    pin: int | None
    package: str
    kind: str
    value: str
    maker: str
    number: str | None


def bill_of(layout: Layout) -> list[Item]:
    """The ladder's parts from the antenna on, then its switches, and then the rest."""
    items = [
        Item(part.reference, part.role, piece.pin, part.package.name, *_ordered(part, layout.board))
        for piece in (*layout.cells, layout.drive.drawing)
        for part in piece.parts
    ]
    return sorted(items, key=lambda item: {TUNING: 0, "switch": 1}.get(item.role, 2))


def _ordered(part: Placed, board: Board) -> tuple[str, str, str, str | None]:
    if part.value is not None:
        family = board.family(part.letter, part.value)
        value = value_text(part.letter, part.value)
        return _CHIPS[part.letter], value, family.maker, family.part_number(part.value)
    if part.role == "switch":
        kind = "PIN diode" if board.switch.is_diode else "analogue switch"
        return f"on/off switch: {kind}", board.switch.name, board.switch.maker, board.switch.number
    if part.role == "isolator":
        # The F version's outputs are low while the host is off.
        return "digital isolator", "ISO7760F", "Texas Instruments", "ISO7760FDWR"
    if part.package == SMA:
        return "SMA jack", "SMA", "Amphenol RF", "132134"
    pins = len(part.package.pads)
    return "header", f"{pins} pins", "Würth Elektronik", f"613{pins:03}11121"
