"""The files from which a tag is built: parts list, state table and netlists."""

from pathlib import Path
from typing import Any

import numpy as np

from bstag.circuit.ladder import Ladder, Section
from bstag.circuit.spice import states_netlist, transient_netlist
from bstag.circuit.tag import Tag
from bstag.files.atomic import write_text
from bstag.files.tables import write_csv
from bstag.files.units import format_quantity

FILES = {
    "tag_file": "tag.toml",
    "states_file": "states.csv",
    "parts_file": "parts.csv",
    "netlist_file": "tag.cir",
    "transient_netlist_file": "transient.cir",
}

_NAMES = {"R": "resistor", "L": "inductor", "C": "capacitor", "T": "line"}
_SYMBOL_CYCLES = (20, 300)  # in a transient netlist: long enough to see, short enough to run


def export_tag(tag: Tag, folder: str | Path) -> dict[str, Path]:
    """Write the tag file, the state table and, of a circuit, the parts list and the netlists."""
    paths = {key: Path(folder) / name for key, name in FILES.items()}
    tag.save(paths["tag_file"])
    write_csv(paths["states_file"], state_table(tag))
    if tag.circuit is None:
        return {key: paths[key] for key in ("tag_file", "states_file")}
    write_csv(paths["parts_file"], parts_list(tag.circuit))
    write_text(paths["netlist_file"], states_netlist(tag))
    write_text(paths["transient_netlist_file"], transient_netlist(tag, *demonstration(tag)))
    return paths


def demonstration(tag: Tag) -> tuple[list[int], float]:
    """The states detuned, tuned, detuned, and a symbol time over which they settle.

    The tuned state draws the most current. The detuned one has the largest reactance.
    """
    gamma = tag.constellation().gamma
    tuned, detuned = int(gamma.real.argmin()), int(np.abs(gamma.imag).argmax())
    if abs(gamma[detuned] - gamma[tuned]) < 0.1:
        detuned = int(np.abs(gamma - gamma[tuned]).argmax())
    cycles = np.clip(np.ceil(1.5 * tag.settling_time_s() * tag.frequency_hz), *_SYMBOL_CYCLES)
    return [detuned, tuned, detuned], float(cycles / tag.frequency_hz)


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
    labels = iter(ladder.labels())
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
            label = f"S{len(switches) + 1}"
            switches.append((label, kind, f"{on} on, {off} off", "", place, section.switch))
    header = ("designator", "part", "value", "loss", "place", "pin")
    return dict(zip(header, map(list, zip(*parts, *switches, strict=True)), strict=True))


def _loss(part: Section) -> str:
    if part.q:
        return f"Q {part.q:g}"
    if part.esr_ohm:
        return f"ESR {format_quantity(part.esr_ohm, 'Ω', 3)}"
    return f"{part.loss_db:.3g} dB" if part.loss_db else ""
