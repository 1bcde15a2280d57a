"""The plots of a link report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from bstag.capacity import capacity_curve_bits
from bstag.constellation import Constellation, alphabet_rate_bits
from bstag.typing import ComplexArray, FloatArray
from sim.report.kit.figures import (
    BLACK,
    BLUE,
    CAPACITY_STYLE,
    CONSTELLATION_STYLE,
    FULL,
    GRAY,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    legend_below,
    literal,
    new_axes,
    new_figure,
    si_prefix,
)
from sim.report.kit.page import Figure
from sim.report.kit.smith import draw_states, smith_chart
from sim.report.kit.wording import (
    CAPACITY_NAMES,
    CONSTELLATION,
    SNR_LABEL,
    SNR_LIMITS_DB,
    count,
    fixed,
    loss_label,
)
from sim.report.link.noise import is_shaped, shaped_curves
from sim.results.link import LinkResult, Loss, Pair, Spectrum

_SNR_SPAN_DB = (-15, 10)  # around the measured SNR
_CURVE_POINTS = 26
_OTHER_CAPACITY = {"color": GRAY, "linestyle": ":"}
_SAME_RATE_BITS = 2e-3  # the width of a line
_APART_BITS = 0.03  # a curve that is nearer to another lies hidden under it
_PEAK_BINS = 2  # within which a tone's peak is sought
_PEAK_DB = 6.0  # above the spectrum's median, for a tone to be marked


def rate_figure(link: LinkResult) -> Figure:
    """The measured rate on the capacity curve, and a close-up of all rates at the measured SNR."""
    wide, close = new_figure((FULL[0], 3.45)).subplots(1, 2, width_ratios=(2.1, 1))
    data: dict[str, dict[str, Any]] = {}
    for name, (snr_db, curve_bits, style) in _curves(link).items():
        wide.plot(snr_db, curve_bits, label=name, **style)
        data[f"{name} curve"] = {"snr_db": snr_db, "rate_bits": curve_bits}

    levels = _levels(link)
    low, high = link.rate_ci_bits
    error = [[max(link.rate_bits - low, 0)], [max(high - link.rate_bits, 0)]]
    for row, (name, bits, color, marker) in enumerate(levels):
        measured = name == "Measured"
        style = {"color": color, "marker": marker, "linestyle": "none"}
        data[name] = {"snr_db": link.snr_db, "rate_bits": bits}
        if measured:
            data[name] |= {"rate_low_bits": low, "rate_high_bits": high}
            label = "Measured, with 95 % interval"
            wide.errorbar(link.snr_db, bits, error, label=label, zorder=5, **style)
            close.errorbar(bits, row, xerr=error, **style)
        else:
            # The rates that a curve already shows need no mark on it.
            if f"{name} curve" not in data:
                wide.plot(link.snr_db, bits, label=name, clip_on=False, **style)
            close.plot(bits, row, **style)
        close.annotate(
            fixed(bits), (bits, row), (0, 5), textcoords="offset points", ha="center", fontsize=9
        )
    rate_label = f"Rate (bit/{link.symbol_name})"
    wide.set(xlabel=SNR_LABEL, ylabel=rate_label, xmargin=0)
    wide.set_ylim(bottom=min(0, low))
    legend_below(wide, 4)
    close.set_yticks(range(len(levels)), [name.replace(" cap", "\ncap") for name, *_ in levels])
    close.set(xlabel=rate_label, ylim=(len(levels) - 0.6, -0.7), xmargin=0.25)
    close.set_title(f"At {fixed(link.snr_db, 1)} dB")
    close.locator_params("x", nbins=3)
    close.grid(visible=False, axis="x")  # it would cross the numbers
    caption = (
        "The measured rate, the capacity, and the computed rate of the constellation with its "
        "probabilities as sent. The panel on the right enlarges the values at the measured SNR."
    )
    return Figure("rate", caption, wide, data)


def _levels(link: LinkResult) -> list[tuple[str, float, str, str]]:
    levels = [
        (CAPACITY_NAMES[link.capacity_kind], link.capacity_bits, BLACK, "s"),
        (CONSTELLATION, link.constellation_rate_bits, BLUE, "s"),
        ("Measured", link.rate_bits, VERMILION, "o"),
        ("After pilots", link.net_rate_bits if link.symbol_name == "symbol" else None, ORANGE, "v"),
        ("Goodput", link.goodput_bits, GREEN, "D"),
        ("Sent by the tag", link.used_bits, GREEN, "P"),
        ("Outage capacity", link.outage_capacity_bits, GRAY, "^"),
        ("Outage rate", link.outage_rate_bits, PURPLE, "X"),
    ]
    return [(name, bits, color, mark) for name, bits, color, mark in levels if bits is not None]


def _curves(link: LinkResult) -> dict[str, tuple[FloatArray, FloatArray, dict[str, Any]]]:
    snr_db = np.clip(link.snr_db + np.linspace(*_SNR_SPAN_DB, _CURVE_POINTS), *SNR_LIMITS_DB)
    name, solid = CAPACITY_NAMES[link.capacity_kind], CAPACITY_STYLE
    curves: dict[str, tuple[FloatArray, FloatArray, dict[str, Any]]] = {}
    if is_shaped(link):
        capacity_bits, states_bits = shaped_curves(link, snr_db)
        white_bits = capacity_curve_bits(snr_db, "passive" if link.noise else "resistive")
        return {
            name: (snr_db, capacity_bits, solid),
            "Capacity in circular white noise": (snr_db, white_bits, _OTHER_CAPACITY),
            CONSTELLATION: (snr_db, states_bits, CONSTELLATION_STYLE),
        }
    if link.capacity_curve:
        stored_db, stored_bits = np.transpose(link.capacity_curve)
        snr_db = np.clip(snr_db, stored_db[0], stored_db[-1])
        curves[name] = (snr_db, PchipInterpolator(stored_db, stored_bits)(snr_db), solid)
    elif link.capacity_kind == "real":
        curves[name] = (snr_db, capacity_curve_bits(snr_db, load="resistive"), solid)
    if link.capacity_kind == "passive":
        curves[name] = (snr_db, capacity_curve_bits(snr_db), solid)
    else:
        other = "with I and Q" if link.capacity_kind == "real" else "at a steady gain"
        bits = capacity_curve_bits(snr_db)
        if name not in curves or np.max(bits - curves[name][1]) > _APART_BITS:
            curves[f"Capacity {other}"] = (snr_db, bits, _OTHER_CAPACITY)
    if (states := _states_behind_rate(link)) is not None:
        bits = np.array([alphabet_rate_bits(states, float(snr)) for snr in snr_db])
        curves[CONSTELLATION] = (snr_db, bits, CONSTELLATION_STYLE)
    return curves


def _states_behind_rate(link: LinkResult) -> Constellation | None:
    """The states whose curve passes through the stored rate. Under fading there are none."""
    for gamma in (link.states.learned_gamma, link.states.gamma):
        if gamma:
            states = Constellation(_complex(gamma), link.states.probabilities, measured=True)
            miss_bits = alphabet_rate_bits(states, link.snr_db) - link.constellation_rate_bits
            if abs(miss_bits) < _SAME_RATE_BITS:
                return states
    return None


def symbols_figure(link: LinkResult) -> Figure:
    """Received symbols and the tag's states on the Smith chart."""
    states, received = link.states, _complex(link.received)
    designed, learned = _complex(states.gamma), _complex(states.learned_gamma)
    # A few outliers may leave the frame rather than shrink the chart.
    reach = float(np.quantile(np.abs(received), 0.99)) if received.size else 1.0
    axes = new_axes(size_in=(FULL[0], 4.6))
    smith_chart(axes, reach=max(reach, *np.abs(learned), 1.0))
    _draw_dots(axes, received, "Received symbols")
    given = "Constellation, assumed" if link.symbol_name == "chip" else "Constellation"
    data = {"Received": _parts(received), given: _parts(designed, states.probabilities)}
    moved = learned.size > 0 and not np.array_equal(learned, designed)
    outline = {"facecolor": "none", "lw": 0.7} if moved else {}
    draw_states(
        axes,
        designed,
        states.probabilities,
        label=given.replace(", ", ",\n"),
        color=BLACK,
        **outline,
    )
    if moved:
        data["Constellation, measured"] = _parts(learned, states.probabilities)
        draw_states(
            axes,
            learned,
            states.probabilities,
            label="Constellation, measured",
            color=VERMILION,
            zorder=2,
        )
    axes.legend(loc="upper left", bbox_to_anchor=(0.95, 1), handletextpad=0.1).set_in_layout(False)
    caption = (
        f"The Smith chart, with {count(received.size, f'received {link.symbol_name}')} y = Γ + w "
        f"and the tag's {count(designed.size, 'state')}, whose areas show their probabilities. "
        "The rim is |Γ| = 1, and the grid gives the load in units of the antenna's resistance."
    )
    return Figure("symbols", caption, axes, data)


