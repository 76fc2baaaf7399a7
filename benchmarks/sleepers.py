"""Workers for `crowd`: their tasks sleep for their estimated cost, and compute nothing."""

import asyncio
import json
import sys
import time

import dask
import numpy as np
from distributed import Security, Worker

from pdifmp_tasks import cost, tasks
from pdifmp_tasks.cells import to_columns
from pdifmp_tasks.results import Status, result


def sleep_for(cells, settings, _patience):
    started = time.monotonic()
    seconds = float(cost.estimated_seconds(to_columns(cells), settings[0]).sum())
    rows = np.repeat(result(Status.DONE, price=0, stderr=0, runtime_s=0)[None], len(cells))
    time.sleep(max(started + seconds - time.monotonic(), 0))
    return tasks.Reply(rows, seconds)


async def serve(address, count, threads, **tls):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    workers = [
        await Worker(address, nthreads=threads, security=Security(**tls), **options)
        for _ in range(count)
    ]
    await workers[0].finished()


if __name__ == "__main__":
    tasks.price_cells = sleep_for
    # Real workers have processors of their own on which to watch themselves.
    quiet = {"worker.profile.enabled": False, "admin.system-monitor.interval": "60s"}
    dask.config.set({f"distributed.{key}": value for key, value in quiet.items()})
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), **json.load(sys.stdin)))
