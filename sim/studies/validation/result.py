"""The result of a validation, as ``result.json`` holds it."""

from typing import Literal, TypeAlias

from pydantic import BaseModel

from sim.results.link import Pair
from sim.results.noise import Covariance
from sim.results.stored import Stored

Relation: TypeAlias = Literal["equal", "at least", "at most"]
Columns: TypeAlias = dict[str, list[float]]


class Check(BaseModel):
    """One comparison. For a whole curve, the figures are those of its worst point."""

    group: str
    name: str
    passed: bool
    value: float | None = None
    """None where nothing could be computed; ``error`` then says why."""
    relation: Relation = "equal"
    reference: float | None = None
    difference: float | None = None
    tolerance: float = 0.0
    unit: str = ""
    snr_db: float | None = None
    points: int = 1
    error: str | None = None


class Measurement(BaseModel):
    """A rate that was measured through the receiver, or taken from a saved result."""

    label: str
    group: str
    """Whose plot it belongs on; ``added`` for a saved result."""
    source: str
    snr_db: float
    rate_bits: float
    rate_ci_bits: Pair
    capacity_bits: float
    circular_capacity_bits: float | None = None
    noise: Covariance | None = None
    capacity_kind: str = "passive"
    constellation_rate_bits: float | None = None
    true_snr_db: float | None = None
    receiver_loss_bits: float | None = None


class ValidationResult(Stored):
    """Every check with its verdict, and all that the report draws."""

    kind: Literal["validation"] = "validation"
    passed: bool
    checks: list[Check]
    groups: list[str]
    full: bool
    citation: str
    corrections: dict[str, list[str]]
    """Where the paper is off, by group."""
    measurements: list[Measurement]
    plots: dict[str, dict[str, Columns]]
    """For each plot, its series by label."""
    command: str

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if not check.passed]
