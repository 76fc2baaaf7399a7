"""Timers and memory gauges shared by the benchmarks."""

import json
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil


def race(contenders, rounds):
    """Median seconds and every result of each `contender(seed)`: warm, in turn, on new seeds."""
    seconds, results = defaultdict(list), defaultdict(list)
    for seed in range(1, rounds + 2):
        for name, contender in contenders.items():
            started = time.perf_counter()
            found = contender(seed)
            if seed > 1:
                seconds[name].append(time.perf_counter() - started)
                results[name].append(found)
    return {name: statistics.median(times) for name, times in seconds.items()}, results


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_watching_memory(spec, folder, workers):
    """Run a sweep by the command line. Returns its record, and resident MB over time by role."""
    path, store = Path(folder, "spec.json"), Path(folder, "out.zarr")
    path.write_text(json.dumps(spec))
    options = ["--store", store, "--workers", str(workers), "--overwrite", "--no-prefect"]
    command = [sys.executable, "-m", "pdifmp", "run", path, *options]
    memory, written = defaultdict(list), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error, ValueError):
                written = driver.io_counters().write_bytes if sys.platform == "linux" else 0
                memory["driver"].append(driver.memory_info().rss / 1e6)
                (host,) = driver.children()
                memory["scheduler"].append(host.memory_info().rss / 1e6)
                memory["worker"].append(max(p.memory_info().rss for p in host.children()) / 1e6)
                cpu = {
                    "driver": sum(driver.cpu_times()[:2]),
                    "scheduler": sum(host.cpu_times()[:2]),
                }
            time.sleep(0.1)
    assert driver.returncode == 0
    record = json.loads(json.loads((store / "zarr.json").read_text())["attributes"]["runs"])[-1]
    size = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    return record | {"written": written, "size": size, "cpu": cpu}, memory


def report(measure, figure, target=""):
    print(f"{measure:<66}{figure:>22}  {target}", flush=True)
