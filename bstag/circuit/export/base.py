"""What an exporter is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from bstag.circuit.tag import Tag


class Exporter(Protocol):
    """Writes a tag as one kind of files. The same tag always gives the same bytes."""

    @property
    def files(self) -> Mapping[str, str]:
        """For each key of the command's JSON, a file or folder inside the output folder."""

    def applies(self, tag: Tag) -> bool:
        """Whether the tag has what these files show."""

    def write(self, tag: Tag, paths: Mapping[str, Path]) -> None:
        """Write each of ``files`` to its path, atomically, and nothing else."""
