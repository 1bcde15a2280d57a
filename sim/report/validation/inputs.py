"""The validation's plots of inputs: rings, states, regions and impedances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.patches import Circle

from bstag.capacity import (
    disk_impedance_density,
    normalized_impedance,
    reactance_density,
    ring_angle_density,
    ring_in_impedance,
)
from bstag.typing import ComplexArray, FloatArray
from sim.report.kit.figures import (
    BLACK,
    BLUE,
    COLORS,
    FULL,
    GRAY,
    HALF,
    LIGHT_GRAY,
    SKY,
    VERMILION,
    legend_below,
    new_axes,
    new_figure,
    series_style,
)
from sim.report.kit.page import Figure
from sim.report.kit.smith import draw_states, smith_chart
from sim.report.kit.wording import SNR_LABEL
from sim.studies.validation.result import ValidationResult

_NAMED_RINGS = 4
_RING_PT = 1.2
_PIECE = 6
_GAP_FLOOR_BITS = 1e-11
_Z_REACH = 8
_R_LABEL, _X_LABEL = "Resistance r = R/R$_T$", "Reactance x = X/R$_T$"


def certificate(data: ValidationResult) -> Figure:
    """The curve whose maximum is the dual bound."""
    axes = new_axes("Radius |Γ|", "D − rate (bit/symbol)", HALF)
    for number, (label, curve) in enumerate(data.plots["certificate"].items()):
        style, touching = series_style(number), data.plots["certificate-rings"][label]
        axes.plot(curve["radius"], curve["excess_bits"], markevery=[], label=label, **style)
        axes.plot(touching["radius"], touching["excess_bits"], lw=0, **style)
    legend_below(axes, 3)
    caption = (
        "The certificate. D is the divergence of one state's output density from that of the "
        "rings, and its maximum bounds the capacity. It reaches the rings' rate at each ring "
        "(marks), and exceeds it nowhere."
    )
    rings = {f"{label}, rings": value for label, value in data.plots["certificate-rings"].items()}
    return Figure("certificate", caption, axes, {**data.plots["certificate"], **rings})


def gaps(data: ValidationResult) -> Figure:
    """The width of each bracket."""
    axes = new_axes(SNR_LABEL, "Bound − rate (bit/symbol)", HALF)
    for number, (label, curve) in enumerate(data.plots["gaps"].items()):
        widths = np.maximum(curve["gap_bits"], _GAP_FLOOR_BITS)
        style = series_style(number) | {"linestyle": "none", "markersize": 2.2}
        axes.semilogy(curve["snr_db"], widths, label=label.split()[0], **style)
    axes.axhline(1e-6, color=GRAY, lw=0.8)
    legend_below(axes, 3, markerscale=2, handletextpad=0, columnspacing=0.5)
    caption = "How far the dual bound lies above each computed capacity. The line is the tolerance."
    return Figure("gaps", caption, axes, data.plots["gaps"])


def rings(data: ValidationResult) -> list[Figure]:
    """The radii and the probabilities against the SNR."""
    figures = []
    for key, label, caption in (
        ("radius", "Radius |Γ|", "The radii of the optimal rings, each born at the centre."),
        ("probability", "Probability", "The rings' probabilities. The rim has the largest."),
    ):
        axes = new_axes(SNR_LABEL, label, HALF)
        for number, (name, ring) in enumerate(data.plots["rings"].items()):
            style: dict[str, Any] = {"color": GRAY, "lw": 0.8}
            if number < _NAMED_RINGS:
                style = series_style(number) | {"marker": "none", "label": name}
            axes.plot(ring["snr_db"], ring[key], **style)
        legend_below(axes, 4, handlelength=1.6, columnspacing=0.7, handletextpad=0.3)
        figures.append(Figure(f"ring-{key}", caption, axes, data.plots["rings"]))
    return figures


def optimal_inputs(data: ValidationResult) -> Figure:
    """The rings in Γ, and the circles that they are in z."""
    inputs = data.plots["inputs"]
    figure = new_figure((FULL[0], 4.3))
    panels = figure.subplots(2, len(inputs), squeeze=False, height_ratios=(1, 1.25))
    angle, x = np.linspace(0, 2 * np.pi, 241), np.linspace(-3, 3, 241)
    scale = ScalarMappable(LogNorm(1e-3, 0.3, clip=True), "viridis_r")
    for (label, input_), upper, lower in zip(inputs.items(), *panels, strict=True):
        smith_chart(upper, labels=False).set_title(label)
        lower.set(xlim=(-0.3, 4.5), ylim=(-3, 3), aspect="equal", xlabel="Resistance r")
        for radius, probability in zip(input_["radius"], input_["probability"], strict=True):
            if radius == 0:
                upper.plot(0, 0, ".", color=BLACK)
                lower.plot(1, 0, ".", color=BLACK)
                continue
            color = scale.to_rgba(probability / (2 * np.pi * radius))
            upper.add_patch(Circle((0, 0), radius, fill=False, color=color, lw=_RING_PT, zorder=3))
            if radius == 1:
                _shaded(lower, 1j * x, probability * reactance_density(x), scale)
            else:
                centre, size = ring_in_impedance(radius)
                along = probability * ring_angle_density(angle, radius) / size
                circle = np.asarray(centre + size * np.exp(1j * angle), complex)
                _shaded(lower, circle, along, scale)
    panels[1, 0].set_ylabel("Reactance x")
    figure.colorbar(
        scale,
        ax=panels,
        location="bottom",
        shrink=0.5,
        aspect=35,
        label="Probability per unit length",
    )
    caption = (
        "The inputs that achieve capacity, as Γ (above) and as the impedance z = r + jx in units "
        "of the antenna's resistance (below)."
    )
    return Figure("optimal-inputs", caption, figure, inputs)


def _shaded(axes: Axes, path: ComplexArray, values: FloatArray, scale: ScalarMappable) -> None:
    """A line whose colour follows the values, in pieces of a few points each."""
    points = np.column_stack([path.real, path.imag])
    pieces = [points[start : start + _PIECE + 1] for start in range(0, path.size - 1, _PIECE)]
    colors = scale.to_rgba(values[_PIECE // 2 :: _PIECE])
    lines = LineCollection(pieces, colors=colors, lw=_RING_PT, capstyle="round", zorder=3)
    axes.add_collection(lines, autolim=False)


def mass_points(data: ValidationResult) -> Figure:
    """The resistive load's points against the SNR."""
    points = data.plots["mass-points"]["Resistive load"]
    axes = new_axes(SNR_LABEL, "Γ", HALF)
    areas = 20 * np.array(points["probability"])
    axes.scatter(points["snr_db"], points["gamma_re"], areas, color=BLUE, lw=0, rasterized=True)
    caption = "The mass points of a resistive load. Areas show probabilities."
    return Figure("mass-points", caption, axes, data.plots["mass-points"])


