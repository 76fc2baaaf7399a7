"""Price a cell by its method's pricer: in one call, or in steps that different workers can take.

    estimator = pricer.prepare(cell, settings)                       once
    tallies = pricer.simulate_chunks(cell, settings, estimator, ...)    any chunks, anywhere
    Progress.add(tallies), in order, then summarise

A pricer's `price` takes exactly these steps, so both ways give the same bits.
"""

import importlib
import math
import sys
import time
from functools import cache
from types import ModuleType

from pdifmp_tasks.cells import Cell, make_cell
from pdifmp_tasks.compiled.compile_lock import compiling_alone
from pdifmp_tasks.compiled.jit import cache_directory
from pdifmp_tasks.methods import METHODS
from pdifmp_tasks.monte_carlo.call_tail import judge_tail
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import Results, Status, result

_NIL_AT_EXPIRY = (
    "stderr shortfall n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway "
    "bound_breaches premium premium_stderr batch_deviation"
)


def pricer_of(method: str) -> ModuleType:
    return importlib.import_module(METHODS[method].pricer)


def price_cell(cell: Cell, settings: Settings, patience: float = math.inf) -> Results:
    """A cell that could be split, and is unfinished after `patience` seconds, is left pending."""
    compile_for(cell.method, cell.exercise, settings.convention)
    started = time.thread_time()
    if cell.maturity == 0:
        row = _expired(cell)
    else:
        row = pricer_of(cell.method).price(cell, settings, started + patience)
    row["runtime_s"], row["shared_by"] = time.thread_time() - started, 1
    return row


def price_band(cells: list[Cell], settings: Settings) -> list[Results]:
    """Cells of one anchor, which share their work and so its time."""
    compile_for(cells[0].method, cells[0].exercise, settings.convention)
    started = time.thread_time()
    rows: list[Results] = pricer_of(cells[0].method).price_band(cells, settings)
    each = (time.thread_time() - started) / len(rows)
    for row in rows:
        row["runtime_s"], row["shared_by"] = each, 1
    return rows


@cache
def compile_for(method: str, exercise: str, convention: str) -> None:
    """Compile or load a method's kernels, by pricing a tiny cell, so that no timer sees it."""
    tiny = make_cell({"method": method, "exercise": exercise, "n_exercise": 2})
    tiny = tiny._replace(alpha=0.0, b=0.0)
    what = f"{method}-{exercise}-{convention}-{sys.implementation.cache_tag}"
    with compiling_alone(cache_directory(), what):
        pricer_of(method).price(tiny, Settings(4, 0, convention), math.inf)
        judge_tail(make_cell({"option": "call"}))


def _expired(cell: Cell) -> Results:
    """At maturity 0 an option is worth its payoff, by any method."""
    known: dict[str, float] = dict.fromkeys(_NIL_AT_EXPIRY.split(), 0)
    if cell.how.stopping is None and cell.s0 != cell.strike:  # where the payoff has no kink
        known |= {"hedge_ratio": cell.sign if cell.intrinsic else 0.0, "gamma": 0.0}
    return result(Status.DONE, price=cell.intrinsic, **known)
