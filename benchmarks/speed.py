"""Every receiver's speed beside GNU Radio's front end, and how its time and memory grow.

    python -m benchmarks.speed [CASE …]

A case, in ``benchmarks/cases``, writes a recording. bstag reads it and goes all the way to the
measured rate. GNU Radio (Debian's gnuradio) only translates and filters, blocks DC and recovers
symbol timing, on as many samples of ci16. Each figure is the CPU time of one process on one core,
after a warm-up, and the best of five turns. The recording is then made ten times as long. The last
column is the wall-clock speed-up when the process may use every core. Linux only.
"""

import importlib
import json
import math
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import cases

USUAL_SAMPLES = dict.fromkeys(("pattern", "pattern-noisy", "pattern-fm"), 4 * 10**7)
DEFAULT_SAMPLES, WARM_UP_SAMPLES, PEER_SAMPLES = 4 * 10**6, 10**6, 4 * 10**7
TURNS = 5

GNU_RADIO = """
import json, sys, time
from gnuradio import blocks, digital, filter, gr
top = gr.top_block()
top.connect(
    blocks.file_source(gr.sizeof_short, sys.argv[1], False),
    blocks.interleaved_short_to_complex(),
    filter.freq_xlating_fir_filter_ccf(5, [1 / 20] * 20, 268.3e3, 2e6),
    filter.dc_blocker_cc(1024, True),
    digital.symbol_sync_cc(digital.TED_GARDNER, 4, 0.005, 1.0, 1.0, 0.05, 1),
    blocks.null_sink(gr.sizeof_gr_complex),
)
start = time.process_time()
top.run()
print(json.dumps({"cpu_s": time.process_time() - start}))
"""


def all_cases():
    modules = (f"{cases.__name__}.{found.name}" for found in pkgutil.iter_modules(cases.__path__))
    return {k: v for name in modules for k, v in importlib.import_module(name).CASES.items()}


def analyse(warm_up, arguments, turns):
    import receiver
    import sim

    sim.analyze(**warm_up)
    times = []
    for _ in range(turns):
        start = time.process_time(), time.perf_counter()
        result = sim.analyze(**arguments)
        times.append((time.process_time() - start[0], time.perf_counter() - start[1]))
    # Unlike ru_maxrss, this does not count what the parent held when it started the process.
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    reading = {key: arguments.get(key) for key in ("sample_rate_hz", "format", "variable")}
    info = receiver.open_recording(arguments["recording"], **reading).info
    cpu_s, wall_s = np.min(times, axis=0)
    found = {
        "samples": info.total_samples,
        "peak_mb": int(peak_kb) / 1024,
        "bits": result.rate_bits,
    }
    print(json.dumps({"cpu_s": cpu_s, "wall_s": wall_s, **found}))


def measured(*command, one_core=True):
    core = min(os.sched_getaffinity(0))
    done = subprocess.run(
        list(map(str, command)),
        preexec_fn=(lambda: os.sched_setaffinity(0, {core})) if one_core else None,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def ours(warm_up, arguments, turns, one_core=True):
    job = json.dumps([warm_up, arguments, turns], default=str)
    return measured(sys.executable, "-m", __spec__.name, "--job", job, one_core=one_core)


def gnu_radio_samples_per_s(data):
    """NaN where GNU Radio is not installed."""
    try:
        turns = [measured("/usr/bin/python3", "-c", GNU_RADIO, data) for _ in range(TURNS)]
    except (OSError, subprocess.CalledProcessError):
        return math.nan
    return PEER_SAMPLES / min(turn["cpu_s"] for turn in turns)


def row(name, case, peer):
    samples = USUAL_SAMPLES.get(name, DEFAULT_SAMPLES)
    with tempfile.TemporaryDirectory() as folder:

        def written(size):
            (Path(folder) / str(size)).mkdir()
            return case(Path(folder) / str(size), size)

        warm_up, arguments = written(WARM_UP_SAMPLES), written(samples)
        usual, both = ours(warm_up, arguments, TURNS), ours(warm_up, arguments, TURNS, False)
        long = ours(warm_up, written(10 * samples), 1)
    speed, long_speed = (each["samples"] / each["cpu_s"] for each in (usual, long))
    return (
        f"| {name} | {usual['samples']:.0e} | {speed / 1e6:.1f} | {speed / peer:.2f} | "
        f"{long_speed / peer:.2f} | {usual['peak_mb']:.0f}, {long['peak_mb']:.0f} | "
        f"{usual['wall_s'] / both['wall_s']:.1f} | {usual['bits']:.3f}, {long['bits']:.3f} |"
    )


def main(names):
    known = all_cases()
    with tempfile.TemporaryDirectory() as folder:
        data = Path(known["pattern"](Path(folder), PEER_SAMPLES)["recording"])
        peer = gnu_radio_samples_per_s(data)
    print(f"GNU Radio's front end: {peer / 1e6:.1f} MS/s")
    print(
        "| case | samples | MS/s | ratio | at 10× | peak MB, and at 10× | all cores | rate, bit |"
    )
    for name in names or known:
        print(row(name, known[name], peer), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        analyse(*json.loads(sys.argv[2]))
    else:
        main(sys.argv[1:])
