"""Recompute the paper of Dumphart, Sager and Wittneben, and check the product against it.

Each group of checks is a module with ``run(ledger)``, listed in :mod:`sim.validation.running`.
"""

from sim.validation.result import ValidationResult
from sim.validation.running import validate

__all__ = ["ValidationResult", "validate"]
