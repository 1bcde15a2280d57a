"""Capacities and rates: their CPU time on one core, and a scan of the certificate.

    python benchmarks/capacity.py [capacity] [rate] [scan] [validation]

``rate`` compares with OptiCommPy (GPL), which must be on the PYTHONPATH. ``scan`` and
``validation`` take a minute or two each, and run only when they are named.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bstag import alphabet_rate_bits, optimal_probabilities, qam, rate_with_gradients
from bstag.capacity import loads, passive_capacity, reactive_capacity, resistive_capacity

GAP_BITS = 1e-6
SPEED_UP = 500


def cpu_ms(function: Callable[[], object], repeats: int = 7) -> float:
    """The median time of a call that can reuse no earlier result."""
    times = []
    for _ in range(repeats):
        loads._solution.cache_clear()
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def capacity() -> bool:
    for snr_db in (0, 10, 20, 30, 36, 40, 60, 100):
        result = passive_capacity(snr_db)
        print(
            f"capacity at {snr_db:3} dB: {result.capacity_bits:10.7f} bit, "
            f"gap {result.gap_bits:.0e}, {result.radii.size:6} rings, "
            f"{cpu_ms(partial(passive_capacity, snr_db)):5.1f} ms"
        )
    return True


def rate() -> bool:
    points = qam(256)
    for coarse in (False, True):
        gradients = partial(rate_with_gradients, points.gamma, None, 20, coarse=coarse)
        print(f"256-QAM at 20 dB with gradients, coarse={coarse}: {cpu_ms(gradients, 101):.2f} ms")
    print(f"its best probabilities: {cpu_ms(partial(optimal_probabilities, points, 20)):.0f} ms")
    for snr_db in (20, 40, 50, 60):
        large = partial(alphabet_rate_bits, qam(4096), snr_db)
        tracemalloc.start()
        large()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"4096-QAM at {snr_db} dB: {cpu_ms(large, 3):.0f} ms, {peak_mb:.0f} MB")

    points = qam(64)
    # The peer's SNR refers to the mean power, and ours to the peak.
    peak_db = 10 - 10 * np.log10(np.mean(np.abs(points.gamma) ** 2))
    ours = partial(alphabet_rate_bits, points, peak_db)
    ours_ms = cpu_ms(ours, 201)
    print(f"64-QAM at a mean SNR of 10 dB: {ours():.6f} bit in {ours_ms:.3f} ms")
    try:
        from optic.comm.metrics import theoryMI
    except ImportError:
        print("OptiCommPy is not installed, so there is no comparison")
        return True
    print(f"OptiCommPy, symmetry=True: {theoryMI(64, 'qam', 10):.6f} bit")  # this also compiles it
    start = time.process_time()
    theirs = theoryMI(64, "qam", 10, symmetry=False)
    theirs_ms = 1e3 * (time.process_time() - start)
    print(f"OptiCommPy, symmetry=False: {theirs:.6f} bit in {theirs_ms:.0f} ms")
    print(f"ratio: {theirs_ms / ours_ms:.0f} (target: {SPEED_UP})")
    return theirs_ms / ours_ms >= SPEED_UP


def scan() -> bool:
    """The gap on a dense grid of SNRs, and on both sides of each birth of a ring or a point."""
    grid_db = np.r_[-100:-30:1, -30:0:0.1, 0:24:0.01, 24:41:0.05, 41:121:1]
    worst = 0.0
    for solve in (passive_capacity, reactive_capacity, resistive_capacity):
        results = list(solve(grid_db))
        births = 0
        for low, high in pairwise(results.copy()):
            if low.probabilities.size == high.probabilities.size or high.snr_db > 25:
                continue
            births += 1
            while high.snr_db - low.snr_db > 1e-9:
                results.append(middle := solve((low.snr_db + high.snr_db) / 2))
                unborn = middle.probabilities.size == low.probabilities.size
                low, high = (middle, high) if unborn else (low, middle)
            offsets_db = np.outer([-1, 1], np.logspace(-6, -2, 9)).ravel()
            results += solve(high.snr_db + offsets_db)
        widest = max(results, key=lambda result: result.gap_bits)
        worst = max(worst, widest.gap_bits)
        print(
            f"{solve.__name__}: {len(results)} SNRs, {births} births bisected; "
            f"the widest gap is {widest.gap_bits:.2e} bit, at {widest.snr_db:.4f} dB"
        )
    return worst <= GAP_BITS


def validation() -> bool:
    """The CPU time of each group of ``bstag validate``, with the links that it measures."""
    import sim
    from sim.studies.validation import running

    def timed(name: str, run: Callable[..., None], ledger: object) -> None:
        start = time.process_time()
        run(ledger)
        print(f"{name}: {time.process_time() - start:.1f} s", flush=True)

    for name, group in running.GROUPS.items():
        running.GROUPS[name] = replace(group, run=partial(timed, name, group.run))
    with tempfile.TemporaryDirectory() as folder:
        result = sim.validate(out=folder)
    print(f"in all, with imports and the report: {time.process_time():.0f} s")
    print(f"{len(result.checks)} checks; failed: {[check.name for check in result.failures]}")
    return result.passed


if __name__ == "__main__":
    parts = {part.__name__: part for part in (capacity, rate, scan, validation)}
    met = [parts[name]() for name in sys.argv[1:] or ["capacity", "rate"]]
    sys.exit(not all(met))
