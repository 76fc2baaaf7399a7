"""Whole sweeps: throughput, scaling, memory and start-up."""

import itertools
import json
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import pdifmp
from benchmarks.measuring import python, race, report, run_watching_memory
from tests.independent import twins

PATHS = 10_000
GRID = {
    "s0": [float(s0) for s0 in range(35, 45)],
    "lambda0": [n / 5 for n in range(1, 11)],
    "eta": [0, 0.005, 0.01, 0.02],
    "alpha": [-0.01, -0.005, 0.001, 0.005, 0.01],
}
CELLS = [dict(zip(GRID, values, strict=True)) for values in itertools.product(*GRID.values())]

BARE_FLOW = "from prefect import flow; flow(lambda: None, name='bare')()"
BARE_CLUSTER = """
from distributed import Client, LocalCluster
ports = dict(dashboard_address="127.0.0.1:0")
with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **ports) as cluster:
    with Client(cluster) as client:
        client.submit(abs, 1).result()
"""


def numpy_cell(twin, cell, seed):
    return twin(twins.Model(delta=cell["s0"], **cell), PATHS, np.random.default_rng(seed)).mean()


def numpy_pool(twin):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(partial(numpy_cell, twin), CELLS[:40], range(40)))
        started = time.perf_counter()
        list(pool.map(partial(numpy_cell, twin), CELLS, range(len(CELLS)), chunksize=10))
        return time.perf_counter() - started


def throughput(folder):
    """From the call to the loaded dataset, on the workers that `pdifmp run` would start, warm."""
    from pdifmp_flows.cluster.compute import Compute, start_cluster

    def sweep(client, convention):
        def timed(seed):
            simulation = {"paths": PATHS, "seed": seed, "convention": convention}
            spec, store = (
                {"parameters": GRID, "simulation": simulation},
                Path(tempfile.mkdtemp(dir=folder)),
            )
            ds = pdifmp.run(spec, store, client=client, prefect=False, progress=False)
            return float(ds.runtime_s.sum()), json.loads(ds.attrs["runs"])[0]["wall_s"]

        return timed

    with ExitStack() as stack:
        spec, contenders = pdifmp.load_spec({}), {}
        for workers in (1, 2):
            client = start_cluster(stack, Compute(workers), spec, len(CELLS))().client
            contenders |= {
                (convention, workers): sweep(client, convention)
                for convention in ("paper", "exact")
            }
        whole, parts = race(contenders, rounds=3)
    kernels, stage = (
        {key: np.median(times, axis=0)[n] for key, times in parts.items()} for n in (0, 1)
    )
    pools = {"paper": numpy_pool(twins.ls_pdifmp), "exact": numpy_pool(twins.ls_pdifmp_exact)}
    for convention, pool in pools.items():
        one, two = (convention, 1), (convention, 2)
        report(f"{len(CELLS):,} cells, {convention}: NumPy in a pool of two", f"{pool:.1f} s")
        ratio = f"{whole[two]:.2f} s, {pool / whole[two]:.1f} x"
        report("  two workers, the whole call", ratio, "target 10 x")
        busy = ", ".join(f"{kernels[two] / 2 / span[two]:.0%}" for span in (stage, whole))
        report("  workers in kernels: first task to last write, whole call", busy, "target 85%")
        gains = ", ".join(f"{span[one] / span[two]:.2f} x" for span in (stage, whole))
        report("  two workers against one: likewise", gains, "target 1.8")
        slower = kernels[two] / kernels[one]
        report("  the kernels' own CPU time, with two workers against one", f"{slower:.2f} x")
    unequal = pools["paper"] / whole["exact", 2]
    report("exact against NumPy in the paper convention", f"{unequal:.1f} x")


def memory(folder):
    peaks = {}
    for paths in (10**7, 10**8):
        record, used = run_watching_memory({"simulation": {"paths": paths}}, folder, workers=2)
        peaks[paths] = max(used["worker"])
        report(
            f"one cell of {paths:,} paths: peak worker memory",
            f"{peaks[paths]:.0f} MB",
            f"in {record['wall_s']:.1f} s; target under 500 MB",
        )
    report(
        "  the larger against the smaller",
        f"{peaks[10**8] / peaks[10**7]:.2f} x",
        "target 1.1 at most",
    )


def start_up(folder):
    Path(folder, "tiny.json").write_text(
        json.dumps({"parameters": {"s0": [36, 38]}, "simulation": {"paths": 100}})
    )
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    environment |= {
        "PREFECT_HOME": folder,
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
    }

    def command(*arguments):
        return lambda seed: python(
            *(a.format(seed=seed) for a in arguments), env=environment, cwd=folder
        )

    run = [
        "-m",
        "pdifmp",
        "run",
        "tiny.json",
        "--overwrite",
        "--workers",
        "2",
        "--set",
        "seed={seed}",
    ]
    seconds, _ = race(
        {
            "pdifmp --help": command("-m", "pdifmp", "--help"),
            "pdifmp price": command("-m", "pdifmp", "price", "--seed", "{seed}"),
            "a bare Prefect flow": command("-c", BARE_FLOW),
            "a bare local cluster": command("-c", BARE_CLUSTER),
            "pdifmp run, of two tiny cells": command(*run),
            "  with --no-prefect": command(*run, "--no-prefect"),
        },
        rounds=3,
    )
    bare = seconds["a bare Prefect flow"] + seconds["a bare local cluster"]
    targets = {"pdifmp --help": 0.5, "pdifmp price": 2, "pdifmp run, of two tiny cells": bare}
    for name, taken in seconds.items():
        report(
            name, f"{taken:.2f} s", f"target under {targets[name]:.1f} s" if name in targets else ""
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (throughput, memory, start_up):
            part(scratch)
