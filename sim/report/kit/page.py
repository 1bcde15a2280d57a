"""What a report is made of. Every string here is text: none is read as HTML.

A report module has one public function, ``build(result) -> Page``:

>>> from sim.report.kit.figures import new_axes
>>> def build(result):
...     axes = new_axes("SNR (dB)", "Rate (bit/symbol)")
...     axes.plot(result["snr_db"], result["rate_bits"], label="16-PSK")
...     data = {"16-PSK": {"snr_db": result["snr_db"], "rate_bits": result["rate_bits"]}}
...     figure = Figure("rate", "Rate against SNR.", axes, data)
...     table = Table(["Check", "Difference (bit)", "Verdict"], [["C", "0.001", verdict(True)]])
...     return Page(
...         title="16-PSK",
...         conclusion="The rate grows with the SNR.",
...         highlights=[Highlight("At 10 dB", "2.7", "bit/symbol")],
...         sections=[Section("Rates", ["A paragraph.", figure, table])],
...     )
>>> page = build({"snr_db": [0, 10], "rate_bits": [1.0, 2.7]})
>>> list(page.figures)
['rate']

The provenance and the stored settings are added to every page from the result itself.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import matplotlib.figure
from matplotlib.axes import Axes

Series: TypeAlias = Mapping[str, Mapping[str, Any]]
"""A figure's data: for each curve or set of points, its columns by name.

A column is a sequence, or one value for the whole series. Names carry their unit (``snr_db``).
"""


@dataclass(frozen=True)
class Figure:
    """A plot, saved as ``figures/NAME.svg`` and ``.pdf``, with its data as ``.csv``.

    ``drawing`` is a matplotlib figure, or any of its axes.
    """

    name: str
    caption: str
    drawing: Axes | matplotlib.figure.Figure
    data: Series

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", self.name):
            raise ValueError(f"a figure's name is a file name, which {self.name!r} cannot be")

    @property
    def plot(self) -> matplotlib.figure.Figure:
        """The matplotlib figure, to show, change or save."""
        figure = self.drawing.figure if isinstance(self.drawing, Axes) else self.drawing
        assert isinstance(figure, matplotlib.figure.Figure)
        return figure


@dataclass(frozen=True)
class Mark:
    """A table cell that stands out. Its text must carry the meaning without the colour."""

    text: str
    tone: Literal["good", "bad", "note"]


def verdict(passed: bool) -> Mark:
    """The cell for a check that passed or failed."""
    return Mark("✓ pass", "good") if passed else Mark("✗ FAIL", "bad")


@dataclass(frozen=True)
class Table:
    """Rows of formatted cells. Columns of numbers are aligned to the right.

    With no ``header``, the first cell of each row names that row.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str | Mark]]
    caption: str = ""


@dataclass(frozen=True)
class Code:
    """Text in a fixed-width font: a command, a netlist, a file."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


Block: TypeAlias = str | Figure | Table | Code | Bullets
"""A ``str`` is a paragraph. Figures of width ``HALF`` that follow each other share a row."""


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. One with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def reproduction(command: str | None) -> Section:
    """The section with the command that gives the result again."""
    return Section(
        "Reproduce it", ["In the folder of this report, run:", Code(command)] if command else []
    )


@dataclass(frozen=True)
class Highlight:
    """A headline figure, shown under the conclusion."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Page:
    """One report, conclusion first.

    ``origin`` says where the numbers come from, such as "Computed; nothing was measured."
    ``provenance`` adds rows of (name, value) to the versions and the seed.
    """

    title: str
    conclusion: str
    sections: Sequence[Section]
    highlights: Sequence[Highlight] = ()
    warnings: Sequence[str] = ()
    origin: str = ""
    provenance: Sequence[tuple[str, str]] = ()
    failed: bool = False
    """Whether the conclusion is bad news."""
    unused_settings: Sequence[str] = ()
    """Keys of the stored scenario that would only mislead, and are not shown."""

    @property
    def figures(self) -> dict[str, Figure]:
        """The figures by name, in the order of the page."""
        found = [b for section in self.sections for b in section.blocks if isinstance(b, Figure)]
        named = {figure.name: figure for figure in found}
        if len(named) < len(found):
            raise ValueError("two figures of one page have the same name")
        return named
