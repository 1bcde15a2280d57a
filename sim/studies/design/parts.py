"""What a result says about a tag's parts: how real they are, and what a board asks of its user."""

from typing import Literal

from pydantic import BaseModel

from bstag.circuit.board.bill import bill_of
from bstag.circuit.board.planning import balun_rejection_db
from bstag.circuit.ladder import Switch
from bstag.circuit.tag import Tag

_POOR_BALUN_DB = 20.0
_PORT_A = 0.1  # what the pins of one port may be asked for together

IDEAL_PARTS = (
    "the parts and switches are ideal, without loss or parasitics, so no built tag reaches this "
    "rate; add --pcb for parts that can be ordered, or --real for typical losses"
)

PartsModel = Literal["ideal", "lossy", "board"]


class BoardFacts(BaseModel):
    """A laid-out board in brief. The tag holds all of it."""

    switch: str
    feed: str
    balun_rejection_db: float | None = None
    has_isolator: bool
    size_mm: tuple[float, float]
    parts: int
    switching_time_s: float
    max_symbol_rate_hz: float
    """What the switch can follow, whether or not the circuit settles."""


def parts_model(tag: Tag) -> PartsModel | None:
    """How near a circuit's parts are to those that can be had; None without a circuit."""
    if (circuit := tag.circuit) is None or tag.board:
        return "board" if circuit else None
    lossy = any(part.q or part.esr_ohm or part.loss_db for part in circuit.parts())
    return "lossy" if lossy or circuit.switch != Switch() else "ideal"


def board_facts(tag: Tag) -> BoardFacts | None:
    if (layout := tag.layout) is None:
        return None
    return BoardFacts(
        switch=layout.board.switch.name,
        feed=layout.board.feed,
        balun_rejection_db=balun_rejection_db(layout.board, tag.frequency_hz),
        has_isolator=layout.board.has_isolator,
        size_mm=layout.size_mm,
        parts=len(layout.parts),
        switching_time_s=layout.board.switching_time_s,
        max_symbol_rate_hz=layout.board.max_symbol_rate_hz,
    )


def board_warnings(tag: Tag) -> list[str]:
    if (layout := tag.layout) is None:
        return []
    warnings = []
    if unsold := [
        f"{item.reference} ({item.value})" for item in bill_of(layout) if not item.number
    ]:
        warnings.append(
            f"the board's families of chips are not sold as {', '.join(unsold)}, so the parts "
            "list has no number there; choose a value of their series"
        )
    rejection_db = balun_rejection_db(layout.board, tag.frequency_hz)
    if rejection_db is not None and rejection_db < _POOR_BALUN_DB:
        warnings.append(
            f"the balun rejects the common mode by only {rejection_db:.0f} dB, so the board and "
            "its wires will act as part of the antenna; prefer an unbalanced antenna"
        )
    if (total_a := layout.board.diode_a * layout.ladder.switch_count["on_off"]) > _PORT_A:
        warnings.append(
            f"the diodes draw up to {1e3 * total_a:.0f} mA together; check that the port of your "
            "board may give that much, or use fewer switches"
        )
    return warnings
