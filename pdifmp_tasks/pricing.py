"""Price a cell: in one call, or in steps that different workers can take.

    estimator = prepare(cell, settings)                       once
    tallies = tally_chunks(cell, settings, estimator, ...)    any chunks, anywhere
    Progress.add(tallies), in order, then summarise

`price_cell` takes exactly these steps, so both ways give the same bits.
"""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from functools import cache

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell, make_cell
from pdifmp_tasks.compiled.compile_lock import compiling_alone
from pdifmp_tasks.compiled.jit import Array, cache_directory
from pdifmp_tasks.monte_carlo import in_sample
from pdifmp_tasks.monte_carlo.preparation import prepare
from pdifmp_tasks.monte_carlo.summary import Estimator, Progress, expired, summarise
from pdifmp_tasks.parameters import REGRESSION_METHODS, Settings
from pdifmp_tasks.pde import pricer as pde
from pdifmp_tasks.process.extremes import judge_tail
from pdifmp_tasks.process.model import make_model
from pdifmp_tasks.results import TAIL_MESSAGES, Results, Status, Tail, has_price, result


def price_cell(cell: Cell, settings: Settings, patience: float = math.inf) -> Results:
    """A cell that could be split, and is unfinished after `patience` seconds, is left pending."""
    compile_for(cell.method, settings.convention)
    started = time.thread_time()
    row = _price(cell, settings, started + patience)
    row["runtime_s"], row["shared_by"] = time.thread_time() - started, 1
    return row


@cache
def compile_for(method: str, convention: str) -> None:
    """Compile or load a method's kernels, by pricing a tiny cell, so that no timer sees it."""
    tiny = make_cell({"method": method, "n_exercise": 2, "lambda0": 0})
    what = f"{method}-{convention}-{sys.implementation.cache_tag}"
    with compiling_alone(cache_directory(), what):
        _price(tiny, Settings(4, 0, convention))
        judge_tail(make_cell({"option": "call"}))


def _price(cell: Cell, settings: Settings, deadline: float = math.inf) -> Results:
    if cell.maturity == 0:
        return expired(cell)
    if cell.method == "pde":
        return _solve(cell, settings)
    if cell.method in REGRESSION_METHODS and not settings.exact and not judge_tail(cell):
        sums = in_sample.tally_in_sample(make_model(cell, settings), settings.seed, settings.paths)
        return summarise(cell, settings, sums)
    estimator, progress = prepare(cell, settings), Progress(cell, settings)
    for tally in tally_chunks(cell, settings, estimator, range(workload.chunk_count(settings))):
        progress.add([tally])
        if progress.finished:
            return summarise(cell, settings, progress.sums, estimator)
        if time.thread_time() > deadline:
            break
    return result(Status.PENDING)


def _solve(cell: Cell, settings: Settings) -> Results:
    """A grid can weigh paths that no sample holds, as long as their mean is finite."""
    tail = judge_tail(cell)
    if tail == Tail.ORDINARY:
        return pde.solve(cell, settings)
    if tail == Tail.EXTREME and has_price((row := pde.solve(cell, settings))["status"]):
        row["message"] = row["message"].item() or TAIL_MESSAGES[tail]
        return row
    return result(Status.DIVERGED, message=TAIL_MESSAGES[Tail.RUNAWAY])


def tally_chunks(
    cell: Cell, settings: Settings, estimator: Estimator, chunks: Iterable[int]
) -> Iterator[Array]:
    """Computed one at a time, as they are asked for."""
    model = make_model(cell, settings)._replace(tilt=estimator.tilt)
    total = workload.pricing_paths(settings)
    return (chunks.tally_chunk(model, settings.seed, estimator, n, total) for n in chunks)
