"""Every point of a sweep as a scenario that stands alone, and a fingerprint of them all."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from bstag.errors import InputError
from sim.scenario import Scenario
from sim.studies.sweep.values import check_size, parse_values


@dataclass(frozen=True)
class Plan:
    """What a sweep will run. Points are numbered in order, the last setting changing fastest."""

    base: dict[str, Any]
    over: dict[str, list[Any]]
    written: dict[str, str | None]
    """The values of each key as text, where they were given so."""
    settings: list[dict[str, Any]]
    scenarios: dict[int, dict[str, Any]]
    """The points that can be run, as ``Scenario.to_dict`` gives them."""
    refused: dict[int, str]
    """The other points, each with what is wrong with its settings."""
    on_bench: bool
    uri: str | None
    port: str | None
    fingerprint: str
    """Changes with any setting, with the content of any file, and with the radio."""


def plan_sweep(
    scenario: Scenario,
    over: Mapping[str, str | Iterable[Any]],
    uri: str | None = None,
    port: str | None = None,
) -> Plan:
    """Check a sweep's settings. It is refused only if not one of its points can be run."""
    axes = _axes(over)
    check_size(math.prod(map(len, axes.values())))
    base = scenario.to_dict()
    scenario = Scenario.from_dict(base)  # its files are now read, once
    settings = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]

    digest = hashlib.sha256(json.dumps([version("bstag"), axes, uri, port]).encode())
    scenarios: dict[int, dict[str, Any]] = {}
    refused: dict[int, str] = {}
    sections: dict[str, Any] = {}  # points share equal sections, which may hold measured data
    on_bench = False
    for number, changes in enumerate(settings):
        try:
            changed = scenario.with_settings(changes)
            data = changed.to_dict()
        except InputError as error:
            if number == 0 and "unknown key" in str(error):
                raise
            refused[number] = str(error)
            continue
        on_bench |= changed.on_bench
        for name, section in data.items():
            text = json.dumps([name, section], sort_keys=True)
            data[name] = sections.setdefault(text, section)
            digest.update(text.encode())
        scenarios[number] = data
    if not scenarios:
        raise InputError(refused[0])
    if not on_bench and (uri or port):
        raise InputError(
            f"{scenario.name} is a simulation and uses no device; for a bench, "
            "sweep pluto-loopback or pluto-board"
        )
    texts = (values if isinstance(values, str) else None for values in over.values())
    return Plan(
        base=base,
        over=axes,
        written=dict(zip(axes, texts, strict=True)),
        settings=settings,
        scenarios=scenarios,
        refused=refused,
        on_bench=on_bench,
        uri=uri,
        port=port,
        fingerprint=digest.hexdigest(),
    )


def _axes(over: Mapping[str, str | Iterable[Any]]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for written, values in over.items():
        key = re.sub("[- ]", "_", written.strip().lower())
        if key in axes:
            raise InputError(f"{key} is swept twice; join its values with commas")
        axes[key] = parse_values(key, values)
    if not axes:
        raise InputError("nothing to sweep; add a setting, as in --over channel.snr_db=0:20:5")
    return axes
