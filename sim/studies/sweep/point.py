"""The work for one point, wherever it runs."""

import json
from pathlib import Path
from typing import Any

from bstag.errors import BstagError
from sim.experiment.outputs import save
from sim.experiment.run import measure
from sim.results.stored import output_folder
from sim.scenario import Scenario
from sim.studies.sweep.result import SweepPoint


def measure_point(
    scenario: dict[str, Any],
    uri: str | None = None,
    port: str | None = None,
    out: Path | None = None,
) -> dict[str, Any]:
    """The fields of a :class:`SweepPoint`, but for its settings. A failure is returned too."""
    try:
        folder = out and output_folder(out, "point")
        link = measure(Scenario.from_dict(scenario), folder, uri=uri, port=port)
        if folder is not None:
            save(link, folder)
        point = link.model_dump(mode="json", include=set(SweepPoint.model_fields))
        point["losses_bits"] = {loss.name: loss.bits for loss in link.losses}
        json.dumps(point, allow_nan=False)  # one NaN must not cost the whole sweep its result
    except BstagError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    return {key: value for key, value in point.items() if value is not None}