def disk_in_impedance() -> Figure:
    """The uniform disk's density in z."""
    r, x = np.meshgrid(np.linspace(0, 3, 46), np.linspace(-2, 2, 61))
    density = disk_impedance_density(r + 1j * x)
    axes = new_axes(_R_LABEL, _X_LABEL, HALF)
    levels = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]
    filled = axes.contourf(r, x, density, levels, norm=LogNorm(), cmap="viridis_r")
    axes.figure.colorbar(filled, label="Density", format="{x:g}")
    series = {"Uniform disk": {"r": r.ravel(), "x": x.ravel(), "density": density.ravel()}}
    return Figure("disk-impedance", "The density of z when Γ is uniform on the disk.", axes, series)


def impedance_laws(data: ValidationResult) -> Figure:
    """The densities over their histograms."""
    laws, histograms = data.plots["laws"], data.plots["histograms"]
    figure = new_figure((FULL[0], 2.1))
    for axes, (label, law) in zip(figure.subplots(1, len(laws)), laws.items(), strict=True):
        bars = histograms[label]
        axes.bar(bars["value"], bars["density"], bars["value"][1] - bars["value"][0], color=SKY)
        axes.plot(law["value"], law["density"], color=BLACK, lw=1)
        axes.set(title=label, xlabel="β (rad)" if "β" in label else label[-1])
    figure.axes[0].set_ylabel("Density")
    caption = (
        "Densities (lines) and histograms of samples: x for a uniform circle, r for a uniform "
        "interval, the angle on the inner ring at 12 dB, and r for a uniform disk."
    )
    sampled = {f"{label}, sampled": value for label, value in histograms.items()}
    return Figure("impedance-laws", caption, figure, {**laws, **sampled})


