"""The files that a link result is saved as."""

from pathlib import Path

from bstag.constellation import Constellation
from bstag.files.atomic import write_text
from bstag.files.settings import dump_toml
from bstag.files.tables import write_csv
from sim.results.link import LinkResult
from sim.results.stored import SCENARIO_FILE

STATES_FILE = "calibrated-states.csv"
TAG_FILE = "calibrated-tag.toml"


def save(result: LinkResult, folder: Path) -> None:
    """Write the result, its scenario, and the states as learned."""
    result.save(folder)
    if result.scenario is not None:
        write_text(folder / SCENARIO_FILE, dump_toml(result.scenario))
    if result.symbol_name == "symbol" and result.capacity_kind != "real":
        states = calibrated_states(result)
        columns = {"gamma_re": states.gamma.real, "gamma_im": states.gamma.imag}
        write_csv(folder / STATES_FILE, {**columns, "probability": states.probabilities})
        if result.frequency_hz is not None:
            from bstag.circuit import Tag  # slow to load, and most recordings need none

            Tag.from_states(states, result.frequency_hz).save(folder / TAG_FILE)


def calibrated_states(result: LinkResult) -> Constellation:
    """The states as the receiver learned them. Estimates beyond |Γ| = 1 are put on the circle."""
    gamma = [complex(*pair) for pair in result.states.learned_gamma]
    passive = [point / max(abs(point), 1) for point in gamma]
    name = f"{result.states.name} (calibrated)".strip()
    return Constellation(passive, result.states.probabilities, name)
