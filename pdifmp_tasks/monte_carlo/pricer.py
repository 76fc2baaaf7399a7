"""The pricer of every method that simulates: prepare a cell, then tally its chunks of paths."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from pdifmp_tasks import workload
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, allocate
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo import in_sample
from pdifmp_tasks.monte_carlo.call_tail import judge_tail
from pdifmp_tasks.monte_carlo.moments import TAIL, TALLY_SIZE, Estimator, Progress
from pdifmp_tasks.monte_carlo.outcomes import SPACE
from pdifmp_tasks.monte_carlo.preparation import prepare
from pdifmp_tasks.monte_carlo.summary import summarise
from pdifmp_tasks.monte_carlo.tallying import tally_paths
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.process.dynamics import make_model
from pdifmp_tasks.results import Results, Status, result
from pdifmp_tasks.workload import BLOCK, CHUNK

__all__ = ["prepare", "price", "simulate_chunks"]


def price(cell: Cell, settings: Settings, deadline: float) -> Results:
    """Pending, if the thread's clock passes `deadline` between two chunks."""
    if cell.how.stopping is Stopping.BY_RULE and not settings.exact and not judge_tail(cell):
        sums = in_sample.tally_in_sample(make_model(cell, settings), settings.seed, settings.paths)
        return summarise(cell, settings, sums)
    estimator, progress = prepare(cell, settings), Progress(cell, settings)
    for tally in simulate_chunks(cell, settings, estimator, range(workload.chunk_count(settings))):
        progress.add([tally])
        if progress.finished:
            return summarise(cell, settings, progress.sums, estimator)
        if time.thread_time() > deadline:
            break
    return result(Status.PENDING)


def simulate_chunks(
    cell: Cell, settings: Settings, estimator: Estimator, chunks: Iterable[int]
) -> Iterator[Array]:
    """Computed one at a time, as they are asked for."""
    model = make_model(cell, settings)._replace(**estimator.sampling._asdict())
    total, spaces = workload.pricing_paths(settings), allocate(SPACE)
    for chunk in chunks:
        sums = np.zeros(TALLY_SIZE)
        sums[TAIL], first = estimator.tail, chunk * CHUNK
        stream = Stream(settings.seed, PRICING, first // BLOCK)
        tally_paths(spaces, model, stream, estimator, min(CHUNK, total - first), sums)
        yield sums
