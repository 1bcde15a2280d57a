"""Coverage-guided fuzzing of the parsers of recordings, tables, Touchstone, TOML and quantities.

Needs `pip install atheris`. Run from the project's root, with any of libFuzzer's options:
python -m benchmarks.fuzz -max_total_time=60. A failing input is saved as crash-…, and
python -m benchmarks.fuzz crash-… runs it again.
"""

import os
import sys
import tempfile
from pathlib import Path

import atheris


def main():
    os.environ["NUMBA_DISABLE_JIT"] = "1"  # numba cannot compile instrumented code
    with atheris.instrument_imports(include=["bstag", "receiver.sources"]):
        from tests.fuzzing import check, seeds

    folder = Path(tempfile.mkdtemp(prefix="bstag-fuzz-"))
    arguments = [sys.argv[0], "-timeout=20", "-max_len=8192", *sys.argv[1:]]
    if all(word.startswith("-") for word in arguments[1:]):
        (folder / "corpus").mkdir()
        for number, seed in enumerate(seeds()):
            (folder / "corpus" / str(number)).write_bytes(seed)
        arguments.append(str(folder / "corpus"))
    atheris.Setup(arguments, lambda data: check(data, folder))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
