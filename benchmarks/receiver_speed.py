"""The receiver's speed beside GNU Radio's front end, and its memory on a long capture.

    python benchmarks/receiver_speed.py

Each figure is the CPU time of one process on one core, reading the same ci16 file of 20 samples a
symbol. bstag goes all the way to the measured rate. GNU Radio (Debian's gnuradio) only translates
and filters, blocks DC and recovers symbol timing. Loading the programs is not counted, and the best
of three turns is taken for both. POSIX only.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SAMPLE_RATE_HZ, SYMBOL_RATE_HZ = 2e6, 1e5
SIZES = (10**7, 10**8)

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
print(json.dumps({"seconds": time.process_time() - start}))
"""


def write_capture(folder: Path, samples: int) -> Path:
    from receiver.sources import CaptureWriter
    from sim.channel.link import SimulatedLink
    from sim.results.capture import Experiment
    from sim.scenario import load_scenario
    from sim.transmission.sending import prepare

    per_symbol = SAMPLE_RATE_HZ / SYMBOL_RATE_HZ
    settings = {"radio.samples_per_symbol": per_symbol, "symbols": int(samples / per_symbol)}
    scenario = load_scenario("bistatic", settings)
    sent = prepare(scenario)
    source = SimulatedLink(scenario, sent)
    metadata = Experiment("simulation", scenario, sent, sent.plan(scenario)).to_metadata()
    stem = folder / str(samples)
    with CaptureWriter(stem, source.info, center_frequency_hz=915e6, metadata=metadata) as writer:
        for block in source.blocks():
            writer.write(block)
    return writer.path


def analyse(warm_up: str, path: str) -> None:
    from sim import analyze

    analyze(warm_up)
    start = time.process_time()
    result = analyze(path)
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "peak_mb": peak_mb, "loss": result.receiver_loss_bits}))


def on_one_core(*command: object) -> dict[str, float]:
    core = min(os.sched_getaffinity(0))
    done = subprocess.run(
        list(map(str, command)),
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: os.sched_setaffinity(0, {core}),
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def gnu_radio_seconds(data: Path) -> float:
    """NaN where GNU Radio is not installed."""
    try:
        return on_one_core("/usr/bin/python3", "-c", GNU_RADIO, data)["seconds"]
    except (OSError, subprocess.CalledProcessError):
        return math.nan


def main() -> None:
    print("samples | bstag MS/s | peak MB | loss, bit | GNU Radio MS/s | ratio")
    with tempfile.TemporaryDirectory() as folder:
        warm_up = write_capture(Path(folder), 10**6)
        for samples in SIZES:
            path = write_capture(Path(folder), samples)
            data = path.with_suffix(".sigmf-data")
            turns = [
                (on_one_core(sys.executable, __file__, warm_up, path), gnu_radio_seconds(data))
                for _ in range(3)
            ]
            ours = min((turn[0] for turn in turns), key=lambda turn: turn["seconds"])
            peer = min(turn[1] for turn in turns)
            print(
                f"{samples:.0e} | {samples / ours['seconds'] / 1e6:.1f} | {ours['peak_mb']:.0f} | "
                f"{ours['loss']:.3f} | {samples / peer / 1e6:.1f} | {peer / ours['seconds']:.2f}"
            )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        analyse(*sys.argv[1:])
    else:
        main()