def _draw_dots(axes: Axes, points: ComplexArray, label: str) -> None:
    """One path of short, round strokes: it is written much faster than as many markers."""
    strokes = (points[:, None] + [0, 1e-4, complex(np.nan, np.nan)]).ravel()
    axes.plot(strokes.real, strokes.imag, color=SKY, lw=1.6, solid_capstyle="round", zorder=1)
    axes.plot([], [], ".", color=SKY, label=label)


def histogram_figure(link: LinkResult) -> Figure:
    """The received symbols of a real channel, which the Smith chart piles on one line."""
    density, edges = np.histogram(_complex(link.received).real, bins=60, density=True)
    axes = new_axes(f"Received {link.symbol_name} y", "Probability density", (FULL[0], 2.2))
    axes.stairs(density, edges, fill=True, color=SKY)
    data = {"Received": {"y": (edges[1:] + edges[:-1]) / 2, "density": density}}
    caption = f"The distribution of the received {link.symbol_name}s, which have no imaginary part."
    return Figure("histogram", caption, axes, data)


def spectrum_figure(link: LinkResult, spectrum: Spectrum) -> Figure:
    """The spectrum of the radio's samples, with the tones that the receiver knows."""
    scale, prefix = si_prefix(spectrum.frequency_hz)
    x_label = f"Frequency from the centre ({prefix}Hz)"
    axes = new_axes(x_label, "Power density (dB re peak)", (FULL[0], 2.5))
    frequency, power_db = np.divide(spectrum.frequency_hz, scale), np.array(spectrum.power_db)
    axes.plot(frequency, power_db, linewidth=0.7)
    axes.set(xlim=(frequency[0], frequency[-1]), ymargin=0.08)
    # An ambient source is no tone, and the tag's signal is as wide as the source's.
    if "carrier_hz" in link.estimates and link.capacity_kind != "ergodic":
        carrier, half_width = link.estimates["carrier_hz"] / scale, link.symbol_rate_hz / scale
        lobe = carrier - half_width, carrier + half_width
        axes.axvspan(*lobe, color=SKY, alpha=0.2, linewidth=0, label="Tag's main lobe")
        tones = {"Carrier": (carrier, "v", VERMILION)}
        if abs(carrier) > half_width:
            tones |= {"DC offset": (0, "s", BLACK), "IQ image": (-carrier, "o", GREEN)}
        for name, (place, marker, color) in tones.items():
            nearest = int(np.abs(frequency - place).argmin())
            peak_db = power_db[max(nearest - _PEAK_BINS, 0) : nearest + _PEAK_BINS + 1].max()
            if peak_db > np.median(power_db) + _PEAK_DB:
                axes.plot(place, peak_db, marker, color=color, label=name)
        axes.legend(loc="upper left" if carrier > 0 else "upper right")
    caption = "The spectrum of the radio's samples at its first antenna, before any processing."
    return Figure("spectrum", caption, axes, {"Spectrum": spectrum.model_dump()})


def losses_figure(losses: list[Loss], symbol: str, end: str) -> Figure:
    """The gap between capacity and net rate, share by share."""
    bits = [loss.bits for loss in losses]
    axes = new_axes(f"Loss (bit/{symbol})", size_in=(FULL[0], 0.65 + 0.24 * len(bits)))
    colors = [VERMILION if share == max(bits) else BLUE for share in bits]
    bars = axes.barh(range(len(bits)), bits, height=0.65, color=colors)
    axes.bar_label(bars, [fixed(share) for share in bits], padding=3, fontsize=9)
    axes.set_yticks(range(len(bits)), [literal(loss_label(loss.name)) for loss in losses])
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.grid(visible=False, axis="y")
    data = {loss.name: {"loss_bits": loss.bits} for loss in losses}
    return Figure("losses", f"The gap between the capacity and {end}.", axes, data)


def _complex(pairs: list[Pair]) -> ComplexArray:
    return np.array([complex(*pair) for pair in pairs], dtype=complex)


def _parts(gamma: ComplexArray, probabilities: list[float] | None = None) -> dict[str, Any]:
    return {"gamma_re": gamma.real, "gamma_im": gamma.imag, "probability": probabilities}
