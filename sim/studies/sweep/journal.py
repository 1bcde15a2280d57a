"""A sweep's folder, and the file in it that gets each point as it finishes.

``points.jsonl`` has one JSON object a line: a head with the sweep's fingerprint, then the points.
A line that a kill has cut short does not parse, and its point is run again.
"""

import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bstag.errors import InputError
from bstag.files.atomic import write_error, write_text
from sim.results.stored import FORMAT_VERSION, RESULT_FILE, output_folder, read_result
from sim.studies.sweep.plan import Plan

JOURNAL_FILE = "points.jsonl"
TABLE_FILE = "points.csv"


def default_folder(plan: Plan) -> Path:
    """The folder under ``results/`` that holds this same sweep, or else a new one.

    A finished bench sweep is not taken up again, since the bench itself may have changed.
    """
    name = re.sub(r"[^\w-]+", "-", plan.base["name"]).strip("-")[:60] + "-sweep"
    for journal in sorted(Path("results").glob(f"*/{JOURNAL_FILE}")):
        folder = journal.parent
        named = re.fullmatch(rf"{re.escape(name)}(-\d+)?", folder.name)
        if named and _holds(folder, plan) and not (plan.on_bench and _finished(folder)):
            return folder
    return output_folder(None, name)


class Journal:
    """The points that a folder has of a sweep.

    Anything else in the folder is replaced only with ``overwrite``. So is the same sweep once it
    has finished; an unfinished one always goes on.
    """

    def __init__(self, folder: Path, plan: Plan, *, overwrite: bool = False) -> None:
        self._path = folder / JOURNAL_FILE
        self.points: dict[int, dict[str, Any]] = {}
        if _holds(folder, plan) and not (overwrite and _finished(folder)):
            records = map(_parse, self._path.read_bytes().splitlines()[1:])
            self.points = {r["number"]: r["point"] for r in records if {"number", "point"} <= {*r}}
            return
        if self._path.exists() and not overwrite:
            raise InputError(
                f"{folder} holds a sweep with other settings, whose points cannot be reused; "
                "choose another --out, or add --overwrite"
            )
        output_folder(folder, "", overwrite=overwrite)
        for earlier in (RESULT_FILE, TABLE_FILE):
            (folder / earlier).unlink(missing_ok=True)
        head = {
            "format_version": FORMAT_VERSION,
            "bstag_version": version("bstag"),
            "fingerprint": plan.fingerprint,
            "scenario": plan.base,
            "over": plan.over,
        }
        write_text(self._path, json.dumps(head))

    def add(self, number: int, point: dict[str, Any]) -> None:
        """Store a finished point."""
        try:
            with self._path.open("ab") as file:
                # The line break comes first, to close a line that was cut short.
                file.write(b"\n" + json.dumps({"number": number, "point": point}).encode())
        except OSError as error:
            raise write_error(self._path, error) from error


def _finished(folder: Path) -> bool:
    return (folder / RESULT_FILE).exists()


def _holds(folder: Path, plan: Plan) -> bool:
    """Whether all that the folder holds belongs to this sweep."""
    try:
        with (folder / JOURNAL_FILE).open("rb") as file:
            heads = [_parse(file.readline())]
        heads += [read_result(folder)] if _finished(folder) else []
    except (OSError, InputError):
        return False
    return all(head.get("fingerprint") == plan.fingerprint for head in heads)


def _parse(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
