"""Price a cell by its method's pricer: in one call, or in steps that different workers can take.

    estimator = pricer.prepare(cell, settings)                       once
    moments = pricer.simulate_chunks(cell, settings, estimator, ...) any chunks, anywhere
    Progress.add(moments), in order, then conclude

A pricer's `price` takes exactly these steps, so both ways give the same bits.
"""

import importlib
import math
import sys
import time
from functools import cache
from types import ModuleType

from pdifmp_tasks import jumps
from pdifmp_tasks.cells import Cell, make_cell
from pdifmp_tasks.collector import collector_paused
from pdifmp_tasks.compiled.compile_lock import compiling_alone
from pdifmp_tasks.compiled.jit import cache_directory
from pdifmp_tasks.methods import METHODS, Stopping
from pdifmp_tasks.parameters import BERMUDAN, Settings
from pdifmp_tasks.results import Results, Status, result

_NIL_AT_EXPIRY = (
    "stderr shortfall n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway "
    "bound_breaches premium premium_stderr batch_deviation premium_batch_deviation"
)


def pricer_of(method: str) -> ModuleType:
    return importlib.import_module(METHODS[method].pricer)


def price_cell(cell: Cell, settings: Settings) -> Results:
    return price_together([cell], settings)[0]


def price_together(
    band: list[Cell], settings: Settings, patience: float = math.inf
) -> list[Results]:
    """One cell, or several of one band of S0, which share their work and so its time.

    A pricer that shares work says in `alone_s` what each cell takes without that saving.
    A cell that could be split, and is unfinished after `patience` seconds, is left pending.
    """
    first, pricer = band[0], pricer_of(band[0].method)
    compile_for_cell(first, settings)
    with collector_paused():
        started = time.thread_time()
        if first.maturity == 0:
            rows = [_expired(first)]
        elif len(band) == 1:
            rows = [pricer.price(first, settings, started + patience)]
        else:
            rows = pricer.price_band(band, settings)
        each = (time.thread_time() - started) / len(rows)
    for row in rows:
        row["runtime_s"], row["shared_by"] = each, 1
    if len(rows) == 1 and not rows[0]["alone_s"] >= each:  # What the pricer left out is setup.
        rows[0]["setup_s"] += each - rows[0]["alone_s"]
        rows[0]["alone_s"] = each
    return rows


def compile_for_cell(cell: Cell, settings: Settings) -> None:
    compile_for(cell.method, cell.exercise, settings.convention, cell.cash_dividend > 0)
    if cell.how.stopping is Stopping.BY_RULE and not cell.has_early_chances:
        compile_for("european", BERMUDAN, settings.convention)  # Its policy serves such a cell.


def compile_for(method: str, exercise: str, convention: str, dividends: bool = False) -> None:
    """Compile or load a method's kernels, by pricing a tiny cell, so that no timer sees it."""
    _price_tiny_cell(method, exercise, convention, dividends, jumps.IN_USE)


@cache
def _price_tiny_cell(
    method: str, exercise: str, convention: str, dividends: bool, _kind: type
) -> None:
    """Kernels are compiled for each kind of jump model. A call also needs those of the probe."""
    contract = {"option": "call", "n_exercise": 2, "cash_dividend": float(dividends)}
    tiny = make_cell({"method": method, "exercise": exercise, **contract})
    what = f"{method}-{exercise}-{convention}-{dividends:d}-{sys.implementation.cache_tag}"
    with compiling_alone(cache_directory(), what):
        pricer_of(method).price(tiny, Settings(4, 0, convention), math.inf)


def _expired(cell: Cell) -> Results:
    """At maturity 0 an option is worth its payoff, by any method."""
    known: dict[str, float] = dict.fromkeys(_NIL_AT_EXPIRY.split(), 0)
    if cell.how.stopping is None and cell.s0 != cell.strike:  # where the payoff has no kink
        known |= {"hedge_ratio": cell.sign if cell.intrinsic else 0.0, "gamma": 0.0}
    return result(Status.DONE, price=cell.intrinsic, **known)
