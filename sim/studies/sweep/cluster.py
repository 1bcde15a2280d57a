"""Points on an existing Dask cluster. Nothing but scenarios and numbers crosses the network."""

import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from importlib.metadata import version
from itertools import islice
from typing import Any

from bstag.errors import DeviceError, InputError
from sim.studies.sweep.local import WORKER_DIED, Data, Measure, Outcomes

CONNECT_TIMEOUT_S = 10
# Enough for a large cluster, and few enough that a killed sweep leaves little behind on it.
_MAX_QUEUED = 2048
_BATCH = 64  # a message to the scheduler costs as much as tens of the tasks in it

VERSION = version("bstag")


def run_on_cluster(
    measure: Measure, scenarios: Mapping[int, Data], address: str, notify: Callable[[str], None]
) -> Outcomes:
    """Run the points through the scheduler. Dask runs a lost worker's points again."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install bstag with its extra: pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DeviceError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` printed, as in tcp://HOST:8786"
        ) from None

    task, waiting = _portable(measure), iter(scenarios)
    numbers: dict[Any, int] = {}
    finished = distributed.as_completed(loop=client.loop)

    def fill_queue() -> None:
        while len(numbers) <= _MAX_QUEUED - _BATCH and (batch := [*islice(waiting, _BATCH)]):
            # Dask would search a dict for task keys; it leaves bytes alone.
            futures = client.map(task, [pickle.dumps(scenarios[n]) for n in batch], pure=False)
            numbers.update(zip(futures, batch, strict=True))
            finished.update(futures)

    with _quiet(), closing(client):
        try:
            if not client.nthreads():
                notify(f"the scheduler at {address} has no workers; waiting for one")
            fill_queue()
            for futures in finished.batches():
                ready = {numbers.pop(future): future for future in futures}
                for number, outcome in client.gather(ready, errors="skip").items():
                    yield number, _outcome(ready[number], outcome)
                fill_queue()
        except (OSError, CancelledError, distributed.client.ClosedClientError):
            raise DeviceError(
                f"the connection to the scheduler at {address} was lost; "
                "the same command goes on from the finished points"
            ) from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a lost connection with several tracebacks; one message is enough."""
    logs = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _outcome(future: Any, outcome: Data | str | None) -> Data:
    if isinstance(outcome, dict):
        return outcome
    if isinstance(outcome, str):
        raise DeviceError(outcome)
    if future.status != "error":
        raise CancelledError
    error = future.exception()
    died = type(error).__name__ == "KilledWorker"
    return {"error": WORKER_DIED if died else f"{type(error).__name__}: {error}"}


def _portable(measure: Measure) -> Callable[[bytes], Data | str]:
    """A task that Dask sends by value, so that it loads where bstag is absent, and says so."""
    wanted, packed = VERSION, pickle.dumps(measure)

    def bstag_point(scenario: bytes) -> Data | str:
        remedy = f"install bstag {wanted} on every worker"
        try:
            from sim.studies.sweep import cluster
        except ImportError as error:
            return f"a worker of the cluster cannot load bstag ({error}); {remedy}"
        if wanted != cluster.VERSION:
            return f"a worker of the cluster has bstag {cluster.VERSION}; {remedy}"
        outcome: Data = pickle.loads(packed)(pickle.loads(scenario))
        return outcome

    return bstag_point
