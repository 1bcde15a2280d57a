"""A figure's files: SVG and PDF, and its data as CSV."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from bstag.files.atomic import replacing, write_bytes
from bstag.files.tables import write_csv
from sim.report.kit.page import Figure, Series


def tidy(data: Series) -> dict[str, list[Any]]:
    """One row per point, named in the column ``series``; None where a series lacks a column.

    >>> tidy({"curve": {"x": [1, 2]}, "point": {"x": 3, "y": 4}})
    {'series': ['curve', 'curve', 'point'], 'x': [1, 2, 3], 'y': [None, None, 4]}
    """
    names = dict.fromkeys(name for columns in data.values() for name in columns)
    table: dict[str, list[Any]] = {name: [] for name in ("series", *names)}
    for series, columns in data.items():
        given = [series, *(columns.get(name) for name in names)]
        arrays = np.broadcast_arrays(*(np.array(v, dtype=object, ndmin=1) for v in given))
        for column, array in zip(table.values(), arrays, strict=True):
            column += array.ravel().tolist()
    return table


def save_figure(figure: Figure, folder: Path, *, png: bool = False) -> bytes:
    """Write the figure's files into the folder, and return the SVG."""
    svg, pdf = io.BytesIO(), io.BytesIO()
    plot = figure.plot
    # Left to itself, savefig would draw and lay out the figure anew before each file.
    if layout := plot.get_layout_engine():
        layout.execute(plot)
        plot.set_layout_engine(None)
    plot.savefig(svg, format="svg", metadata={"Date": None})
    plot.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_bytes(folder / f"{figure.name}.svg", svg.getvalue())
    write_bytes(folder / f"{figure.name}.pdf", pdf.getvalue())
    if png:
        with replacing(folder / f"{figure.name}.png") as temporary:
            plot.savefig(temporary)
    if figure.data:
        write_csv(folder / f"{figure.name}.csv", tidy(figure.data))
    return svg.getvalue()
