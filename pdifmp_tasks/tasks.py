"""The functions that a cluster's workers run. Importing this module does not load numba."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import RESULT, failure

PATIENCE = 1.5
"""Seconds after which a task hands back what it has, however wrong its estimated cost was."""


class Reply(NamedTuple):
    """What a task hands back. `seconds` is CPU time, without compilation."""

    value: Any
    seconds: float = 0.0
    error: str = ""


def price_cells(cells: list[Cell], settings: Settings) -> Reply:
    """The results of as many leading `cells` as fit in PATIENCE; one failure spoils no other.

    A cell that alone outlasts it comes back pending, to be split into chunks.
    """
    from pdifmp_tasks import pricing

    rows, seconds = [], 0.0
    for cell in cells:
        try:
            rows.append(pricing.price_cell(cell, settings, PATIENCE))
            seconds += float(rows[-1]["runtime_s"])
        except Exception as error:
            rows.append(failure(describe(error)))
        if seconds > PATIENCE:
            break
    return Reply(np.array(rows, RESULT), seconds)


def prepare_cell(cell: Cell, settings: Settings) -> Reply:
    from pdifmp_tasks import pricing

    return _timed(cell, settings, lambda: pricing.pricer_of(cell.method).prepare(cell, settings))


def tally_chunks(cell: Cell, settings: Settings, estimator: Any, chunks: range) -> Reply:
    """The tallies of as many leading `chunks` as fit in PATIENCE."""
    from pdifmp_tasks import pricing

    def compute() -> Any:
        tallies, deadline = [], time.thread_time() + PATIENCE
        for tally in pricing.pricer_of(cell.method).tally_chunks(cell, settings, estimator, chunks):
            tallies.append(tally)
            if time.thread_time() > deadline:
                break
        return np.array(tallies)

    return _timed(cell, settings, compute)


def _timed(cell: Cell, settings: Settings, compute: Callable[[], Any]) -> Reply:
    from pdifmp_tasks import pricing

    pricing.compile_for(cell.method, cell.exercise, settings.convention)
    started = time.thread_time()
    try:
        return Reply(compute(), time.thread_time() - started)
    except Exception as error:
        return Reply(None, time.thread_time() - started, describe(error))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
