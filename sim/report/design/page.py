"""The report of a tag: its rate, its states, its circuit, and how it behaves off the nominal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bstag.circuit.export import parts_list
from bstag.circuit.ladder import Ladder
from bstag.circuit.tag import Tag
from bstag.files.units import format_quantity
from sim.report.design.schematic import draw_schematic
from sim.report.kit.figures import (
    BLACK,
    BLUE,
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
from sim.report.kit.wording import RATE_LABEL, SNR_LABEL, count, fixed, listing, sentence, share
from sim.studies.design.result import DesignResult, Spread, Switching

_LEAST_SPAN_BITS = 0.1  # so that a flat rate looks flat
_USED_SHARE = 0.01  # of the uniform probability; a rarer state counts as unused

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
        f"At {frequency} and {fixed(design.snr_db, 1)} dB, this tag carries "
        f"{fixed(design.rate_bits)} bit per symbol, "
        f"{share(design.rate_bits, design.capacity_bits)} of the capacity of any passive load. "
        f"It has {_switches(design.switch_count)}."
    )
    if design.spread:
        conclusion += f" Of the tags built to it, 95 % reach {fixed(design.spread.p5_bits)} bit."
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
            Section("States and rate", [_states(design), _against_snr(design), _rates(design)]),
            Section("Circuit", _circuit(tag.circuit) if tag.circuit else []),
            Section("Off the nominal", _robustness(design, tag)),
            Section("Switching", [_switching(design.switching)] if design.switching else []),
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
        f"Γ of the {count(weights.size, 'state')}, against the antenna's impedance. "
        f"A dot's area is its probability; {used} are in use."
    )
    columns = {"state": range(weights.size), "gamma_re": real, "gamma_im": imag}
    return Figure("states", caption, axes, {"States": {**columns, "probability": weights}})


def _against_snr(design: DesignResult) -> Figure:
    curves, axes = design.against_snr, new_axes(SNR_LABEL, RATE_LABEL, HALF)
    axes.plot(curves["snr_db"], curves["capacity_bits"], "--", color=BLACK, label="Capacity")
    axes.plot(curves["snr_db"], curves["rate_bits"], color=BLUE, label="This tag")
    axes.plot(design.snr_db, design.rate_bits, "o", color=BLUE)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left")
    caption = "The rate against the SNR, with the values and the probabilities unchanged."
    return Figure("rate", caption, axes, {"Rates": curves})


def _rates(design: DesignResult) -> Table:
    rates = [
        ("Capacity of a passive load", design.capacity_bits),
        ("With lossy parts of any value within the limits", design.free_values_rate_bits),
        ("This tag", design.rate_bits),
        ("With each value only rounded to the series", design.rounded_rate_bits),
        ("This circuit with equally likely states", design.uniform_rate_bits),
    ]
    rows = [
        [name, fixed(bits, 4), share(bits, design.capacity_bits)]
        for name, bits in rates
        if bits is not None
    ]
    return Table([f"At {fixed(design.snr_db, 1)} dB", RATE_LABEL, "Of capacity"], rows)


def _circuit(ladder: Ladder) -> list[Block]:
    columns = parts_list(ladder)
    if not any(columns["loss"]):
        del columns["loss"]
    caption = "A pin at 1 closes its on/off switch. The state's number has pin 0 as bit 0."
    if ladder.switch_count["two_way"]:
        caption += " Two-way switches are drawn with their pin at 0."
    rows = [
        ["" if c is None else str(c) for c in row] for row in zip(*columns.values(), strict=True)
    ]
    return [
        Figure("schematic", caption, draw_schematic(ladder), {"Parts": columns}),
        Table([name.capitalize() for name in columns], rows, "The parts, from the antenna on."),
    ]


def _robustness(design: DesignResult, tag: Tag) -> list[Block]:
    blocks: list[Block] = []
    if curve := design.against_frequency:
        factor, prefix = si_prefix(curve["frequency_hz"])
        size_in = HALF if design.spread else (FULL[0], 2.6)
        axes = new_axes(f"Frequency ({prefix}Hz)", RATE_LABEL, size_in)
        axes.plot(np.array(curve["frequency_hz"]) / factor, curve["rate_bits"], color=BLUE)
        axes.plot(tag.frequency_hz / factor, design.rate_bits, "o", color=BLUE)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], design.rate_bits - _LEAST_SPAN_BITS))
        axes.set_ylim(top=max(axes.get_ylim()[1], design.rate_bits + _LEAST_SPAN_BITS / 10))
        caption = "The rate against the carrier's frequency, at the same SNR."
        blocks.append(Figure("band", caption, axes, {"This tag": curve}))
    return [*blocks, _spread(design.spread, design.rate_bits)] if design.spread else blocks


def _spread(spread: Spread, nominal_bits: float) -> Figure:
    axes = new_axes(RATE_LABEL, "Trials", HALF)
    low, high = min(*spread.rate_bits, nominal_bits), max(*spread.rate_bits, nominal_bits)
    axes.hist(spread.rate_bits, 25, range=(low - 1e-3, high + 1e-3), color=BLUE)
    axes.axvline(nominal_bits, color=BLACK, linestyle="--", label="Nominal")
    axes.axvline(spread.p5_bits, color=VERMILION, label="5th percentile")
    axes.legend(loc="upper left")
    band = " to ".join(format_quantity(end, "Hz") for end in spread.band_hz)
    caption = (
        f"{count(len(spread.rate_bits), 'trial')} with each part within "
        f"±{100 * spread.tolerance:g} % "
        f"(or ±{format_quantity(spread.capacitance_tolerance_f, 'F')}), at {band}. The 5th, 50th "
        f"and 95th percentiles are {fixed(spread.p5_bits)}, {fixed(spread.median_bits)} and "
        f"{fixed(spread.p95_bits)} bit."
    )
    return Figure("spread", caption, axes, {"Trials": {"rate_bits": spread.rate_bits}})


def _switching(switching: Switching) -> Figure:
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
    data = {"time_s": switching.time_s, "gamma_re": real, "gamma_im": imag}
    return Figure("switching", caption, axes, {"Envelope": data})


def _assumptions(design: DesignResult, tag: Tag) -> list[str]:
    items = [
        "The rates are those of settled states in Gaussian noise, for a receiver that knows them.",
        "The settling time is that after the worst switching, to within 0.01 in Γ. "
        "The symbol rate that it allows is its inverse.",
    ]
    if tag.antenna and tag.antenna.kind and design.antenna_ohm:
        impedance = f"{complex(*design.antenna_ohm):.4g}".replace("-", "−").replace("e−", "e-")
        items.append(f"Z_A = {impedance} Ω. {_ASSUMED_OF_ANTENNA[tag.antenna.kind]}")
    if tag.circuit:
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
