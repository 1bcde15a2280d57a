"""Run a scenario, and write its files."""

from pathlib import Path

from bstag.errors import InputError
from bstag.files.notes import collected_notes
from bstag.typing import Progress
from sim.experiment.outputs import save
from sim.experiment.run import measure
from sim.report import write_report
from sim.results.link import LinkResult
from sim.results.stored import output_folder
from sim.rigs import rig_for
from sim.scenario import Scenario, load_scenario


def run(
    scenario: Scenario | str | Path = "bistatic",
    out: str | Path | None = None,
    *,
    uri: str | None = None,
    port: str | None = None,
    payload: str | Path | None = None,
    save_capture: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> LinkResult:
    """Measure a link's information rate, in simulation or on a bench.

    Args:
        scenario: A scenario, the name of a built-in one, or the path of a scenario or tag file.
        out: The folder for the result, its report and any capture. Without it nothing is written.
        uri: The Pluto's libiio URI, for a bench. It is never guessed.
        port: The switch board's serial port, for a bench with a board.
        payload: A file to encode and send. It arrives in ``out``.
        save_capture: Keep a simulation's samples as SigMF. A bench's are always kept.
        overwrite: Replace an earlier result in ``out``.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        The measured rate beside the capacity, both in bits per symbol.

    Examples:
        >>> result = run(load_scenario("ideal", {"channel.snr_db": 10, "symbols": 20_000}))
        >>> round(result.snr_db), round(result.rate_bits), round(result.capacity_bits)
        (10, 3, 3)
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    # Mistakes are refused before a folder is made.
    rig_for(scenario, uri, port)
    scenario.check_size()
    if payload is not None and not Path(payload).is_file():
        raise InputError(f"{payload} is not a file; give --payload the file to send")
    if save_capture and out is None:
        raise InputError("a capture needs a folder to be saved in: give out")
    folder = None if out is None else output_folder(Path(out), scenario.name, overwrite=overwrite)
    with collected_notes() as notes:
        result = measure(
            scenario,
            folder,
            uri=uri,
            port=port,
            payload=payload,
            save_capture=save_capture,
            progress=progress,
        )
    result.warnings = list(dict.fromkeys([*notes, *result.warnings]))
    if folder is not None:
        save(result, folder)
        write_report(result.to_json(), folder)
    return result
