"""Starts the ``bstag`` command, even where a user's module has the name of one of its packages."""

import atexit
import gc
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("receiver", "firmware_if", "sim")
_ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    """Run the command with the packages that were installed beside this one."""
    # The libraries make many objects as they load, and collecting among those slows a short run.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    found = (find_spec(name) for name in _PACKAGES)
    if any(not (s and s.origin and Path(s.origin).resolve().parent.parent == _ROOT) for s in found):
        sys.path.insert(0, str(_ROOT))  # a sweep's workers inherit this
    import_module("sim.cli.app").main()


if __name__ == "__main__":
    main()
