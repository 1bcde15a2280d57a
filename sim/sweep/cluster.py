"""Points on an existing Dask cluster. Nothing but scenarios and numbers crosses the network."""

import itertools
import logging
import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from importlib.metadata import version
from typing import Any

from bstag.errors import DeviceError, InputError
from sim.sweep.local import WORKER_DIED, Data, Measure, Outcomes

CONNECT_TIMEOUT_S = 10
# Enough for a large cluster, and few enough that a killed sweep leaves little behind on it.
_MAX_QUEUED = 2048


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

    def submit(count: int) -> list[Any]:
        batch = list(itertools.islice(waiting, count))
        # Dask would search a dict for task keys; it leaves bytes alone.
        futures = client.map(task, [pickle.dumps(scenarios[n]) for n in batch], pure=False)
        numbers.update(zip(futures, batch, strict=True))
        return list(futures)

    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # a lost connection is told once, below, with no traceback
    try:
        if not client.nthreads():
            notify(f"the scheduler at {address} has no workers; waiting for one")
        finished = distributed.as_completed(
            submit(_MAX_QUEUED), loop=client.loop, with_results=True, raise_errors=False
        )
        for batch in finished.batches():
            for future, outcome in batch:
                yield numbers.pop(future), _outcome(future, outcome)
            finished.update(submit(len(batch)))
    except (OSError, CancelledError, distributed.client.ClosedClientError):
        raise DeviceError(
            f"the connection to the scheduler at {address} was lost; "
            "the same command goes on from the finished points"
        ) from None
    finally:
        client.close()
        log.setLevel(level)


def _outcome(future: Any, outcome: Any) -> Data:
    if isinstance(outcome, dict):
        return outcome
    if isinstance(outcome, str):
        raise DeviceError(outcome)
    if future.status != "error":
        raise CancelledError
    error = outcome[1]
    died = type(error).__name__ == "KilledWorker"
    return {"error": WORKER_DIED if died else f"{type(error).__name__}: {error}"}


def _portable(measure: Measure) -> Callable[[bytes], Data | str]:
    """A task that Dask sends by value, so that it loads where bstag is absent, and says so."""
    wanted, packed = version("bstag"), pickle.dumps(measure)

    def bstag_point(scenario: bytes) -> Data | str:
        from importlib.metadata import PackageNotFoundError, version

        try:
            found = f"bstag {version('bstag')}"
        except PackageNotFoundError:
            found = "no bstag"
        if found != f"bstag {wanted}":
            return f"a worker of the cluster has {found}; install bstag {wanted} on every worker"
        outcome: Data = pickle.loads(packed)(pickle.loads(scenario))
        return outcome

    return bstag_point
