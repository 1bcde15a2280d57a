"""The report of a tag: its rate, its states, its circuit, and how it behaves off the nominal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bstag.circuit.export import parts_list
from bstag.circuit.tag import Tag
from bstag.files.units import format_quantity
from sim.report.design.board import board_assumptions, board_blocks
from sim.report.design.schematic import draw_schematic
from sim.report.kit.figures import (
    BLUE,
    CAPACITY_STYLE,
    CONSTELLATION_STYLE,
    FULL,
    GRAY,
    HALF,
    VERMILION,
    legend_below,
    new_axes,
    si_prefix,
)
from sim.report.kit.page import (
    Block,
    Bullets,
    Figure,
    Highlight,
    Page,
    Section,
    Table,
    reproduction,
)
from sim.report.kit.smith import draw_states, smith_chart
from sim.report.kit.wording import (
    CONSTELLATION,
    RATE_LABEL,
    SNR_LABEL,
    count,
    fixed,
    listing,
    sentence,
    share,
)
from sim.studies.design.parts import parts_model
from sim.studies.design.result import DesignResult, Spread, Switching

_LEAST_SPAN_BITS = 0.1  # so that a flat rate looks flat
_USED_SHARE = 0.01  # of the uniform probability; a rarer state counts as unused

_OF_PARTS = {
    "ideal": "Its parts and switches are ideal.",
    "lossy": "Its parts are lossy, but it has no layout and no bias.",
    "board": "The rate is that of the laid-out board, with its catalogue parts and their bias.",
}
_ASSUMED_OF_ANTENNA = {
    "impedance": "The antenna is a series RLC circuit with the given impedance and Q, or the "
    "least Q that its reactance allows.",
    "coil": "The coil is an inductance in series with a constant resistance.",
    "dipole": "The dipole is a thin, lossless wire in free space. In transients it is the RLC "
    "circuit with its impedance and its slope at the carrier.",
    "measured": "In transients and netlists, the measured antenna is the RLC circuit with its "
    "impedance at the carrier and the nearest slope. A cable's delay is not modelled.",
}


def build(result: Mapping[str, Any]) -> Page:
    """The page of a result of the kind ``design``."""
    design = DesignResult.model_validate(result)
    tag = Tag.from_dict(design.tag, "the result's tag")
    frequency = format_quantity(tag.frequency_hz, "Hz", 7)
    conclusion = (
        f"At {frequency} and {fixed(design.snr_db, 1)} dB"
        f"{' of the measured noise' * bool(design.noise)}, this tag carries "
        f"{fixed(design.rate_bits)} bit per symbol, "
        f"{share(design.rate_bits, design.capacity_bits)} of the capacity of any passive load. "
        f"It has {_switches(design.switch_count)}."
    )
    if model := parts_model(tag):
        conclusion += f" {_OF_PARTS[model]}"
    if design.spread:
        conclusion += (
            f" Within the parts' tolerances, 95 % of such tags reach "
            f"{fixed(design.spread.p5_bits)} bit after training."
        )
    if design.noise:
        gain = fixed(design.noise.gain_bits)
        conclusion += f" It carries {gain} bit more than a design for circular noise would."
    highlights = [
        Highlight("Rate", fixed(design.rate_bits), "bit/symbol"),
        Highlight("Capacity", fixed(design.capacity_bits), "bit/symbol"),
    ]
    if design.max_symbol_rate_hz:
        allows = f"allows {format_quantity(design.max_symbol_rate_hz, 'Bd', 3)}"
        highlights.append(
            Highlight("Settling time", format_quantity(design.settling_time_s, "s", 3), allows)
        )
    return Page(
        title=f"Tag {tag.name}",
        conclusion=conclusion,
        highlights=highlights,
        warnings=[sentence(warning) for warning in design.warnings],
        origin="Computed from a circuit model: no tag was built or measured."
        if tag.circuit
        else "Computed from the tag's given states.",
        sections=[
            Section(
                f"{CONSTELLATION} and rate", [_states(design), _against_snr(design), _rates(design)]
            ),
            Section("Circuit", _circuit(tag)),
            Section("Board", board_blocks(tag)),
            Section("Bandwidth and tolerances", _robustness(design, tag)),
            Section("Switching", [_switching(design.switching, tag)] if design.switching else []),
            Section("What is assumed", [Bullets(_assumptions(design, tag))]),
            reproduction(design.command),
        ],
    )


def _switches(counts: Mapping[str, int]) -> str:
    kinds = [
        count(counts[key], f"{name} switch", f"{name} switches")
        for key, name in (("on_off", "on/off"), ("two_way", "two-way"))
        if counts.get(key)
    ]
    pins = count(counts["pins"], "control pin")
    text = f"{listing(kinds)} on {pins}" if kinds else pins
    if counts.get("two_way"):
        text += f", the equal of {counts['on_off'] + 2 * counts['two_way']} on/off switches"
    return text


def _states(design: DesignResult) -> Figure:
    (real, imag), weights = np.array(design.gamma).T, np.array(design.probabilities)
    axes = smith_chart(new_axes(size_in=HALF))
    draw_states(axes, real + 1j * imag, weights)
    used = np.count_nonzero(weights > _USED_SHARE / weights.size)
    caption = (
        f"The constellation: Γ of the {count(weights.size, 'state')}, against the antenna's "
        "impedance. "
        f"A dot's area is its probability; {used} are in use."
    )
    if design.noise:
        variances, directions = np.linalg.eigh(design.noise.covariance)
        turn = np.linspace(0, 2 * np.pi, 61)
        x, y = directions * np.sqrt(variances) @ [np.cos(turn), np.sin(turn)]
        axes.plot(x, y, color=VERMILION, linewidth=1)
        caption += " The ellipse is one standard deviation of the noise."
    columns = {"state": range(weights.size), "gamma_re": real, "gamma_im": imag}
    return Figure("states", caption, axes, {CONSTELLATION: {**columns, "probability": weights}})


def _against_snr(design: DesignResult) -> Figure:
    curves, axes = design.against_snr, new_axes(SNR_LABEL, RATE_LABEL, HALF)
    axes.plot(curves["snr_db"], curves["capacity_bits"], label="Capacity", **CAPACITY_STYLE)
    axes.plot(curves["snr_db"], curves["rate_bits"], label=CONSTELLATION, **CONSTELLATION_STYLE)
    axes.plot(design.snr_db, design.rate_bits, "o", color=BLUE)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left")
    caption = "The rate against the SNR, with the values and the probabilities unchanged."
    return Figure("rate", caption, axes, {"Rates": curves})


def _rates(design: DesignResult) -> Table:
    noise = design.noise
    rates = [
        ("Capacity of a passive load" + ", upper bound" * bool(noise), design.capacity_bits),
        ("This circuit, if any value could be bought", design.free_values_rate_bits),
        ("This tag", design.rate_bits),
        ("This circuit, with those values only rounded", design.rounded_rate_bits),
        ("This tag, with equally likely states", design.uniform_rate_bits),
        (
            "A design for circular noise, in this noise",
            noise.circular_design_rate_bits if noise else None,
        ),
    ]
    rows = [
        [name, fixed(bits, 4), share(bits, design.capacity_bits)]
        for name, bits in rates
        if bits is not None
    ]
    heading = [f"At {fixed(design.snr_db, 1)} dB", RATE_LABEL, "Of capacity"]
    return Table(heading, rows, "The tag's rate, beside its bounds and alternatives.")


def _circuit(tag: Tag) -> list[Block]:
    if (ladder := tag.circuit) is None:
        return []
    columns = parts_list(ladder)
    if not any(columns["loss"]):
        del columns["loss"]
    caption = "A pin at 1 closes its on/off switch. The state's number has pin 0 as bit 0."
    if ladder.switch_count["two_way"]:
        caption += " Two-way switches are drawn with their pin at 0."
    rows = [
        ["" if c is None else str(c) for c in row] for row in zip(*columns.values(), strict=True)
    ]
    if tag.board:
        caption += " The feed, the bias and the DC blocks are left out here."
    schematic = Figure("schematic", caption, draw_schematic(ladder), {"Parts": columns})
    table = Table([name.capitalize() for name in columns], rows, "The parts, from the antenna on.")
    return [schematic] if tag.board else [schematic, table]


def _robustness(design: DesignResult, tag: Tag) -> list[Block]:
    blocks: list[Block] = []
    if curve := design.against_frequency:
        factor, prefix = si_prefix(curve["frequency_hz"])
        size_in = HALF if design.spread else (FULL[0], 2.6)
        axes = new_axes(f"Frequency ({prefix}Hz)", RATE_LABEL, size_in)
        axes.plot(
            np.array(curve["frequency_hz"]) / factor, curve["rate_bits"], **CONSTELLATION_STYLE
        )
        axes.plot(tag.frequency_hz / factor, design.rate_bits, "o", color=BLUE)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], design.rate_bits - _LEAST_SPAN_BITS))
        axes.set_ylim(top=max(axes.get_ylim()[1], design.rate_bits + _LEAST_SPAN_BITS / 10))
        caption = "The rate against the carrier's frequency, at the same SNR."
        blocks.append(Figure("band", caption, axes, {CONSTELLATION: curve}))
    return [*blocks, _spread(design.spread, design.rate_bits, tag)] if design.spread else blocks


def _spread(spread: Spread, nominal_bits: float, tag: Tag) -> Figure:
    axes = new_axes(RATE_LABEL, "Trials", HALF)
    low, high = min(*spread.rate_bits, nominal_bits), max(*spread.rate_bits, nominal_bits)
    axes.hist(spread.rate_bits, 25, range=(low - 1e-3, high + 1e-3), color=GRAY, alpha=0.5)
    axes.axvline(nominal_bits, label="Nominal", **CONSTELLATION_STYLE)
    axes.axvline(spread.p5_bits, color=VERMILION, linestyle=":", label="5th percentile")
    legend_below(axes)
    band = " to ".join(format_quantity(end, "Hz") for end in spread.band_hz)
    within = f"±{100 * spread.tolerance:g} %"
    if tag.board:
        within = "the catalogue's tolerance" + f" or {within}" * (spread.tolerance > 0)
        within += ", the switches and their bias too"
    else:
        within += f" (or ±{format_quantity(spread.capacitance_tolerance_f, 'F')})"
    caption = (
        f"{count(len(spread.rate_bits), 'trial')} with each part within {within}, at {band}. "
        "The receiver has learnt each one's states. The 5th, 50th "
        f"and 95th percentiles are {fixed(spread.p5_bits)}, {fixed(spread.median_bits)} and "
        f"{fixed(spread.p95_bits)} bit."
    )
    return Figure("spread", caption, axes, {"Trials": {"rate_bits": spread.rate_bits}})


def _switching(switching: Switching, tag: Tag) -> Figure:
    factor, prefix = si_prefix(switching.time_s)
    time, (real, imag) = np.array(switching.time_s) / factor, np.array(switching.gamma).T
    axes = new_axes(f"Time ({prefix}s)", "Γ(t)", (FULL[0], 2.8))
    axes.plot(time, real, color=BLUE, label="Real part")
    axes.plot(time, imag, "--", color=VERMILION, label="Imaginary part")
    for instant_s in (0, switching.symbol_s):
        axes.axvline(instant_s / factor, color=GRAY, linewidth=0.6)
    legend_below(axes)
    detuned, tuned, _ = switching.states
    caption = f"From the detuned state {detuned} to the tuned state {tuned}, and back."
    if tag.board:
        caption += " Until the old state's switches have opened, those of both states are closed."
    data = {"time_s": switching.time_s, "gamma_re": real, "gamma_im": imag}
    return Figure("switching", caption, axes, {"Envelope": data})


def _assumptions(design: DesignResult, tag: Tag) -> list[str]:
    items = [
        "The rates are those of settled states in Gaussian noise, for a receiver that knows them.",
        "The settling time is that after the worst switching, to within 0.01 in Γ. "
        "The symbol rate that it allows is its inverse, or a board's limit if that is lower.",
    ]
    if design.noise:
        items.append(
            "The noise keeps the direction that it had in the Γ plane. That follows the phase "
            "between the leaked carrier and the tag's echo, so it turns when an antenna or the tag "
            "moves. In circular noise of the same power, this tag carries "
            f"{fixed(design.noise.circular_noise_rate_bits)} bit."
        )
    if tag.antenna and tag.antenna.kind and design.antenna_ohm:
        impedance = f"{complex(*design.antenna_ohm):.4g}".replace("-", "−").replace("e−", "e-")
        items.append(f"Z_A = {impedance} Ω. {_ASSUMED_OF_ANTENNA[tag.antenna.kind]}")
    if tag.board:
        items += board_assumptions(tag.board)
    elif tag.circuit:
        items.append(
            "Parts and switches are linear, and switch at once. The layout's own inductance and "
            "capacitance, and the parts' self-resonance, are not modelled."
        )
    elif tag.states:
        items.append(
            "S-parameters do not say what a load stores. Each state is taken as one resonator with "
            "the antenna, which carries its current across a switching."
        )
    return items
