"""Reading an oscilloscope's CSV beside numpy.loadtxt, which checks nothing and holds it all.

Run from the project's root: python -m benchmarks.text_files
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from receiver.sources import open_recording

ROWS, REPEATS = 4_000_000, 3


def write(path):
    volts = np.random.default_rng(0).normal(0.3, 0.01, ROWS).tolist()
    with path.open("w") as file:
        file.write("Time (s),CH1 (V)\n")
        file.writelines(f"{n / 1e6:.9e},{value:.5f}\n" for n, value in enumerate(volts))


def measure(read):
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        assert read() == ROWS
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read()
    peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return min(seconds), peak_mib


def main():
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "scope.csv")
        size_mb = path.stat().st_size / 1e6
        ours = measure(lambda: sum(block.samples.size for block in open_recording(path).blocks()))
        theirs = measure(lambda: len(np.loadtxt(path, delimiter=",", skiprows=1)))
    for name, (seconds, peak_mib) in {"bstag": ours, "numpy.loadtxt": theirs}.items():
        print(f"{name}: {size_mb / seconds:.0f} MB/s in {peak_mib:.0f} MiB")
    print(f"bstag takes {ours[0] / theirs[0]:.1f} times as long for {size_mb:.0f} MB")


if __name__ == "__main__":
    main()
