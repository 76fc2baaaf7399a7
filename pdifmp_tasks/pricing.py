"""Price a cell by its method's pricer: in one call, or in steps that different workers can take.

    estimator = pricer.prepare(cell, settings)                       once
    moments = pricer.simulate_chunks(cell, settings, estimator, ...) any chunks, anywhere
    Progress.add(moments), in order, then conclude

A pricer's `price` takes exactly these steps, so both ways give the same bits.
"""

import importlib
import math
import time
from collections.abc import Iterable
from itertools import chain, product
from types import ModuleType

from pdifmp_tasks import jumps
from pdifmp_tasks.cells import Cell, make_cell
from pdifmp_tasks.collector import collector_paused
from pdifmp_tasks.compiled.together import make_ready
from pdifmp_tasks.methods import METHODS
from pdifmp_tasks.parameters import SETTINGS, STYLES, Settings
from pdifmp_tasks.results import Results, Status, result

_NIL_AT_EXPIRY = (
    "stderr shortfall n_paths mean_jumps mean_jumps_stderr share_above_3s0 share_runaway "
    "bound_breaches premium premium_stderr batch_deviation premium_batch_deviation"
)
_READY: set[tuple[tuple[ModuleType, ...], type]] = set()
"""The modules whose kernels are loaded, with the kind of jump model that they were compiled for."""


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
    compile_for([first], settings.convention)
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


def compile_for(cells: Iterable[Cell], convention: str, helped: bool = False) -> None:
    """Compile or load their kernels, so that no timer sees it. `helped` uses the other cores."""
    needs = (pricer_of(cell.method).kernel_modules(cell, convention) for cell in cells)
    modules = tuple(dict.fromkeys(chain.from_iterable(needs)))
    if (modules, jumps.IN_USE) not in _READY:
        make_ready(modules, helped)
        _READY.add((modules, jumps.IN_USE))


def compile_all() -> None:
    kinds = product(METHODS, STYLES, SETTINGS["convention"].choices)
    modules = []
    for method, exercise, convention in kinds:
        cell = make_cell({"method": method, "exercise": exercise, "cash_dividend": 1.0})
        modules += pricer_of(method).kernel_modules(cell, convention)
    make_ready(modules, helped=True)


def _expired(cell: Cell) -> Results:
    """At maturity 0 an option is worth its payoff, by any method."""
    known: dict[str, float] = dict.fromkeys(_NIL_AT_EXPIRY.split(), 0)
    if cell.how.stopping is None and cell.s0 != cell.strike:  # where the payoff has no kink
        known |= {"hedge_ratio": cell.sign if cell.intrinsic else 0.0, "gamma": 0.0}
    return result(Status.DONE, price=cell.intrinsic, **known)
