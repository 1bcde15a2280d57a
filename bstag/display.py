"""How results look in a notebook."""

from importlib.metadata import entry_points


class Shown:
    """Shows a short summary and its main figure in a notebook.

    The computing code does not draw: the reports' package offers to, by an entry point.
    """

    def _repr_html_(self) -> str | None:
        for entry in entry_points(group="bstag.display", name="html"):
            html: str | None = entry.load()(self)
            return html
        return None
