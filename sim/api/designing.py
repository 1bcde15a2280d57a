"""Write a design's files."""

from pathlib import Path

from bstag.circuit.export import export_tag
from bstag.circuit.tag import Tag
from sim.report import FIGURE_FOLDER, write_report
from sim.studies.design.result import DesignResult


def save_design(result: DesignResult, folder: str | Path) -> dict[str, Path]:
    """Write the tag's files, any KiCad project, the report and ``result.json``.

    Args:
        result: From :func:`design_result` or :func:`tag_result`.
        folder: It is made if it is absent. Files of the same names in it are replaced.

    Returns:
        The paths, by the keys that ``bstag design --json`` gives them.

    Examples:
        >>> import tempfile
        >>> from bstag import Tag
        >>> from sim import tag_result
        >>> result = tag_result(Tag(frequency_hz="915 MHz", gamma=[1, -1]), 10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sorted(path.name for path in save_design(result, folder).values())
        ['report.html', 'result.json', 'states.csv', 'tag.toml']
    """
    paths = export_tag(Tag.from_dict(result.tag), folder)
    paths["result_file"] = result.save(folder)
    paths["report_file"] = write_report(result.to_json(), folder)
    if "ladder" in result.tag:
        paths["schematic_file"] = Path(folder) / FIGURE_FOLDER / "schematic.svg"
    return paths
