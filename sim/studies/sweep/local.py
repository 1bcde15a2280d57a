"""Points on this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from bstag.errors import BstagError

Data: TypeAlias = dict[str, Any]
Measure: TypeAlias = Callable[[Data], Data]
Outcomes: TypeAlias = Generator[tuple[int, Data], None, None]
"""Each point's number and outcome, as it finishes. Closing it stops the work."""

WORKER_DIED = "its worker process died, perhaps for lack of memory"
_QUEUED_PER_WORKER = 2  # one running and one ready, so that no worker waits


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_here(measure: Measure, scenarios: Mapping[int, Data]) -> Outcomes:
    """One point at a time, in this process."""
    for number, scenario in scenarios.items():
        yield number, measure(scenario)


def run_in_processes(measure: Measure, scenarios: Mapping[int, Data], workers: int) -> Outcomes:
    """Points in worker processes. A point that kills its worker fails alone."""
    waiting = deque(scenarios)
    while waiting:
        suspects = yield from _until_broken(measure, scenarios, waiting, workers)
        # A dead worker breaks the whole pool, so only a run apart shows which point is at fault.
        for number in suspects:
            if (yield from _until_broken(measure, scenarios, deque([number]), 1)):
                yield number, {"error": WORKER_DIED}


def _until_broken(
    measure: Measure, scenarios: Mapping[int, Data], waiting: deque[int], workers: int
) -> Generator[tuple[int, Data], None, list[int]]:
    """Take points from ``waiting``, and return those that were lost when a worker died."""
    running: dict[Future[Data], int] = {}
    with _pool(workers) as pool, suppress(BrokenProcessPool):
        while waiting or running:
            while waiting and len(running) < _QUEUED_PER_WORKER * workers:
                running[pool.submit(measure, scenarios[waiting[0]])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    return sorted(running.values())


@contextmanager
def _pool(workers: int) -> Generator[ProcessPoolExecutor, None, None]:
    # Spawning is the one method that every system has, and the one that is safe beside threads.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    # The pipe closes first, so that leaving does not wait for the points that are running.
    with pool, lifeline, held:
        try:
            for started in [pool.submit(os.getpid) for _ in range(workers)]:
                started.result()
        except BrokenProcessPool:
            raise BstagError(
                "the worker processes did not start. In a script, call sweep() under "
                '`if __name__ == "__main__":`; or use one worker.'
            ) from None
        yield pool


def _start_worker(lifeline: Any) -> None:
    """Make the worker end when the sweep closes the pipe, as it does by being killed too."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep to handle
    threading.Thread(target=watch, daemon=True).start()
