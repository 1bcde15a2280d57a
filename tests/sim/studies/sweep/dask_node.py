"""A Dask scheduler, or given its address a worker, that keeps to 127.0.0.1.

It prints its address once it is ready, and ends when its standard input closes.
"""

import asyncio
import os
import sys


def keep_to_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        address = arguments[1]
        if isinstance(address, tuple) and address[0] != "127.0.0.1":
            raise RuntimeError(f"{event} to {address} is not allowed")


async def serve(scheduler=None):
    from distributed import Scheduler, Worker

    # Without a host, Dask finds its own address by routing to a public one.
    local = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    node = Worker(scheduler, nthreads=1, **local) if scheduler else Scheduler(**local)
    async with node:
        print(node.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)
        os._exit(0)


if __name__ == "__main__":
    sys.addaudithook(keep_to_loopback)
    asyncio.run(serve(*sys.argv[1:]))
