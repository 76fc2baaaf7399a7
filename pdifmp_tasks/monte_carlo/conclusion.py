"""A simulated cell's result, with a record of the work that it took. NumPy only."""

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.monte_carlo.errors import date_error
from pdifmp_tasks.monte_carlo.estimator import Estimator
from pdifmp_tasks.monte_carlo.moments import Array, named
from pdifmp_tasks.monte_carlo.summary import summarise
from pdifmp_tasks.parameters import Settings
from pdifmp_tasks.results import Results, has_price


def conclude(
    cell: Cell,
    settings: Settings,
    moments: Array,
    estimator: Estimator | None,
    setup_s: float,
    sampling_s: float,
) -> Results:
    """From these figures the analysis of run times tells what another precision would take."""
    row = summarise(cell, settings, moments, estimator)
    row["alone_s"], row["setup_s"] = setup_s + sampling_s, setup_s
    if estimator and has_price(row["status"]):
        row["n_training_paths"], row["n_dates"] = estimator.training_paths, estimator.dates
        if estimator.dates > 0:  # A price that is certainly the payoff has no error of any kind.
            row["date_stderr"] = min(cell.strike * date_error(named(moments)), float(row["stderr"]))
    return row
