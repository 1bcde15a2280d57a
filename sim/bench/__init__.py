"""Experiments with a Pluto, and with the switch board."""

from typing import TYPE_CHECKING, Any

__all__ = ["record"]

if TYPE_CHECKING:
    from sim.bench.recording import record
else:

    def __getattr__(name: str) -> Any:
        # Every scenario imports this package for its settings, and few need the drivers.
        if name == "record":
            from sim.bench.recording import record

            return record
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
