"""The shape that every stage of every receiver has."""

from collections.abc import Mapping
from typing import Any, Protocol, Self, runtime_checkable


@runtime_checkable
class Stage(Protocol):
    """One impairment: estimated from data, then removed from data.

    A stage is a frozen dataclass that holds its estimate, so that one window's can serve the next.
    """

    @classmethod
    def fit(cls, *data: Any, **known: Any) -> Self:
        """Estimate the impairment from samples or symbols, and from what a receiver may know."""

    def apply(self, *data: Any, **known: Any) -> Any:
        """The same kind of data, with the impairment removed."""

    @property
    def estimates(self) -> Mapping[str, float]:
        """What was measured, under names that carry their unit."""
