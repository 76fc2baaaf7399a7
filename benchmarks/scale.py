"""Many cheap cells: how time, bytes and memory grow, and what one task costs the driver."""

import tempfile
import time
from contextlib import ExitStack

import numpy as np
import psutil

import pdifmp
from benchmarks.measuring import report, run_watching_memory
from pdifmp_flows.cluster.compute import Compute, start_cluster
from pdifmp_sweeps import plan


def cheap(cells):
    s0, strike = (
        {"start": 30, "stop": 50, "num": cells // 1000},
        {"start": 35, "stop": 45, "num": 1000},
    )
    parameters = {"method": "european", "lambda0": 0, "s0": s0, "strike": strike}
    return {"parameters": parameters, "simulation": {"paths": 1000, "convention": "paper"}}


def growth(folder):
    records = []
    for cells in (100_000, 1_000_000):
        record, memory = run_watching_memory(cheap(cells), folder, workers=2)
        records.append(record)
        report(
            f"{cells:,} distinct cells", f"{record['wall_s']:.1f} s", f"{record['tasks']:,} tasks"
        )
        report(
            "  written, and the store's size",
            f"{record['written'] / 1e6:.0f} MB, {record['size'] / 1e6:.0f} MB",
        )
        report(
            "  the driver's peak memory", f"{max(memory['driver']):.0f} MB", "target under 1,000 MB"
        )
        quarters = [f"{np.median(part):.0f}" for part in np.array_split(memory["scheduler"], 4)[1:]]
        report(
            "  the scheduler's memory, in the last three quarters of the run",
            ", ".join(quarters) + " MB",
            "target flat",
        )
    small, large = records
    for name in ("wall_s", "written"):
        report(
            f"ten times the cells: {name}",
            f"{large[name] / max(small[name], 1e-9):.1f} x",
            "target 10",
        )
    report(
        "the driver's CPU time for each cell",
        f"{(large['cpu']['driver'] - small['cpu']['driver']) / 0.9:.0f} us",
    )


def cost_of_a_task(folder):
    """With one cell to a task, nearly all that the driver and the scheduler do is per task."""
    plan._MOST_CELLS, spec = 1, pdifmp.load_spec(cheap(5000))
    with ExitStack() as stack:
        client = start_cluster(stack, Compute(2), spec, spec.grid.size)().client
        (host,) = psutil.Process().children()
        before = time.process_time(), sum(host.cpu_times()[:2])
        pdifmp.run(spec, f"{folder}/tasks.zarr", client=client, prefect=False, progress=False)
        driver, scheduler = (
            np.array([time.process_time(), sum(host.cpu_times()[:2])]) - before
        ) / 5000
    report(
        "CPU time for each task: driver, scheduler",
        f"{driver * 1e3:.2f} ms, {scheduler * 1e3:.2f} ms",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(
        dir="."
    ) as scratch:  # /tmp may be memory, which counts no writes
        growth(scratch)
        cost_of_a_task(scratch)
