"""A scenario as a TOML file to edit, with every setting explained."""

import json
import os
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sim.scenario.model import Scenario


def scenario_template(scenario: Scenario, folder: Path) -> str:
    """The text of a file in ``folder`` that gives this scenario. What is off is commented out."""
    for key, value in (("tag.file", scenario.tag.file), ("tag.alphabet", scenario.tag.alphabet)):
        if value is not None and Path(value).is_file():
            scenario = scenario.with_settings({key: _seen_from(folder, value).as_posix()})
    unused = {"ambient": scenario.link != "ambient", "bench": not scenario.on_bench}
    lines = ['# A bstag scenario. Numbers take units in quotes, as in "915 MHz" or "3 m".', ""]
    lines += _settings(scenario)
    for name, section in scenario:
        if isinstance(section, BaseModel) and not unused.get(name):
            summary = (section.__doc__ or "").strip().splitlines()[:1]
            lines += ["", f"[{name}]", *(f"# {line}" for line in summary), *_settings(section)]
    return "\n".join(lines) + "\n"


def _seen_from(folder: Path, file: str) -> Path:
    try:
        return Path(os.path.relpath(file, folder))
    except ValueError:  # on another drive
        return Path(file).resolve()


def _settings(section: BaseModel) -> list[str]:
    lines = []
    data = section.model_dump(mode="json")
    for name, field in type(section).model_fields.items():
        if isinstance(getattr(section, name), BaseModel):
            continue
        if data[name] is not None:
            line = f"{name} = {_toml(data[name])}"
        elif field.description:
            line = f"# {name} ="
        else:
            continue
        lines.append(f"{line:<32}  # {field.description}" if field.description else line)
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        items = (f"{_toml(key)} = {_toml(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
