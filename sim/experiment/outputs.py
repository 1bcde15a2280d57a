"""The files that a link result is saved as."""

from pathlib import Path

from bstag.constellation import Constellation
from bstag.files.atomic import write_text
from bstag.files.settings import dump_toml
from bstag.files.tables import write_csv
from sim.results.link import LinkResult

SCENARIO_FILE = "scenario.toml"
STATES_FILE = "calibrated-states.csv"
TAG_FILE = "calibrated-tag.toml"


def save(result: LinkResult, folder: Path) -> Path:
    """Write the result, its scenario, the states as learned, and the report; return the report."""
    from sim.report import write_report

    result.save(folder)
    if result.scenario is not None and result.replies is None:
        write_text(folder / SCENARIO_FILE, dump_toml(result.scenario))
    if result.replies is None and result.capacity_kind != "real":
        states = calibrated_states(result)
        columns = {"gamma_re": states.gamma.real, "gamma_im": states.gamma.imag}
        write_csv(folder / STATES_FILE, {**columns, "probability": states.probabilities})
        if result.frequency_hz is not None:
            from bstag.circuit import Tag

            Tag.from_states(states, result.frequency_hz).save(folder / TAG_FILE)
    return write_report(result.to_json(), folder)


def calibrated_states(result: LinkResult) -> Constellation:
    """The states as the receiver learned them. Estimates beyond |Γ| = 1 are put on the circle."""
    gamma = [complex(*pair) for pair in result.states.learned_gamma]
    passive = [point / max(abs(point), 1) for point in gamma]
    name = f"{result.states.name} (calibrated)".strip()
    return Constellation(passive, result.states.probabilities, name)
