"""Write a design's files."""

from pathlib import Path

from bstag.circuit.export import export_tag
from bstag.circuit.tag import Tag
from sim.report import FIGURE_FOLDER, write_report
from sim.studies.design.result import DesignResult


def save_design(result: DesignResult, folder: str | Path) -> dict[str, Path]:
    """Write the tag's files, the report and ``result.json``, and return their paths by name."""
    paths = export_tag(Tag.from_dict(result.tag), folder)
    paths["result_file"] = result.save(folder)
    paths["report_file"] = write_report(result.to_json(), folder)
    if "ladder" in result.tag:
        paths["schematic_file"] = Path(folder) / FIGURE_FOLDER / "schematic.svg"
    return paths
