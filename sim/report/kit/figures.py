"""The look of every plot: sizes, colours and axes.

Figures are made without pyplot, so they need no display and leave no global state.

>>> with plot_style():  # write_report does this around every build()
...     axes = new_axes("SNR (dB)", "Rate (bit/symbol)")
...     for number, name in enumerate(["16-PSK", "my $5 tag"]):
...         _ = axes.plot([0, 10], [1, 3 - number], label=literal(name), **series_style(number))
...     _ = legend_below(axes)
>>> axes.get_xlabel()
'SNR (dB)'
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLORS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
BLACK, GRAY, LIGHT_GRAY = "#1A1A1A", "#6B6B6B", "#D4D4D4"
COLORMAP = "viridis"
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
# In every figure that has them; no other curve takes these.
CAPACITY_STYLE: dict[str, Any] = {"color": BLACK, "linestyle": "-", "linewidth": 1.4}
CONSTELLATION_STYLE: dict[str, Any] = {"color": BLUE, "linestyle": "--", "linewidth": 1.4}

# Sizes in inches: the text width of a thesis, and one column of a journal.
FULL = (6.8, 3.8)
HALF = (3.35, 3.2)

_STYLE: dict[Any, Any] = {
    # A Times, like the text of most journals. It also embeds in a third of the default's time.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2.5,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.4,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "image.cmap": COLORMAP,
    "savefig.dpi": 300,  # of the parts that are rasterized
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,  # the PDF writer reads this too, and would embed the font twice for "−"
    "svg.hashsalt": "bstag",  # one result gives one file, byte for byte
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw in the reports' style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page and the CSV.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(size_in: tuple[float, float] = FULL) -> Figure:
    """An empty figure that lays itself out; ``.subplots(…)`` gives it several panels."""
    return Figure(figsize=size_in, layout="constrained")


def new_axes(x_label: str = "", y_label: str = "", size_in: tuple[float, float] = FULL) -> Axes:
    """The axes of a new figure with one panel. Labels give their unit: "SNR (dB)"."""
    return new_figure(size_in).add_subplot(xlabel=x_label, ylabel=y_label)


def series_style(number: int) -> dict[str, Any]:
    """Colour, marker and dashes of a plot's nth curve, distinct in a grey print too."""
    return {
        "color": COLORS[number % len(COLORS)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": LINE_STYLES[number % len(LINE_STYLES)],
    }


def legend_below(axes: Axes, columns: int = 5, **style: Any) -> Legend:
    """Put the legend of these axes under the figure, in as many of the columns as fit."""
    figure, (handles, labels) = axes.figure, axes.get_legend_handles_labels()
    rows = -(-len(labels) // columns) or 1
    while True:
        # The fewest columns that give this number of rows are filled most evenly.
        columns = -(-len(labels) // rows) or 1
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns, **style)
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            return legend
        legend.remove()
        rows = -(-len(labels) // (columns - 1))


def si_prefix(values: ArrayLike) -> tuple[float, str]:
    """The factor and the prefix that suit an axis of these values.

    >>> si_prefix([-2e5, 1e3])
    (1000.0, 'k')
    """
    largest = float(np.max(np.abs(values), initial=0)) or 1.0
    thousands = int(np.clip(np.floor(np.log10(largest / 2) / 3), -3, 3))
    return 1000.0**thousands, ("n", "µ", "m", "", "k", "M", "G")[thousands + 3]


def log_scale(axes: Axes, which: Literal["x", "y"], *, sparse: bool = False) -> None:
    """Make an axis logarithmic, with ticks such as 20 k. Call it after plotting.

    ``sparse`` gives fewer ticks, for a small panel.
    """
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    subdivided = high < (150 if sparse else 5000) * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if subdivided else (1,)))
    axis.set_major_formatter(EngFormatter() if high >= 1e5 or low < 1e-3 else "{x:g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str, max_length: int = 48) -> str:
    r"""A user's text as a label: never mathtext, never hidden from a legend, and on one line.

    >>> print(literal("cost $1 to $2"))
    cost \$1 to \$2
    """
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > max_length:
        half = (max_length - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    # A legend leaves out labels that start with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
