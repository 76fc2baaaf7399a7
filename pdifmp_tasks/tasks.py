"""The functions that a cluster's workers run. Importing this module does not load numba."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.bands import in_bands
from pdifmp_tasks.cells import Cell
from pdifmp_tasks.collector import collector_paused
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import RESULT, Results, failure

PATIENCE = 1.5
"""Seconds after which a task hands back what it has, however wrong its estimated cost was."""


class Reply(NamedTuple):
    """What a task hands back. `seconds` is CPU time, without compilation."""

    value: Any
    seconds: float = 0.0
    error: str = ""


def price_cells(cells: list[Cell], settings: list[Settings], patience: float = PATIENCE) -> Reply:
    """The results of as many leading `cells` as fit in `patience`; one failure spoils no other.

    A cell that alone outlasts it comes back pending, to be split into chunks. Each has its own
    `settings`, but those of one band differ only in `paths` and `seed`, which a band does not use.
    """
    rows: list[Results] = []
    seconds = 0.0
    for band in in_bands(cells):
        priced = _price(band, settings[len(rows)], patience)
        rows += priced
        seconds += sum(float(row["runtime_s"]) for row in priced if row["runtime_s"] > 0)
        if seconds > patience:
            break
    return Reply(np.array(rows, RESULT), seconds)


def _price(band: list[Cell], settings: Settings, patience: float) -> list[Results]:
    from pdifmp_tasks import pricing

    try:
        return pricing.price_together(band, settings, patience)
    except Exception as error:
        if len(band) == 1:
            return [failure(describe(error))]
    return [row for cell in band for row in _price([cell], settings, patience)]


def prepare_cell(cell: Cell, settings: Settings) -> Reply:
    from pdifmp_tasks import pricing

    return _timed(cell, settings, lambda: pricing.pricer_of(cell.method).prepare(cell, settings))


def simulate_chunks(
    cell: Cell, settings: Settings, estimator: Any, chunks: range, patience: float = PATIENCE
) -> Reply:
    """The moments of as many leading `chunks` as fit in `patience`."""
    from pdifmp_tasks import pricing

    def compute() -> Any:
        pricer, found, deadline = pricing.pricer_of(cell.method), [], time.thread_time() + patience
        for moments in pricer.simulate_chunks(cell, settings, estimator, chunks):
            found.append(moments)
            if time.thread_time() > deadline:
                break
        return np.array(found)

    return _timed(cell, settings, compute)


def _timed(cell: Cell, settings: Settings, compute: Callable[[], Any]) -> Reply:
    from pdifmp_tasks import pricing

    pricing.compile_for([cell], settings.convention)
    with collector_paused():
        started = time.thread_time()
        try:
            return Reply(compute(), time.thread_time() - started)
        except Exception as error:
            return Reply(None, time.thread_time() - started, describe(error))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
