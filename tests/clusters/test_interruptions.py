"""A driver that is stopped, killed, or runs out of disk."""

import json
import os
import random
import re
import resource
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pdifmp
from pdifmp_flows.cluster.compute import Compute
from pdifmp_flows.cluster.splitting import SplitCell
from pdifmp_flows.run import run_sweep
from pdifmp_flows.stages import Listener
from pdifmp_tasks.cells import make_cell
from pdifmp_tasks.monte_carlo import pricer
from pdifmp_tasks.monte_carlo.progress import Progress
from pdifmp_tasks.parameters import Settings
from tests.helpers.support import (
    ENDLESS,
    assert_kept,
    assert_resumes,
    assert_same_bits,
    done_count,
    start_sweep,
    sweep,
    wait_for,
)

pytestmark = pytest.mark.services


def start(spec, *options):
    return start_sweep(spec, "--workers", 2, *options)


@pytest.mark.parametrize(
    ("number", "options"), [(signal.SIGINT, ["--no-prefect"]), (signal.SIGTERM, [])]
)
def test_status_shows_progress_and_a_signal_stops_the_command_cleanly(number, options, invoke):
    with start(ENDLESS, *options) as driver:
        seen = wait_for(lambda: done_count("out.zarr"))
        shown = r"running: process \d+.*\nprogress +\d+% done, 2 workers, [\d.]+ (s|min|h) left"
        wait_for(lambda: re.search(shown, invoke("status", "out.zarr")[1]))
        driver.send_signal(number)
        assert driver.wait() == 130, driver.output
        assert "Traceback" not in driver.output
        assert not driver.family()
    assert seen <= done_count("out.zarr") < 14_400
    assert "progress" not in invoke("status", "out.zarr")[1]


def test_a_signal_saves_the_results_that_were_waiting_for_a_flush(client, monkeypatch):
    monkeypatch.setattr("pdifmp_storage.writer.FLUSH_SECONDS", 1e9)

    class Interrupter(Listener):
        done = 0

        def progress(self, snapshot):
            if snapshot.done and not self.done:
                self.done = snapshot.done
                assert done_count("out.zarr") == 0
                signal.raise_signal(signal.SIGINT)

    listener = Interrupter()
    with pytest.raises(KeyboardInterrupt):
        run_sweep(
            pdifmp.load_spec(ENDLESS), "out.zarr", Compute(client=client), listener, False, False
        )
    assert 0 < listener.done <= done_count("out.zarr")


def test_a_long_cell_keeps_its_finished_chunks():
    spec, checkpoints = sweep(10**10, method="european"), Path("out.zarr/_pdifmp/checkpoints.json")
    saved = [{"chunks": 0}]
    for _ in range(2):
        before = checkpoints.read_text() if checkpoints.exists() else None
        with start(spec, "--no-prefect") as driver:
            wait_for(
                lambda before=before: checkpoints.exists() and checkpoints.read_text() != before
            )
            driver.kill()
        saved += json.loads(checkpoints.read_text()).values()
    first, second = saved[1:]
    assert 0 < first["chunks"] < second["chunks"]

    # The second run's sums are the first's, continued: exactly those of an undisturbed cell.
    cell, settings = make_cell({"method": "european"}), pdifmp.load_spec(spec).settings
    progress = Progress(cell, settings, first["chunks"], np.array(first["sums"]))
    rest = range(first["chunks"], second["chunks"])
    progress.add(pricer.simulate_chunks(cell, settings, pricer.prepare(cell, settings), rest))
    assert progress.sums.tolist() == second["sums"]


def test_a_resumed_cell_starts_from_its_checkpoint_and_ends_with_the_same_bits():
    cell, settings, checkpoints = make_cell({}), Settings(100_000, 1, "exact"), {}
    computed = []
    for tasks_allowed in (4, 100):
        split = SplitCell(0, cell, settings, 1.0, checkpoints)
        for _ in range(tasks_allowed):
            if (chunks := split.next_chunks(1e-9)) is not None:
                computed += chunks
                split.receive(chunks, split.task(chunks)())
    assert (computed, checkpoints) == (list(range(13)), {})
    assert split.result["price"] == pdifmp.price().price


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs to limit another process")
def test_a_full_disk_gives_an_error_and_a_store_that_resumes(run):
    with start(ENDLESS, "--no-prefect") as driver:
        wait_for(lambda: done_count("out.zarr"))
        room = driver.log.stat().st_size + 700  # enough for its last words
        resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (room, room))
        assert driver.wait() == 2
        assert "File too large; make room" in driver.output
        assert "Traceback" not in driver.output
    assert not list(Path("out.zarr").rglob("*.partial"))
    assert_resumes(run)


def kill_at(moment, driver, generation, rng, longest):
    """Returns whether the driver was still running."""
    manifest = Path(f"out.zarr/_pdifmp/manifest-{generation}.json.gz")
    coordinate = Path("out.zarr/strike", "0" if generation % 2 else "c")
    if moment == "starting":
        time.sleep(rng.uniform(0.3, 3))
    elif moment == "rebuilding":  # as this generation of the store is created or extended
        sign = rng.choice((coordinate, manifest))
        while not sign.exists() and driver.poll() is None:
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.04))
    else:
        wait_for(lambda: "cells, 2 workers" in driver.output or driver.poll() is not None)
        time.sleep(rng.uniform(0, longest))
    alive = driver.poll() is None
    driver.kill()
    driver.wait()
    return alive


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_kill_9_at_random_moments(run):
    """Creation and then extension, each killed at `moments` and then run to the end."""
    rounds, moments = 3, ["starting", "rebuilding", "computing", "computing"]
    seed = int(os.environ.get("CHAOS_SEED", 0))
    narrow = sweep(100_000, s0=[34, 38, 42, 46], lambda0=list(range(1, 45)))
    wider = pdifmp.load_spec(narrow, {"eta": [0, 0.1]})
    specs = [narrow, json.loads(wider.to_json())]
    expected, kills, rng = run(wider, "undisturbed.zarr"), 0, random.Random(seed)
    for round_ in range(rounds):
        for generation, spec in enumerate(specs):
            stored = []
            for moment in moments:
                tracked = rng.random() < 0.5
                with start(spec, *[] if tracked else ["--no-prefect"]) as driver:
                    kills += kill_at(moment, driver, generation, rng, 4)
                    wait_for(lambda: not driver.family(), 60)
                with suppress(pdifmp.PdifmpError):
                    stored.append(pdifmp.open("out.zarr"))
                assert stored or generation == 0
            with start(spec, "--no-prefect") as driver:
                assert driver.wait() == 0, driver.output
            for earlier in stored:
                assert_kept(earlier, pdifmp.open("out.zarr"))
        assert_same_bits(pdifmp.open("out.zarr"), expected)
        Path("out.zarr").rename(f"round-{round_}.zarr")
    print(f"{kills} kills landed on a running driver")
    assert kills >= 0.75 * rounds * len(specs) * len(moments)
