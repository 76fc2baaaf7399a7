"""What a run would do and cost, from a short trial in this process. No store is written."""

import json
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdifmp_storage.layout.generations import pack
from pdifmp_storage.media.medium import open_medium
from pdifmp_storage.survey import survey
from pdifmp_sweeps.grid import Grid
from pdifmp_sweeps.plan import Plan
from pdifmp_sweeps.spec import Spec
from pdifmp_tasks import blocks, cost
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo.progress import Progress
from pdifmp_tasks.parameters import Settings

_TRIALS, _TRIAL_SECONDS = 40, 3.0
_MB = 1e6
# Measured: an idle worker, an idle driver, and what each cell adds to the driver and to the store.
_WORKER_BYTES, _DRIVER_BYTES, _DRIVER_BYTES_PER_CELL = 220 * _MB, 250 * _MB, 120
_STORE_BYTES, _STORE_BYTES_PER_JOB, _STORE_BYTES_PER_COPY = 220_000, 300, 10
# Measured too: what the driver needs for each value that a book carries, and for each character.
_DRIVER_BYTES_PER_VALUE, _DRIVER_BYTES_PER_CHARACTER = 100, 12
_OVERHEAD_PER_JOB = 5e-5


@dataclass(frozen=True)
class Forecast:
    store: str
    cells: int
    stored: int
    jobs: int
    tasks: int
    workers: int
    compute_seconds: float
    seconds: float  # on those workers, start-up apart
    worker_bytes: float
    driver_bytes: float
    store_bytes: float
    refreshed: int  # of the cells to compute, those that have a result of older numerics
    notices: list[str]


def forecast(
    spec: Spec, store: Any, workers: int, overwrite: bool, refresh: bool = False
) -> Forecast:
    medium = open_medium(store)
    found = survey(medium, spec, overwrite, refresh)
    plan = Plan(found.new.grid, found.to_do, spec.settings)
    compute, longest, memory = _trial(plan) if len(plan) else (0.0, 0.0, 0.0)
    size = found.new.grid.size
    distinct = size * (len(plan) / plan.cell_count if len(plan) else 1)
    in_driver, in_store = _book_bytes(found.describe(spec), found.new.grid)
    return Forecast(
        medium.url,
        len(found.wanted),
        len(found.wanted) - plan.cell_count,
        len(plan),
        plan.task_count(workers),
        workers,
        compute,
        max((compute + _OVERHEAD_PER_JOB * len(plan)) / workers, longest),
        _WORKER_BYTES + memory,
        _DRIVER_BYTES + _DRIVER_BYTES_PER_CELL * size + in_driver,
        _STORE_BYTES + _STORE_BYTES_PER_JOB * distinct + _STORE_BYTES_PER_COPY * size + in_store,
        int(found.is_older[found.to_do].sum()),
        found.notices(spec.settings.convention, foreseen=True),
    )


def _book_bytes(attributes: dict[str, Any], grid: Grid) -> tuple[float, float]:
    """What a book's other columns add to the driver, and to the store.

    The store has them twice, compressed: as coordinates, and in its manifest. The cases are in
    the attributes too, both in the root and in the manifest.
    """
    lengths = [len(str(value)) for column in grid.carried.values() for value in column]
    in_driver = _DRIVER_BYTES_PER_VALUE * len(lengths) + _DRIVER_BYTES_PER_CHARACTER * sum(lengths)
    written = json.dumps(attributes)
    return in_driver, 2 * len(pack(grid.carried)) + len(written) + len(pack(written))


def _trial(plan: Plan) -> tuple[float, float, float]:
    """The CPU time of the plan, of its longest indivisible part, and its largest arrays' bytes.

    Jobs are drawn in proportion to their estimated cost, by a golden-ratio sequence that is even
    wherever it is cut off, so the mean ratio of measured to estimated time corrects the total.
    """
    elapsed = np.cumsum(plan.seconds)
    draws = np.searchsorted(
        elapsed, (0.5 + np.arange(_TRIALS) * (5**0.5 - 1) / 2) % 1 * elapsed[-1]
    )
    timed: dict[int, tuple[float, float]] = {}
    ratios, spent = [], 0.0
    for job in draws.tolist():
        if job not in timed:
            whole, indivisible, taken = _time_cell(*plan.job(job))
            timed[job], spent = (whole, indivisible), spent + taken
        ratios.append(timed[job][0] / plan.seconds[job])
        if spent > _TRIAL_SECONDS and len(ratios) >= 4:
            break
    tried = (*timed, int(plan.seconds.argmax()))
    memory = max(cost.working_bytes(*plan.job(job)) for job in tried)
    return float(np.mean(ratios) * elapsed[-1]), max(part for _, part in timed.values()), memory


def _time_cell(cell: Cell, settings: Settings) -> tuple[float, float, float]:
    """The CPU time that the cell will take, that of its indivisible part, and of this trial."""
    from pdifmp_tasks import pricing

    pricing.compile_for([cell], settings.convention, helped=True)
    started = time.thread_time()
    if cell.maturity == 0 or settings.convention not in cell.how.splits_under:
        few = settings._replace(paths=min(settings.paths, 4 * blocks.CHUNK))
        taken = float(pricing.price_cell(cell, few)["runtime_s"])
        whole = taken * (settings.paths / few.paths if cell.how.stopping and cell.maturity else 1)
        return whole, whole, taken
    pricer = pricing.pricer_of(cell.method)
    estimator, progress = pricer.prepare(cell, settings), Progress(cell, settings)
    fitting = time.thread_time() - started
    progress.add(pricer.simulate_chunks(cell, settings, estimator, [0]))
    taken = time.thread_time() - started
    paths = min(progress.chunks_wanted * blocks.CHUNK, settings.paths)
    return fitting + (taken - fitting) * max(paths / blocks.CHUNK, 1), fitting, taken
