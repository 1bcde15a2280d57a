"""A page as one HTML file that needs no other."""

import base64
import re
from collections.abc import Mapping
from typing import Any

import jinja2

from bstag.files.settings import dump_toml
from sim.report.page import Mark, Page, Table

_NUMBER = re.compile(r"[-−+±=<>≤≥≈\[ ]*\d[^ ]*( to \S+| ?± ?\S+| \S+)?|[–—]?")
_MAX_SETTINGS_LINES = 120  # a scenario may hold a whole measured antenna


def render(page: Page, result: Mapping[str, Any], svgs: Mapping[str, bytes]) -> str:
    """The HTML of a page, given its result and the SVG of each figure by name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(kind=lambda block: type(block).__name__, numeric=_numeric_columns)
    return environment.get_template("page.html").render(
        page=page,
        images={name: base64.b64encode(svg).decode() for name, svg in svgs.items()},
        provenance=Table((), [*page.provenance, *_provenance(result)]),
        settings=_settings(result.get("scenario")),
    )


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


def _settings(scenario: dict[str, Any] | None) -> str:
    lines = dump_toml(scenario or {}).splitlines()
    if len(lines) > _MAX_SETTINGS_LINES:
        lines = _shorten_arrays(lines)
    return "\n".join(lines)


def _shorten_arrays(lines: list[str]) -> list[str]:
    """Replace each long run of indented lines, which is an array's body, with a note."""
    note = "    # … in full in result.json\n"
    return re.sub(r"(?m)(?:^ .*\n){13,}", note, "\n".join(lines) + "\n").splitlines()