def regions(data: ValidationResult) -> Figure:
    """The tuning ranges on the Smith chart."""
    outlines = data.plots["regions"]
    figure = new_figure((FULL[0], 2.4))
    rim = np.exp(2j * np.pi * np.linspace(0, 1, 121))
    for axes, (label, outline) in zip(
        figure.subplots(1, len(outlines)), outlines.items(), strict=True
    ):
        axes.fill(rim.real, rim.imag, color=LIGHT_GRAY, lw=0)
        axes.fill(outline["gamma_re"], outline["gamma_im"], facecolor="#DCEEF9", edgecolor=BLUE)
        smith_chart(axes, labels=False).set_title(label)
    caption = (
        "What a coil of Q = 10 reaches (blue) with any resistor and a capacitor that tunes by ±Δ "
        "about resonance."
    )
    return Figure("regions", caption, figure, outlines)


def apsk(data: ValidationResult) -> Figure:
    """The 64-APSK in Γ and in z, under the paper's points."""
    figure = new_figure((FULL[0], 3.7))
    chart, plane = figure.subplots(1, 2, width_ratios=(1.3, 1))
    smith_chart(chart)
    styles: list[dict[str, Any]] = [
        {"color": BLUE, "ms": 2.5},
        {"color": VERMILION, "mfc": "none", "ms": 6, "mew": 0.7},
    ]
    for (label, points), style in zip(data.plots["apsk"].items(), styles, strict=True):
        gamma = _gamma(points)
        z = normalized_impedance(gamma)
        chart.plot(gamma.real, gamma.imag, "o", label=label, zorder=3, **style)
        plane.plot(z.real, z.imag, "o", **style)
    plane.set(xlim=(-0.3, 5), ylim=(-3.8, 3.8), aspect="equal", xlabel=_R_LABEL, ylabel=_X_LABEL)
    legend_below(chart)
    caption = "The 64-APSK for 15 dB, as Γ and as impedances. Four states lie beyond |x| = 3.8."
    return Figure("apsk64", caption, figure, data.plots["apsk"])


def circuit_states(data: ValidationResult) -> Figure:
    """Each circuit's states, and the impedances of the paper's topology."""
    designs = data.plots["states"]
    figure = new_figure((FULL[0], 3.9))
    panels = figure.subplot_mosaic("abcz;defz", width_ratios=(1, 1, 1, 0.9))
    plane, charts = panels.pop("z"), panels.values()
    for number, (axes, (label, states)) in enumerate(zip(charts, designs.items(), strict=False)):
        smith_chart(axes, labels=False).set_title(label, fontsize=9)
        draw_states(axes, _gamma(states), states["probability"], color=COLORS[number])
    label, states = next(iter(designs.items()))
    z = normalized_impedance(_gamma(states))
    near = (z.real < _Z_REACH) & (abs(z.imag) < 2 * _Z_REACH)
    draw_states(plane, z[near], np.array(states["probability"])[near])
    plane.set(xlabel="Resistance r", ylabel="Reactance x")
    plane.set_title(f"{label.split(',')[0]}, as z", fontsize=9)
    caption = "The circuits' states. Areas show probabilities; a speck is a state that is not sent."
    caption += " The impedances leave out the states near the open circuit."
    return Figure("circuit-states", caption, figure, designs)


def _gamma(points: Mapping[str, list[float]]) -> ComplexArray:
    return np.asarray(np.array(points["gamma_re"]) + 1j * np.array(points["gamma_im"]))
