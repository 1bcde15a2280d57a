"""Recompute the paper of Dumphart, Sager and Wittneben, and check the product against it.

Each group of checks is a module with ``run(ledger)``, listed in ``running``.
"""

from sim.studies.validation.result import ValidationResult
from sim.studies.validation.running import validate

__all__ = ["ValidationResult", "validate"]
