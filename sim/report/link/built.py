"""The tag as it was built: its measured states beside the design, and what explains the change."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection

from bstag.files.units import format_quantity
from sim.report.kit.figures import BLUE, GRAY, HALF, LIGHT_GRAY, VERMILION, legend_below, new_axes
from sim.report.kit.page import Block, Figure, Table
from sim.report.kit.smith import smith_chart
from sim.report.kit.wording import capital, fixed
from sim.results.built import BuiltTag, Parasitic
from sim.results.link import LinkResult

_AS_DESIGNED = 2.0  # times the measurement's error
_SIGNIFICANT = 3.0  # standard deviations


def built_blocks(link: LinkResult) -> Iterator[Block]:
    """Nothing unless a board has played a tag."""
    if (built := link.built_tag) is None:
        return
    yield " ".join(_summary(built))
    yield _states_figure("built-states", "designed", built.design_gamma, built)
    if built.fitted_gamma is not None:
        yield _states_figure("built-fit", "fitted", built.fitted_gamma, built)
    rates = [
        ["As designed", fixed(built.design_rate_bits)],
        ["As built, with the design's probabilities", fixed(built.unadapted_rate_bits)],
        ["As built, with its own best probabilities", fixed(built.rate_bits)],
    ]
    caption = f"What the states could carry at {fixed(built.snr_db, 1)} dB, in circular noise."
    yield Table(["Constellation", "Rate (bit/symbol)"], rates, caption)
    if built.parasitics:
        yield _parasitics_table(built.parasitics)


def _summary(built: BuiltTag) -> Iterator[str]:
    yield f"Training measured each state to {built.uncertainty:.2g} rms in Γ."
    if built.pins or built.inverted_switches or built.dead_pins:
        yield "The design is shown as the board is really wired; see the warnings."
    if built.distance < _AS_DESIGNED * built.uncertainty:
        yield "Within that, the tag is as designed."
        return
    yield f"The states lie {built.distance:.2g} rms from their design."
    if built.parasitics:
        yield f"The parasitics below explain all but {built.unexplained:.2g} of that."
    yield "The pilots and the probabilities were chosen from the measured states."


def _states_figure(
    name: str, kind: str, model: list[tuple[float, float]], built: BuiltTag
) -> Figure:
    start, end = np.array(model), np.array(built.gamma)
    axes = smith_chart(new_axes(size_in=HALF), labels=False, reach=float(np.abs(end).max()))
    moves = list(np.stack([start, end], axis=1))
    axes.add_collection(LineCollection(moves, colors=LIGHT_GRAY, linewidths=0.4, zorder=1.3))
    size, color = np.clip(1500 / len(end), 7, 30), GRAY if kind == "designed" else VERMILION
    ring = {"facecolors": "none", "edgecolors": color, "linewidths": 0.5}
    axes.scatter(start[:, 0], start[:, 1], 2 * size, label=capital(kind), zorder=3, **ring)  # type: ignore[arg-type]
    axes.scatter(end[:, 0], end[:, 1], size / 2, BLUE, label="Measured", linewidths=0, zorder=4)
    legend_below(axes)
    data = {
        label: {"state": range(len(end)), "gamma_re": points[:, 0], "gamma_im": points[:, 1]}
        for label, points in ((kind, start), ("measured", end))
    }
    return Figure(name, f"The measured states, each joined to its {kind} place.", axes, data)


def _parasitics_table(parasitics: list[Parasitic]) -> Table:
    def text(value: float, unit: str, digits: int) -> str:
        plain = f"{value:.{digits}g}{unit}"
        return (plain if unit in ("", "°") else format_quantity(value, unit, digits)).replace(
            "-", "−"
        )

    def significance(item: Parasitic) -> float:
        return abs(item.fitted - item.designed) / item.uncertainty

    rows = [
        [
            capital(item.name),
            text(item.designed, item.unit, 3),
            text(item.fitted, item.unit, 3),
            text(item.uncertainty, item.unit, 1),
            "yes" if significance(item) > _SIGNIFICANT else "no",
        ]
        for item in sorted(parasitics, key=significance, reverse=True)
    ]
    return Table(
        ["Quantity", "Designed", "Fitted", "Standard deviation", "Clearly changed"],
        rows,
        "The most probable circuit behind the measured states. The stray capacitance lies at every "
        "node, and the track before every part. A feed line shows as a change of the antenna. At "
        "one frequency, other circuits can give the same states.",
    )
