"""Where the groups of checks write down what they find."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bstag.errors import BstagError
from bstag.typing import FloatArray, Progress
from sim.studies.validation import references
from sim.studies.validation.result import Check, Columns, Measurement, Relation

_Item = TypeVar("_Item")

STANDARD_ERRORS = 5.0
"""Allowed to a Monte Carlo mean, so that no seed fails by chance."""


@dataclass
class Ledger:
    """The settings of a validation, and its findings so far."""

    full: bool = False
    seed: int = 0
    measuring: bool = False
    """Whether rates are also measured through the sample-level link."""
    group: str = ""
    progress: Progress = lambda _: None
    checks: list[Check] = field(default_factory=list)
    corrections: dict[str, list[str]] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    plots: dict[str, dict[str, Columns]] = field(default_factory=dict)

    def check(
        self,
        name: str,
        value: ArrayLike,
        relation: Relation,
        reference: ArrayLike,
        tolerance: ArrayLike = 0.0,
        *,
        unit: str = "bit",
        snr_db: ArrayLike | None = None,
    ) -> None:
        """Compare numbers or whole curves, and note the point with the least room to spare."""
        given = (value, reference, tolerance, 0.0 if snr_db is None else snr_db)
        table = np.reshape(np.broadcast_arrays(*map(np.asarray, given)), (4, -1)).astype(float)
        if not table.size or not np.isfinite(table).all():
            self.fail(name, "the result is not a finite number")
            return
        difference = table[0] - table[1]
        excess = {"equal": abs(difference), "at least": -difference, "at most": difference}
        worst = int((excess[relation] - table[2]).argmax())
        self.checks.append(
            Check(
                group=self.group,
                name=name,
                passed=bool(excess[relation][worst] <= table[2, worst]),
                value=table[0, worst],
                relation=relation,
                reference=table[1, worst],
                difference=difference[worst],
                tolerance=table[2, worst],
                unit=unit,
                snr_db=None if snr_db is None else table[3, worst],
                points=difference.size,
            )
        )

    def check_mean(self, name: str, value: float, samples: FloatArray, snr_db: float) -> None:
        """Compare an integral with the mean of Monte Carlo samples."""
        tolerance = STANDARD_ERRORS * samples.std() / np.sqrt(samples.size)
        self.check(name, value, "equal", samples.mean(), tolerance, snr_db=snr_db)

    def check_published(self, plot: str, label: str, column: str, ours_bits: FloatArray) -> None:
        """Compare with one of the paper's curves, at its SNRs, and keep both for a plot."""
        snr_db, published_bits = references.published(column)
        tolerance = references.PUBLISHED_TOLERANCE_BITS
        name = f"{label}: the paper's curve"
        self.check(name, ours_bits, "equal", published_bits, tolerance, snr_db=snr_db)
        self.plot(plot, label, snr_db=snr_db, rate_bits=ours_bits, published_bits=published_bits)

    def fail(self, name: str, error: str | Exception) -> None:
        """Note a check that could not be made. A fault in the product is such a finding too."""
        cause = str(error).partition("\n")[0]
        if not isinstance(error, str | BstagError):
            cause = f"{type(error).__name__}: {cause}"
        self.checks.append(Check(group=self.group, name=name, passed=False, error=cause))

    def plot(self, plot: str, label: str, **columns: ArrayLike) -> None:
        """Keep a series for the report. Rows that are not finite, as JSON demands, are left out."""
        table = np.array(np.broadcast_arrays(*map(np.atleast_1d, columns.values())), dtype=float)
        rows = table[:, np.isfinite(table).all(axis=0)].tolist()
        self.plots.setdefault(plot, {})[label] = dict(zip(columns, rows, strict=True))

    def correct(self, text: str) -> None:
        """Note where the paper is off."""
        self.corrections.setdefault(self.group, []).append(text)

    def rng(self) -> np.random.Generator:
        """The group's own random numbers, whichever other groups run."""
        return np.random.default_rng([self.seed, *self.group.encode()])

    def steps(self, items: Sequence[_Item], start: float = 0, stop: float = 1) -> Iterator[_Item]:
        """The items, with the group's progress going from ``start`` to ``stop``."""
        for number, item in enumerate(items):
            self.progress(start + (stop - start) * number / len(items))
            yield item
