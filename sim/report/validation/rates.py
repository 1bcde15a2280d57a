"""The validation's plots of rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstag.capacity import capacity_curve_bits
from sim.report.kit.figures import (
    BLACK,
    CAPACITY_STYLE,
    COLORS,
    FULL,
    GRAY,
    HALF,
    LIGHT_GRAY,
    LINE_STYLES,
    MARKERS,
    legend_below,
    literal,
    new_axes,
    new_figure,
    series_style,
)
from sim.report.kit.page import Figure, Series
from sim.report.kit.wording import RATE_LABEL, SNR_LABEL, SNR_LIMITS_DB
from sim.studies.validation.references import PUBLISHED_TOLERANCE_BITS
from sim.studies.validation.result import Measurement, ValidationResult

MAX_LISTED = 60

_TALL = (FULL[0], 7.0)
_BOUNDS = {
    "shannon": "log$_2$(1 + ρ)",
    "entropy-power": "log$_2$(1 + ρ/e)",
    "reactive-asymptote": "½ log$_2$(4πρ/e)",
    "resistive-entropy-power": "½ log$_2$(1 + 4ρ/πe)",
}
_CAPACITY_LABELS = ("Passive load", "Constant envelope")
_LIMITS: tuple[dict[str, Any], ...] = (CAPACITY_STYLE, {"color": GRAY, "linestyle": ":"})
_CURVE_COLORS = (*COLORS[1:], COLORS[0])  # blue dashes would be taken for a link's constellation
_GAPS = " The lower panel enlarges each curve's distance from the capacity of a passive load."
_INTERVALS = " Black marks are measured; their 95 % intervals are mostly smaller than the marks."


def capacities(data: ValidationResult) -> Figure:
    """The paper's main figure."""
    axes, below = _two_panels(SNR_LABEL)
    series = _with_published(axes, data.plots["capacity"], every=4)
    for number, (key, bound) in enumerate(data.plots["bounds"].items()):
        style: dict[str, Any] = {"color": GRAY, "lw": 0.7, "ls": LINE_STYLES[number], "zorder": 1}
        axes.plot(bound["snr_db"], bound["rate_bits"], label=_BOUNDS[key], **style)
    points = _overlay(axes, data, "link")
    axes.set_ylim(0, max(8.5, *(1.05 * m.rate_bits for m in data.measurements), 0))
    _draw_gaps(axes, below, 1.6)
    legend_below(axes, 3)
    caption = "The capacities and the rate of a uniform disk, with their bounds and asymptotes."
    caption += _GAPS
    everything = {**series, **data.plots["bounds"], **points}
    return Figure("capacity", caption + _INTERVALS * bool(points), axes, everything)


def differences(data: ValidationResult, plot: str) -> Figure:
    """Our curves less the paper's."""
    axes = new_axes(SNR_LABEL, "Ours − published (10$^{-3}$ bit/symbol)", (FULL[0], 3.0))
    series = {}
    for number, (label, curve) in enumerate(data.plots[plot].items()):
        difference = np.subtract(curve["rate_bits"], curve["published_bits"])
        axes.plot(curve["snr_db"], 1e3 * difference, label=label, **_line(number, label))
        series[label] = {**curve, "difference_bits": difference}
    axes.axhline(1e3 * PUBLISHED_TOLERANCE_BITS, color=GRAY, lw=0.8, label="Tolerance")
    legend_below(axes)
    caption = "The rates computed here less the paper's, at each published point."
    return Figure(f"{plot}-differences", caption, axes, series)


def alphabets(data: ValidationResult) -> Figure:
    """PSK, QAM and APSK under the capacity."""
    axes, below = _two_panels(SNR_LABEL)
    ceiling = data.plots["ceiling"]["Capacity"]
    axes.plot(ceiling["snr_db"], ceiling["rate_bits"], label="Capacity", **CAPACITY_STYLE)
    series = _with_published(axes, data.plots["alphabets"], every=4)
    points = _overlay(axes, data, "alphabets", together=True)
    _draw_gaps(axes, below, 1.0)
    legend_below(axes)
    caption = (
        "Rates of constellations. The 64-APSK is designed for 15 dB, and the 256-APSK for 21 dB."
        + _GAPS
        + _INTERVALS * bool(points)
    )
    return Figure("alphabets", caption, axes, {"Capacity": ceiling, **series, **points})


