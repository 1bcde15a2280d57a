"""Whole commands on a short recording, beside the time that importing the libraries takes.

    python -m benchmarks.startup

Wall-clock time from the shell, with the compiled loops cached: the best of five turns.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.speed import all_cases

SAMPLES, TURNS = 200_000, 5
PEERS = {
    "numpy, scipy.signal, matplotlib.pyplot": "import numpy, scipy.signal, matplotlib.pyplot",
    "numpy, scipy, matplotlib (the top levels alone)": "import numpy, scipy, matplotlib",
}
FLAGS = {"sample_rate_hz": "sample-rate", "symbol_rate_hz": "symbol-rate"}


def seconds(*arguments):
    times = []
    for _ in range(TURNS + 1):
        start = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main(names):
    peers = {name: seconds("-c", code) for name, code in PEERS.items()}
    for name, peer_s in peers.items():
        print(f"importing {name}: {peer_s:.2f} s")

    def show(name, *arguments):
        taken_s = seconds("-m", "bstag", *arguments)
        ratios = ", ".join(f"{taken_s / peer_s:.2f}" for peer_s in peers.values())
        print(f"{name}: {taken_s:.2f} s; ratios {ratios}", flush=True)

    show("--help", "--help")
    known = all_cases()
    for name in names or known:
        with tempfile.TemporaryDirectory() as folder:
            given = known[name](Path(folder), SAMPLES)
            words = [given.pop("recording"), "--out", Path(folder) / "out", "--overwrite"]
            words += [f"--{FLAGS.get(key, key)}={value}" for key, value in given.items()]
            show(f"analyze, {name}", "analyze", *words)


if __name__ == "__main__":
    main(sys.argv[1:])
