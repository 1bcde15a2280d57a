"""A sweep's result from its points: what to warn of, and the command that repeats it."""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bstag.errors import BstagError
from sim.results.stored import SCENARIO_FILE
from sim.studies.sweep.journal import TABLE_FILE
from sim.studies.sweep.plan import Plan
from sim.studies.sweep.result import SweepPoint, SweepResult

_MAX_WARNING_KINDS = 10


def summarize(plan: Plan, points: list[SweepPoint]) -> SweepResult:
    """The result of a sweep in which at least one point succeeded."""
    failed = [point for point in points if point.error is not None]
    if len(failed) == len(points):
        first = points[min(plan.scenarios)]
        raise BstagError(f"every point failed; at {describe(first.settings)}: {first.error}")
    return SweepResult(
        title=plan.base["name"],
        scenario=plan.base,
        seed=plan.base["seed"],
        over=plan.over,
        points=points,
        failed_points=len(failed),
        warnings=[*_idle_settings(plan, points), *_grouped_warnings(points)],
        fingerprint=plan.fingerprint,
        command=_command(plan),
    )


def describe(settings: Mapping[str, Any]) -> str:
    """A point's settings as ``--set`` takes them."""
    return ", ".join(f"{key}={_text(value)}" for key, value in settings.items())


def _idle_settings(plan: Plan, points: list[SweepPoint]) -> Iterable[str]:
    """Warn of settings that leave every number as it was."""
    for key in plan.over:
        lines = defaultdict(list)
        for point in points:
            others = repr([value for name, value in point.settings.items() if name != key])
            lines[others].append((point.snr_db, point.rate_bits, point.net_rate_bps, point.error))
        if len(plan.over[key]) > 1 and all(len(set(line)) == 1 for line in lines.values()):
            yield f"{key} made no difference: it is unused here, or another setting overrides it"


def _grouped_warnings(points: list[SweepPoint]) -> list[str]:
    """One line for each kind of failure or warning, whatever the numbers in it."""
    kinds = defaultdict(list)
    for point in sorted(points, key=lambda point: point.error is None):
        verb = "have a warning" if point.error is None else "failed"
        for message in point.warnings if point.error is None else [point.error]:
            kinds[verb, re.sub(r"[-\d.,]+", "", message)].append((point.settings, message))
    lines = []
    for (verb, _), found in kinds.items():
        settings, message = found[0]
        first = ", the first" if len(found) > 1 else ""
        verb = verb if len(found) > 1 else verb.replace("have", "has")
        share = f"{len(found):,} of {len(points):,} points {verb}"
        lines.append(f"{share}{first} at {describe(settings)}: {message}")
    if len(lines) > _MAX_WARNING_KINDS:
        lines[_MAX_WARNING_KINDS:] = [f"more warnings are in {TABLE_FILE}"]
    return lines


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def _toml(value: Any) -> str:
    is_text = value is None or isinstance(value, str)
    return json.dumps(_text(value), ensure_ascii=False) if is_text else _text(value)


def _command(plan: Plan) -> str:
    words = ["bstag", "sweep", SCENARIO_FILE]
    for key, written in plan.written.items():
        values = plan.over[key]
        if any(isinstance(value, str) and Path(value).is_file() for value in values):
            # The command is for another folder than this one.
            values = [str(Path(v).resolve()) if Path(str(v)).is_file() else v for v in values]
            written = None
        words += ["--over", f"{key}={written or _text(values)}"]
    for flag, value in (("--uri", plan.uri), ("--port", plan.port)):
        words += [flag, value] if value is not None else []
    return shlex.join(words)
