"""A board in a report: how to wire it, what to order, and on which figures its model rests."""

from bstag.circuit.board.extraction import CONNECTOR_F, JACK_DELAY_S
from bstag.circuit.board.layout import Layout
from bstag.circuit.board.planning import balun_rejection_db
from bstag.circuit.board.settings import Board
from bstag.circuit.export.kicad.project import order_list
from bstag.circuit.export.kicad.sheet import cell_schematics
from bstag.circuit.parts.figures import on_curve
from bstag.circuit.tag import Tag
from bstag.files.units import format_quantity
from sim.report.design.copper import draw_board, draw_cells
from sim.report.kit.page import Block, Figure, Mark, Table
from sim.report.kit.wording import listing

_FEEDS = {
    "sma": "J1 is an SMA jack for an unbalanced antenna.",
    "balun": "J1 takes the two sides of a balanced antenna, through a lattice balun.",
    "isolated": "J1 takes the two sides of a balanced antenna, and the board floats with it.",
}


def board_blocks(tag: Tag) -> list[Block]:
    """Nothing for a tag without a board."""
    if (layout := tag.layout) is None:
        return []
    (width, height), order = layout.size_mm, order_list(layout)
    places = {
        "designator": [part.reference for part in layout.parts],
        "x_mm": [part.at[0] for part in layout.parts],
        "y_mm": [part.at[1] for part in layout.parts],
    }
    caption = (
        f"The board from above, {width:.1f} × {height:.1f} mm. The top copper is orange, and the "
        "ground plane and the tracks on the bottom are blue. The KiCad project is in kicad/."
    )
    rows = [
        [_ranges(names.split(",")), *(str(cell or "none") for cell in cells)]
        for names, *cells in zip(*order.values(), strict=True)
    ]
    return [
        Figure("board", caption, draw_board(layout, tag.name), {"Parts": places}),
        _wiring(layout, tag.frequency_hz),
        _bias(layout),
        Table([*list(order)[:3], "Package", "Maker", "Part number"], rows, "The parts to order."),
        _switch_figures(layout.board, tag.frequency_hz),
    ]


def board_assumptions(board: Board) -> list[str]:
    stack = board.stack_up
    sourced = [f"{chip.maker} {chip.summary}: {chip.source}" for chip in board.chips if chip.source]
    items = [
        f"The stack-up is {stack.name}: {1e3 * stack.thickness_m:g} mm of dielectric with a "
        f"permittivity of {stack.permittivity:g} and a loss tangent of {stack.loss_tangent:g}, and "
        f"{1e6 * stack.copper_m:g} µm of copper ({stack.source or 'assumed'}). Tracks and pads are "
        "scikit-rf's microstrip, and each via is an inductance. Coupling between neighbours, "
        "radiation, solder mask and the wires to the pins are not modelled.",
        "The chips' losses and parasitics are those in the tag file, and are assumed"
        + (f", except for {listing(sourced)}" if sourced else "")
        + ". Their numbers follow the makers' schemes, and were not checked against any stock.",
        f"Γ refers to J1. Its pins are assumed to add {format_quantity(CONNECTOR_F, 'F')}"
        + f", and {format_quantity(JACK_DELAY_S, 's')} of line from its mating plane"
        * (board.feed == "sma")
        + ".",
        f"A switch closes at once, and opens {format_quantity(board.switching_time_s, 's', 3)} "
        "after its pin falls. It is linear, and its control injects no charge.",
    ]
    if supply_v := board.switch.supply_v:
        items.append(f"The RF on each switch stays within ±{supply_v / 2:g} V; beyond, it clips.")
    if board.has_isolator:
        items.append("The isolator's barrier carries no RF.")
    return items


def _ranges(designators: list[str]) -> str:
    """Three or more in a row as a range.

    >>> _ranges(["C2", "C4", "C5", "R101", "R102", "R103"])
    'C2, C4, C5, R101–R103'
    """
    runs: list[list[str]] = []
    for name in designators:
        if runs and runs[-1][-1] == f"{name[0]}{int(name[1:]) - 1}":
            runs[-1].append(name)
        else:
            runs.append([name])
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)


def _wiring(layout: Layout, frequency_hz: float) -> str:
    board, pins = layout.board, layout.ladder.pins
    lines = "P0" if pins == 1 else f"P0 to P{pins - 1}"
    text = _FEEDS[board.feed]
    if (rejection_db := balun_rejection_db(board, frequency_hz)) is not None:
        text += f" With nominal parts, it rejects the common mode by {rejection_db:.0f} dB."
    text += f" J2 takes the ground and the {board.pin_v:g} V pins {lines}"
    supply_v = board.switch.supply_v
    if supply_v is None:
        return f"{text}. Each closed diode draws {1e3 * board.diode_a:.1f} mA from its pin."
    if not board.has_isolator:
        return f"{text}, and a supply of {supply_v:g} V."
    source = (
        "a battery, which alone keeps the board floating"
        if board.feed == "isolated"
        else "any source"
    )
    return (
        f"{text}, and their supply. Behind the isolator, J3 takes {supply_v:g} V for the switches "
        f"from {source}."
    )


def _bias(layout: Layout) -> Figure:
    feed, *cells = cell_schematics(layout)
    switched = [cell for cell in cells if cell.pin is not None]
    shown = [feed] * (layout.board.feed == "balun") + switched[:1]
    parts = [part for cell in shown for part in cell.parts]
    caption = "The balun, and the" if len(shown) > 1 else "The"
    caption += " first switch with its bias network. The other switches have the same."
    roles = {"designator": [p.reference for p in parts], "role": [p.role for p in parts]}
    return Figure("bias", caption, draw_cells(shown, layout), {"Parts": roles})


def _switch_figures(board: Board, frequency_hz: float) -> Table:
    switch = board.switch
    figures = {
        "on_resistance_ohm": ("On-resistance", "Ω"),
        "bias_a": ("Forward current for it", "A"),
        "forward_v": ("Forward voltage", "V"),
        "supply_v": ("Supply", "V"),
        "control_v": ("Control level", "V"),
        "off_capacitance_f": ("Off-capacitance", "F"),
        "off_resistance_ohm": ("Off-resistance", "Ω"),
        "ground_capacitance_f": ("Capacitance to ground", "F"),
        "inductance_h": ("Package inductance", "H"),
        "switching_time_s": ("Carrier lifetime" if switch.is_diode else "Switching time", "s"),
        "max_switching_rate_hz": ("Highest switching rate", "Hz"),
        "tolerance": ("Tolerance, as a fraction", ""),
    }
    rows: list[list[str | Mark]] = []
    for key, (name, unit) in figures.items():
        if (value := getattr(switch, key)) is not None:
            value = on_curve(value, frequency_hz) if key == "off_resistance_ohm" else value
            ends = value if isinstance(value, tuple) else [value]
            origin = switch.origin(key)
            cell = Mark(origin, "note") if switch.is_assumed(key) else origin
            rows.append([name, " to ".join(format_quantity(end, unit, 3) for end in ends), cell])
    return Table([switch.name, "Value", "Source"], rows, "The switch, as it is modelled.")
