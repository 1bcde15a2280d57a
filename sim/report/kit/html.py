"""A page as one HTML file that needs no other."""

import base64
import re
from collections.abc import Mapping
from html import escape
from typing import Any

import jinja2

from bstag.files.settings import dump_toml
from sim.report.kit.page import Mark, Page, Table

_SUBSCRIPT = re.compile(r"(?<![\w./-])(R(?=_(?:max|psk|res|ud)\b)|N(?=_A\b))_(\w+)")
_BEFORE_UNIT = re.compile(r"(?<=\d) (?=%|(?:dB|bit)\b)")
_SHORT_TABLE_ROWS = 12  # such a table is not split between pages
_NUMBER = re.compile(r"[-−+±=<>≤≥≈\[ ]*\d[^ ]*( to \S+| ?± ?\S+| \S+)?|[–—]?")
_MAX_SETTINGS_LINES = 120  # a scenario may hold a whole measured antenna


def render(page: Page, result: Mapping[str, Any], svgs: Mapping[str, bytes]) -> str:
    """The HTML of a page, given its result and the SVG of each figure by name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sim.report.kit"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__, numeric=_numeric_columns, typeset=_typeset
    )
    scenario = result.get("scenario") or {}
    return environment.get_template("page.html").render(
        page=page,
        images={name: base64.b64encode(svg).decode() for name, svg in svgs.items()},
        provenance=Table((), [*page.provenance, *_provenance(result)]),
        settings=_settings({k: v for k, v in scenario.items() if k not in page.unused_settings}),
        short_rows=_SHORT_TABLE_ROWS,
    )


def _typeset(text: str) -> str:
    """Text as HTML, with the paper's subscripts, and no line break between a number and its unit.

    >>> print(_typeset("R_max < <b>"))
    R<sub>max</sub> &lt; &lt;b&gt;
    """
    safe = _BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", escape(str(text)))
    return _SUBSCRIPT.sub(r"\1<sub>\2</sub>", safe)


def _numeric_columns(table: Table) -> list[bool]:
    return [
        bool(table.header)
        and any(_NUMBER.fullmatch(str(getattr(cell, "text", cell))) for cell in column)
        and all(isinstance(cell, Mark) or _NUMBER.fullmatch(str(cell)) for cell in column)
        for column in zip(*table.rows, strict=True)
    ]


def _provenance(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    libraries = ", ".join(f"{name} {v}" for name, v in result.get("versions", {}).items())
    rows = {
        "Seed": result.get("seed"),
        "Computed with": f"bstag {result.get('bstag_version')}; {libraries}",
        "Result format": result.get("format_version"),
    }
    return [(name, str(value)) for name, value in rows.items() if value is not None]


def _settings(scenario: dict[str, Any]) -> str:
    lines = dump_toml(scenario).splitlines()
    if len(lines) > _MAX_SETTINGS_LINES:
        lines = _shorten_arrays(lines)
    return "\n".join(lines)


def _shorten_arrays(lines: list[str]) -> list[str]:
    """Replace each long run of indented lines, which is an array's body, with a note."""
    note = "    # … in full in result.json\n"
    return re.sub(r"(?m)(?:^ .*\n){13,}", note, "\n".join(lines) + "\n").splitlines()
