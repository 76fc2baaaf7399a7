"""One driver and a real scheduler, with 1,000 worker threads: how busy it keeps them."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

from distributed import Client, Security

import pdifmp
from benchmarks.measuring import report
from pdifmp_flows.companion import Companion

WORKERS, THREADS = 20, 50


def sweep(cells):
    parameters = {
        "s0": {"start": 30, "stop": 50, "num": cells // 1000},
        "lambda0": {"start": 0.1, "stop": 5, "num": 1000},
    }
    return {"parameters": parameters, "simulation": {"paths": 1_000_000}}


def crowded_client(stack):
    """A scheduler as a run starts it, in a process of its own and with TLS, and the sleepers."""
    host = Companion("the scheduler", "pdifmp_flows.cluster.host:start_local", 0, [], False)
    address, security, _ = stack.enter_context(host).reply(120)
    client = stack.enter_context(Client(address, security=security, set_as_default=False))
    tls = {name: getattr(client.security, name) for name in Security.__slots__ if "tls_" in name}
    command = [sys.executable, "-m", "benchmarks.sleepers", client.scheduler.address]
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    sleepers = subprocess.Popen([*command, str(WORKERS), str(THREADS)], **options)
    stack.callback(sleepers.kill)
    json.dump({k: v for k, v in tls.items() if isinstance(v, str)}, sleepers.stdin)
    sleepers.stdin.close()
    client.wait_for_workers(WORKERS, timeout=120)
    return client


def main(sizes):
    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        client = crowded_client(stack)
        for cells in sizes:
            started, cpu = time.perf_counter(), time.process_time()
            options = {"client": client, "prefect": False, "progress": False}
            ds = pdifmp.run(sweep(cells), f"{folder}/{cells}.zarr", **options)
            seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
            run = json.loads(ds.attrs["runs"])[-1]
            busy, overall = run["compute_s"] / run["worker_s"], run["compute_s"] / seconds
            report(
                f"{cells:,} cells in {run['tasks']:,} tasks and {seconds:.0f} s: workers busy",
                f"{busy:.0%}",
                f"target 90%; {overall / WORKERS / THREADS:.0%} of the whole call; "
                f"driver {cpu / seconds:.0%}",
            )


if __name__ == "__main__":
    main(map(int, sys.argv[1:] or [2000, 300_000]))
