"""A result, a tag or a design in a notebook: a short summary and the main figure."""

import io
from html import escape

from matplotlib.figure import Figure

from bstag.circuit import Tag
from bstag.circuit.designer.design import Design
from bstag.constellation import Constellation
from sim.report import build_page
from sim.report.kit.figures import HALF, new_axes, plot_style
from sim.report.kit.smith import draw_states, smith_chart
from sim.results.stored import Stored

_WARNINGS_SHOWN = 5


def html(thing: object) -> str | None:
    """The HTML for ``_repr_html_``, or None for something that has no figure."""
    if isinstance(thing, Stored):
        page = build_page(thing.to_json())
        lines = [page.conclusion, page.origin]
        lines += [f"Warning: {text}" for text in page.warnings[:_WARNINGS_SHOWN]]
        if len(page.warnings) > _WARNINGS_SHOWN:
            lines.append(f"And {len(page.warnings) - _WARNINGS_SHOWN} more, in .warnings.")
        main = page.figures.get("rate") or next(iter(page.figures.values()), None)
        return _card(page.title, lines, main.plot if main else None)
    tag = thing.tag if isinstance(thing, Design) else thing
    states = tag.constellation() if isinstance(tag, Tag) else tag
    if not isinstance(states, Constellation):
        return None
    with plot_style():
        axes = smith_chart(new_axes(size_in=HALF), reach=float(abs(states.gamma).max()))
        draw_states(axes, states.gamma, states.probabilities)
    lines = [repr(thing), "The constellation; each state's area shows its probability."]
    assert isinstance(axes.figure, Figure)
    return _card(states.name or type(thing).__name__, lines, axes.figure)


def _card(title: str, lines: list[str], plot: Figure | None) -> str:
    svg = io.StringIO()
    if plot is not None:
        with plot_style():
            plot.savefig(svg, format="svg", metadata={"Date": None})
    drawing = "".join(svg.getvalue().partition("<svg")[1:])
    text = "".join(f"<p>{escape(line)}</p>" for line in lines if line)
    return f"<div><p><b>{escape(title)}</b></p>{text}{drawing}</div>"
