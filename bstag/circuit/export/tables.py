"""A tag as tables: the tag file, its states, and its parts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bstag.circuit.board.bill import bill_of
from bstag.circuit.ladder import Ladder, Section
from bstag.circuit.tag import Tag
from bstag.files.tables import write_csv
from bstag.files.units import format_quantity

_NAMES = {"R": "resistor", "L": "inductor", "C": "capacitor", "T": "line"}


class States:
    """The exporter of what every tag has."""

    files: Mapping[str, str] = {"tag_file": "tag.toml", "states_file": "states.csv"}

    def applies(self, tag: Tag) -> bool:
        return True

    def write(self, tag: Tag, paths: Mapping[str, Path]) -> None:
        tag.save(paths["tag_file"])
        write_csv(paths["states_file"], state_table(tag))


class Parts:
    """The exporter of the parts list."""

    files: Mapping[str, str] = {"parts_file": "parts.csv"}

    def applies(self, tag: Tag) -> bool:
        return tag.circuit is not None

    def write(self, tag: Tag, paths: Mapping[str, Path]) -> None:
        assert tag.circuit is not None
        columns = parts_list(tag.circuit)
        if tag.layout:
            places = dict(zip(columns["designator"], columns["place"], strict=True))
            items = bill_of(tag.layout)
            columns = {
                "designator": [item.reference for item in items],
                "part": [item.kind for item in items],
                "value": [item.value for item in items],
                "place": [places.get(item.reference, item.role) for item in items],
                "pin": [item.pin for item in items],
                "package": [item.package for item in items],
                "maker": [item.maker for item in items],
                "part_number": [item.number for item in items],
            }
        write_csv(paths["parts_file"], columns)


def state_table(tag: Tag) -> dict[str, list[Any]]:
    """Columns that lead from the levels of the pins to Γ and its probability."""
    constellation, states = tag.constellation(), np.arange(tag.state_count)
    columns = {
        "state": states,
        **{f"pin{pin}": states >> pin & 1 for pin in reversed(range(tag.switches))},
        "gamma_re": constellation.gamma.real,
        "gamma_im": constellation.gamma.imag,
        "probability": constellation.probabilities,
    }
    return {name: column.tolist() for name, column in columns.items()}


def parts_list(ladder: Ladder) -> dict[str, list[Any]]:
    """Columns with one row for each part, from the antenna on, and then for each switch."""
    labels, switch_labels = iter(ladder.labels()), iter(ladder.switch_labels())
    parts: list[tuple[Any, ...]] = []
    switches: list[tuple[Any, ...]] = []
    on = format_quantity(ladder.switch.on_resistance_ohm, "Ω")
    off = format_quantity(ladder.switch.off_capacitance_f, "F")
    for section in ladder.sections:
        members = [(next(labels), part) for part in section.parts or (section,)]
        for label, part in members:
            row = (label, _NAMES[part.letter], part.value_text, _loss(part), part.place)
            parts.append((*row, section.switch))
        names = " ".join(label for label, _ in members)
        if section.two_way:
            places = [("two-way switch", f"{side} {names}") for side in ("before", "after")]
        else:
            wiring = "across" if section.across else "in line with"
            places = [] if section.switch is None else [("on/off switch", f"{wiring} {names}")]
        for kind, place in places:
            label = next(switch_labels)
            switches.append((label, kind, f"{on} on, {off} off", "", place, section.switch))
    header = ("designator", "part", "value", "loss", "place", "pin")
    return dict(zip(header, map(list, zip(*parts, *switches, strict=True)), strict=True))


def _loss(part: Section) -> str:
    if part.q:
        return f"Q {part.q:g}"
    if part.esr_ohm:
        return f"ESR {format_quantity(part.esr_ohm, 'Ω', 3)}"
    return f"{part.loss_db:.3g} dB" if part.loss_db else ""
