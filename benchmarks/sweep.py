"""Sweeps: the speed-up on two cores, and the overhead per point at 10,000 points.

    python benchmarks/sweep.py [speedup] [overhead] [report]

The speed-up is in wall time, so it needs two idle cores.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

DASK_NODE = Path(__file__).parents[1] / "tests/sim/studies/sweep/dask_node.py"
REAL_SWEEP = ["bistatic", "--over", "channel.snr_db=0:20:1", "--over", "seed=1:4"]
LARGE_SWEEP = {"channel.snr_db": "0:19.8:0.2", "channel.leakage_db": "0:49.5:0.5"}


def speedup() -> None:
    """The whole command, start-up and report included, with one worker and with two."""
    wall_s = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "sim", "sweep", *REAL_SWEEP, "--out", folder]
            start = time.perf_counter()
            subprocess.run([*command, "--workers", str(workers)], check=True, capture_output=True)
            wall_s[workers] = time.perf_counter() - start
    print(f"84 points: {wall_s[1]:.1f} s with 1 worker, {wall_s[2]:.1f} s with 2")
    print(f"speed-up on two cores: {wall_s[1] / wall_s[2]:.2f}")


def overhead() -> None:
    """All that a sweep does but run the link: each point returns one real outcome at once."""
    from sim.scenario import load_scenario
    from sim.studies.sweep.plan import plan_sweep
    from sim.studies.sweep.point import measure_point
    from sim.studies.sweep.running import run_plan

    scenario = load_scenario("bistatic")
    outcome = measure_point(scenario.to_dict())
    start = time.process_time()
    measure_point(scenario.to_dict())
    point_ms = 1e3 * (time.process_time() - start)
    print(f"one point of bistatic: {point_ms:.0f} ms of CPU")
    instant = partial(dict.get, {0: outcome}, 0)  # made of built-ins, so any worker can load it

    def measure(name: str, **options: object) -> None:
        with tempfile.TemporaryDirectory() as folder:
            cpu_s, wall_s = time.process_time(), time.perf_counter()
            plan = plan_sweep(scenario, LARGE_SWEEP)
            points = len(run_plan(plan, Path(folder), measure=instant, **options).points)
            cpu_ms = 1e3 * (time.process_time() - cpu_s) / points
            wall_ms = 1e3 * (time.perf_counter() - wall_s) / points
            size_kb = Path(folder, "result.json").stat().st_size / points / 1e3
        print(
            f"{points:,} points, {name}: {cpu_ms:.2f} ms of CPU a point in the main process "
            f"({cpu_ms / point_ms:.1%} of a real point), {wall_ms:.2f} ms wall, {size_kb:.1f} kB"
        )

    measure("1 worker", workers=1)
    measure("2 workers", workers=2)
    with dask_cluster() as address:
        measure("Dask with 2 workers", scheduler=address)


@contextmanager
def dask_cluster() -> Iterator[str]:
    with ExitStack() as stack:

        def start(*scheduler: str) -> str:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            command = [sys.executable, DASK_NODE, *scheduler]
            node = subprocess.Popen(command, stderr=subprocess.DEVNULL, text=True, **pipes)
            return stack.enter_context(node).stdout.readline().strip()

        address = start()
        start(address), start(address)
        yield address


def report() -> None:
    """The link report with all its files, as the last step of ``bstag run``."""
    from sim import run
    from sim.scenario import load_scenario

    result = run(load_scenario("bistatic")).to_json()
    start = time.process_time()
    from sim.report import write_report

    with tempfile.TemporaryDirectory() as folder:
        write_report(result, folder)
    print(f"link report, imports included: {time.process_time() - start:.2f} s of CPU")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (report, speedup, overhead)}
    for name in sys.argv[1:] or parts:
        parts[name]()
