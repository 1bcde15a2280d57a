"""Which keys of a tag file go together."""

from collections.abc import Sequence

from bstag.errors import InputError

_LOADS = ("ladder", "states", "gamma")
_BELONGS_TO = {"end": "ladder", "switch": "ladder", "board": "ladder", "time_constant_s": "gamma"}
_ROUNDING = 0.02  # of the sum of probabilities that were typed with few digits


def require_one_load(given: dict[str, object]) -> None:
    """Refuse keys that describe no load or several, or that have no meaning beside the load."""
    loads = [key for key in _LOADS if key in given]
    if len(loads) != 1 or not given[loads[0]]:
        raise InputError("give the load as exactly one of [[ladder]], states and gamma.")
    for key, load in _BELONGS_TO.items():
        if key in given and load not in loads:
            raise InputError(f"{key} has a meaning only beside {load}. Remove it.")
    if ("antenna" in given) == ("gamma" in given):
        remedy = "gamma already includes it; remove" if "gamma" in given else "Γ refers to it; add"
        raise InputError(f"the antenna: {remedy} the table [antenna].")
    if "board" in given and "switch" in given:
        raise InputError("a board has its switch in [board.switch]. Remove [switch].")


def require_probabilities(given: Sequence[float] | None, states: int) -> None:
    """None stands for equal ones."""
    if given is None:
        return
    if len(given) != states:
        raise InputError(
            f"there are {len(given)} probabilities for {states} states. "
            "Give one for each state, or none."
        )
    if min(given) < 0 or abs(sum(given) - 1) > _ROUNDING:
        raise InputError("probabilities must be 0 or more and add up to 1. Correct them.")
