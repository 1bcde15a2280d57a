"""Reports: one HTML file that works offline, and each figure as SVG, PDF and CSV.

A report is drawn from ``result.json`` alone. The result's ``kind`` names a module of this
package, whose ``build(result)`` returns the :class:`~sim.report.kit.page.Page`::

    write_report(result.to_json(), "results/demo")
    build_page(read_result("results/demo")).figures["rate"].plot.savefig("rate.png")

:mod:`sim.report.kit.page` shows how to build a page, :mod:`sim.report.kit.figures` how to plot and
:mod:`sim.report.kit.smith` how to draw a Smith chart.
"""

import gc
import importlib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from bstag.errors import InputError
from bstag.files.atomic import write_text
from sim.results.stored import Stored

if TYPE_CHECKING:
    from sim.report.kit.page import Page

__all__ = ["build_page", "write_report"]

KINDS = ("link", "design", "sweep", "validation", "comparison")
REPORT_FILE = "report.html"
FIGURE_FOLDER = "figures"
_FIGURE_LINK = re.compile(r'<a href="figures/([\w.-]+\.(?:svg|pdf|csv))">')


@contextmanager
def _no_collection() -> Iterator[None]:
    """Importing matplotlib and drawing make many objects, and seeking garbage costs a fifth."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_no_collection()
def build_page(result: Mapping[str, Any]) -> "Page":
    """The page of a result, with its figures as matplotlib objects. Nothing is written.

    Args:
        result: The data of a ``result.json`` of any kind.

    Returns:
        The page. ``page.figures[name].plot`` is a matplotlib figure.

    Examples:
        >>> import sim
        >>> result = sim.run(sim.load_scenario("ideal", {"symbols": 5000}))
        >>> "rate" in build_page(result.to_json()).figures
        True
    """
    from sim.report.kit.figures import plot_style

    kind = result.get("kind")
    if kind not in KINDS:
        raise InputError(f"a result of kind {kind!r} has no report; these do: {', '.join(KINDS)}")
    module = importlib.import_module(f"{__name__}.{kind}.page")
    try:
        Stored.model_validate(result)
        with plot_style():
            page: Page = module.build(result)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"the result is damaged ({key}: {first['msg']}); run it again") from None
    return page


@_no_collection()
def write_report(result: Mapping[str, Any], folder: str | Path, *, png: bool = False) -> Path:
    """Write ``report.html``, and each figure into ``figures/`` as SVG, PDF and CSV.

    Args:
        result: The data of a ``result.json`` of any kind.
        folder: Where the files go.
        png: Save each figure at 300 dpi too, for slides.

    Returns:
        The path of ``report.html``.

    Examples:
        >>> import sim, tempfile
        >>> result = sim.run(sim.load_scenario("ideal", {"symbols": 5000}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_report(result.to_json(), folder).name
        'report.html'
    """
    from sim.report.kit.export import save_figure
    from sim.report.kit.figures import plot_style
    from sim.report.kit.html import render

    page = build_page(result)
    figures = Path(folder) / FIGURE_FOLDER
    with plot_style():
        svgs = {
            name: save_figure(figure, figures, png=png) for name, figure in page.figures.items()
        }
    path = Path(folder) / REPORT_FILE
    html = render(page, result, svgs)
    earlier = path.read_text("utf-8", errors="replace") if path.is_file() else ""
    write_text(path, html)
    # The figures of a report that this one replaces would pass for its own.
    for name in {*_FIGURE_LINK.findall(earlier)} - {*_FIGURE_LINK.findall(html)}:
        (figures / name).unlink(missing_ok=True)
    return path