def circuits(data: ValidationResult) -> Figure:
    """Our circuits beside the paper's."""
    axes, below = _two_panels(SNR_LABEL)
    limits, ours = data.plots["circuit-limits"], data.plots["circuits"]
    for style, (label, curve) in zip(_LIMITS, limits.items(), strict=True):
        axes.plot(curve["snr_db"], curve["rate_bits"], label=label, **style)
    _curves(axes, ours)
    theirs = {f"Published, {k}": v for k, v in data.plots["published-circuits"].items()}
    for marker, (label, curve) in zip("os", theirs.items(), strict=True):
        axes.plot(curve["snr_db"], curve["rate_bits"], marker, color=GRAY, mfc="none", label=label)
    points = _overlay(axes, data, "circuits", together=True)
    axes.set(xlim=(4, 30), ylim=(0, 8.2))
    _draw_gaps(axes, below, 1.6)
    legend_below(axes, 3)
    caption = "Circuits designed for 20 dB, with their probabilities held as the SNR varies."
    caption += _GAPS
    everything = {**limits, **ours, **theirs, **points}
    return Figure("circuits", caption + _INTERVALS * bool(points), axes, everything)


def parts(data: ValidationResult) -> Figure:
    """The bank's rate against its numbers of parts."""
    axes = new_axes("Switched capacitors", RATE_LABEL)
    for number, (label, curve) in enumerate(data.plots["parts"].items()):
        axes.plot(curve["capacitors"], curve["rate_bits"], label=label, **series_style(number))
    for style, (label, curve) in zip(_LIMITS, data.plots["circuit-limits"].items(), strict=True):
        limit = np.interp(20, curve["snr_db"], curve["rate_bits"])
        axes.axhline(limit, label=label, **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(axes, 6)
    caption = "The bank's rate at 20 dB, with 0 to 3 switched resistors. Each point is one design."
    return Figure("parts", caption, axes, data.plots["parts"])


def region_losses(data: ValidationResult) -> Figure:
    """What a tuning range costs."""
    axes = new_axes(SNR_LABEL, "Capacity lost (bit/symbol)", (FULL[0], 3.4))
    for number, (label, curve) in enumerate(data.plots["region-capacity"].items()):
        style: dict[str, Any] = series_style(number) | {"linestyle": "-"}
        losses = np.subtract(
            curve["passive_bits"], [curve["upper_bound_bits"], curve["capacity_bits"]]
        )
        axes.plot(curve["snr_db"], losses[1], label=label, **style)
        axes.fill_between(curve["snr_db"], losses[0], losses[1], color=style["color"], alpha=0.3)
        axes.axhline(curve["high_snr_loss_bits"][0], color=style["color"], ls=":", lw=1)
    axes.plot([], [], ":", color=GRAY, label="The paper's limit, log$_2$(π/area)")
    legend_below(axes, 4)
    caption = (
        "The capacity of a passive load less that of a tuning range, with Q = 10. The paper gives "
        "only the limit at a high SNR. Each capacity's bracket is about as wide as its line."
    )
    return Figure("region-capacity", caption, axes, data.plots["region-capacity"])


def ergodic(data: ValidationResult) -> Figure:
    """The ergodic capacity for each source."""
    axes, below = _two_panels("Mean SNR ρ (dB)")
    _curves(axes, data.plots["ergodic"])
    points = _overlay(axes, data, "ambient")
    _draw_gaps(axes, below, 0.9)
    legend_below(axes, 3)
    caption = (
        "The ergodic capacity under an ambient source, with N_A = 1 source symbol per tag symbol."
        + _GAPS
    )
    if points:
        caption += " The measured links (black) have a larger N_A, and so lie near the capacity."
    return Figure("ergodic", caption, axes, {**data.plots["ergodic"], **points})


def spreading(data: ValidationResult) -> Figure:
    """The source's cost against N_A."""
    axes = new_axes("Source symbols per tag symbol, $N_A$", "Loss (bit/symbol)", HALF)
    for number, (label, curve) in enumerate(data.plots["spreading"].items(), start=1):
        axes.plot(curve["source_symbols"], curve["loss_bits"], label=label, **series_style(number))
    axes.set(xscale="log", yscale="log")
    axes.legend()
    caption = "The capacity under a steady carrier less the ergodic capacity, at 15 dB."
    return Figure("spreading", caption, axes, data.plots["spreading"])


def outage(data: ValidationResult) -> Figure:
    """The outage capacity under slow fading."""
    axes = new_axes("Mean SNR ρ (dB)", RATE_LABEL, HALF)
    steady = data.plots["ergodic"]["Constant envelope"]
    axes.plot(steady["snr_db"], steady["rate_bits"], label="No fading", **CAPACITY_STYLE)
    _curves(axes, data.plots["outage"])
    axes.legend()
    caption = "The outage capacity under slow fading, at an outage probability of 10 %."
    return Figure("outage", caption, axes, {"No fading": steady, **data.plots["outage"]})


def measured(data: ValidationResult) -> Figure:
    """Measured rates less their theory, on a scale at which the intervals show."""
    found = [m for m in data.measurements if m.group != "added"]
    axes = new_axes(SNR_LABEL, "Measured − theory (bit/symbol)")
    snr_db = np.array([m.snr_db for m in found])
    rates, low, high = np.transpose([(m.rate_bits, *m.rate_ci_bits) for m in found])
    theory, loss = np.array(
        [(m.constellation_rate_bits, m.receiver_loss_bits) for m in found], float
    ).T
    axes.axhline(0, color=BLACK, lw=0.8)
    errors = np.abs([rates - low, high - rates])
    for number, (label, values) in enumerate({"measured": rates - theory, "true": -loss}.items()):
        style: dict[str, Any] = series_style(number) | {"linestyle": "none", "elinewidth": 0.8}
        axes.errorbar(
            snr_db + 0.25 * number, values, errors, label=f"Theory at the {label} SNR", **style
        )
    legend_below(axes)
    caption = (
        "Every measured rate less its constellation's rate, with its 95 % interval. What the "
        "receiver loses on a link with impairments shows only against the true SNR."
    )
    columns = {"link": [m.label for m in found], **_columns(found), "theory_bits": theory}
    return Figure("measured", caption, axes, {"Measured": {**columns, "receiver_loss_bits": loss}})


def added(data: ValidationResult) -> Figure:
    """Saved results under the capacity, whichever groups ran."""
    at_db = [m.snr_db for m in data.measurements if m.group == "added"]
    snr_db = np.clip(np.linspace(min(at_db) - 4, max(at_db) + 4, 40), *SNR_LIMITS_DB)
    curve = {"snr_db": snr_db, "rate_bits": capacity_curve_bits(snr_db)}
    axes = new_axes(SNR_LABEL, RATE_LABEL)
    axes.plot(snr_db, curve["rate_bits"], label="Capacity of a passive load", **CAPACITY_STYLE)
    points = _draw_added(axes, [m for m in data.measurements if m.group == "added"])
    legend_below(axes)
    caption = "The added results at their measured SNRs, with their 95 % intervals."
    return Figure("added", caption, axes, {"Capacity of a passive load": curve, **points})


def _two_panels(x_label: str) -> tuple[Axes, Axes]:
    rates, gaps = new_figure(_TALL).subplots(2, sharex=True, height_ratios=(3, 2))
    rates.set(ylabel=RATE_LABEL)
    gaps.set(xlabel=x_label, ylabel="Gap to capacity (bit/symbol)")
    return rates, gaps


def _draw_gaps(rates: Axes, gaps: Axes, widest_bits: float) -> None:
    """Every curve and mark again, as its distance below the passive load's capacity."""
    for line in rates.get_lines():
        snr_db, bits = (np.asarray(values, float) for values in line.get_data())
        if snr_db.size:
            gap_bits = capacity_curve_bits(np.clip(snr_db, *SNR_LIMITS_DB)) - bits
            (copy,) = gaps.plot(snr_db, gap_bits)
            copy.update_from(line)
            copy.set(transform=gaps.transData, clip_box=gaps.bbox, zorder=line.get_zorder())
    gaps.set_ylim(widest_bits, -0.05 * widest_bits)


def _line(number: int, label: str) -> dict[str, Any]:
    """The capacity has its own style, and no other curve is solid."""
    if label in _CAPACITY_LABELS:
        return CAPACITY_STYLE
    return {"color": _CURVE_COLORS[number % 6], "linestyle": LINE_STYLES[1 + number % 4]}


def _curves(axes: Axes, curves: Series) -> None:
    for number, (label, curve) in enumerate(curves.items()):
        name = label.replace("N_A", "$N_A$")
        axes.plot(curve["snr_db"], curve["rate_bits"], label=name, **_line(number, label))


def _with_published(axes: Axes, curves: Series, every: int) -> Series:
    """Our curves as lines, with the paper's values over them at every few decibels."""
    _curves(axes, curves)
    for number, (label, curve) in enumerate(curves.items()):
        snr_db, theirs = np.array(curve["snr_db"]), np.array(curve["published_bits"])
        shown = snr_db % every == number % every
        color = _line(number, label)["color"]
        axes.plot(snr_db[shown], theirs[shown], "o", color=color, mfc="none", mew=0.9)
    axes.plot([], [], "o", color=GRAY, mfc="none", label="Published")
    return curves


def _overlay(axes: Axes, data: ValidationResult, group: str, together: bool = False) -> Series:
    """The group's measured rates, and the added ones that belong on its plot."""
    own = _by_label([m for m in data.measurements if m.group == group])
    drawn = {"Measured": [m for found in own.values() for m in found]} if together and own else own
    for number, (label, found) in enumerate(drawn.items()):
        name = label if together else f"Measured: {label}"
        _draw(axes, found, name, color=BLACK, marker="D^vs"[number % 4], markersize=3.8)
    saved = [m for m in data.measurements if m.group == "added"]
    saved = [m for m in saved if (m.capacity_kind == "ergodic") == (group == "ambient")]
    series = {f"Measured: {label}": _columns(found) for label, found in own.items()}
    return {**series, **_draw_added(axes, saved)}


def _draw_added(axes: Axes, saved: Sequence[Measurement]) -> Series:
    results = _by_label(saved)
    for number, (label, found) in enumerate(results.items()):
        turn, marker = divmod(number, len(MARKERS))
        face = ("#F0E442", "white", LIGHT_GRAY, GRAY)[turn % 4]  # the palette's yellow is free
        style = {
            "color": BLACK,
            "mfc": face,
            "mew": 0.7,
            "marker": MARKERS[marker],
            "markersize": 6,
        }
        _draw(axes, found, f"Added: {literal(label, 24)}", **style)
    return {f"Added: {label}": _columns(found) for label, found in results.items()}


def _draw(axes: Axes, found: Sequence[Measurement], label: str, **style: Any) -> None:
    columns = _columns(found)
    x, y = columns["snr_db"], columns["rate_bits"]
    if len(found) <= MAX_LISTED:
        errors = np.abs([y - columns["rate_low_bits"], columns["rate_high_bits"] - y])
        axes.errorbar(x, y, errors, fmt="none", color=BLACK, linewidth=0.6, capthick=0.6, zorder=4)
    axes.plot(x, y, ls="none", label=label, zorder=5, rasterized=len(found) > MAX_LISTED, **style)


def _by_label(found: Sequence[Measurement]) -> dict[str, list[Measurement]]:
    return {
        label: [m for m in found if m.label == label]
        for label in dict.fromkeys(m.label for m in found)
    }


def _columns(found: Sequence[Measurement]) -> dict[str, Any]:
    rows = [(m.snr_db, m.rate_bits, *m.rate_ci_bits) for m in found]
    names = ("snr_db", "rate_bits", "rate_low_bits", "rate_high_bits")
    return dict(zip(names, np.transpose(rows), strict=True))
