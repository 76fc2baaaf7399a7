"""The pricer of every method that simulates: prepare a cell, then simulate its chunks of paths."""

import time
from collections.abc import Iterable, Iterator

from pdifmp_tasks.blocks import BLOCK, CHUNK, chunk_count, pricing_paths
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.compiled.random import PRICING, Stream
from pdifmp_tasks.methods import Stopping
from pdifmp_tasks.monte_carlo.call_tail import judge_tail, probe_seconds
from pdifmp_tasks.monte_carlo.conclusion import conclude
from pdifmp_tasks.monte_carlo.contract import Contract
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.in_sample import moments_in_sample
from pdifmp_tasks.monte_carlo.kernel_modules import kernel_modules
from pdifmp_tasks.monte_carlo.moments import moments_of, named
from pdifmp_tasks.monte_carlo.preparation import plain_process, prepare
from pdifmp_tasks.monte_carlo.progress import Progress
from pdifmp_tasks.monte_carlo.sampling import Sampler
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import Results, Status, result

__all__ = ["kernel_modules", "prepare", "price", "simulate_chunks"]


def price(cell: Cell, settings: Settings, deadline: float) -> Results:
    """Pending, if the thread's clock passes `deadline` between two chunks."""
    probing = probe_seconds(cell)
    started = time.thread_time()
    if cell.how.stopping is Stopping.BY_RULE and not settings.exact and not judge_tail(cell):
        process, option = plain_process(cell, settings), Contract.of(cell)
        moments = moments_in_sample(process, option, settings.seed, settings.paths)
        return conclude(cell, settings, moments, None, probing, time.thread_time() - started)
    estimator, progress = prepare(cell, settings), Progress(cell, settings)
    prepared = time.thread_time()
    for moments in simulate_chunks(cell, settings, estimator, range(chunk_count(settings))):
        progress.add([moments])
        if progress.finished:
            setup_s, sampling_s = probing + prepared - started, time.thread_time() - prepared
            return conclude(cell, settings, progress.sums, estimator, setup_s, sampling_s)
        if time.thread_time() > deadline:
            break
    return result(Status.PENDING)


def simulate_chunks(
    cell: Cell, settings: Settings, estimator: Estimator, chunks: Iterable[int]
) -> Iterator[Array]:
    """The moments of each chunk, computed as they are asked for."""
    sampler, total = Sampler(cell, settings, estimator, CHUNK), pricing_paths(settings)
    for chunk in chunks:
        first = Stream(settings.seed, PRICING, chunk * CHUNK // BLOCK)
        samples = sampler.draw(first, min(CHUNK, total - chunk * CHUNK))
        moments = moments_of(samples, estimator.calibration, independent=not settings.exact)
        named(moments)["tail"] = estimator.tail
        yield moments
