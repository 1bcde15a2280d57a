"""Recompute the paper of Dumphart, Sager and Wittneben, and check the product against it.

Each group of checks is a module with ``run(ledger)``, listed in ``running``.
"""

from sim.studies.validation.result import ValidationResult

__all__ = ["ValidationResult"]
