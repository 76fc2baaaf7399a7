"""A rule as data: one record for each knot, the last of which is maturity."""

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.monte_carlo.rule.carry import GROWTH_TERMS
from pdifmp_tasks.monte_carlo.rule.waiting_value import SURFACE
from pdifmp_tasks.process.schedule import Schedule

NO_FIT, CONSTANT, POLYNOMIAL = range(3)
"""What a knot's training paths allowed for its waiting value. With no fit, the rule holds there."""

KNOT = np.dtype(
    [
        ("step", "i8"),  # The step of the schedule at whose end it lies,
        ("time", "f8"),  # and that time in years.
        ("fit", "i8"),
        ("years", "f4"),  # The time to the next knot.
        ("wait", "f4"),  # The usual time to the next chance of a training path.
        ("reaction", "f4"),  # The share of a jump's cost that `cash_flows` gives back.
        ("interest", "f4"),  # 1 - exp(-r years): what the strike loses if it comes that late.
        ("income", "f4"),  # The same for a share whose drift is mu0.
        ("growth", "f4", (GROWTH_TERMS,)),  # The coefficients of `carry.growth_terms`.
        ("surface", SURFACE),  # The waiting value.
    ],
    align=True,
)


def blank_rule(cell: Cell, schedule: Schedule, count: int) -> Array:
    """With about `count` knots among the schedule's dates, and nothing fitted yet."""
    dates = _choose_dates(len(schedule.events), count, equally_spaced=cell.n_exercise > 0)
    rule = np.zeros(len(dates), KNOT)
    rule["step"] = np.flatnonzero(schedule.observed)[dates - 1]
    rule["time"] = schedule.times[rule["step"]]
    years = np.diff(rule["time"], append=cell.maturity)
    rule["years"] = rule["wait"] = years
    rule["reaction"][:-1] = 1 - 1 / np.diff(dates) if cell.n_exercise else 1
    rule["interest"] = -np.expm1(-cell.rate * years)
    rule["income"] = -np.expm1((cell.mu0 - cell.rate) * years)
    return rule


def _choose_dates(dates: int, count: int, equally_spaced: bool) -> Array:
    """Their numbers, from 1. They crowd towards maturity, where the boundary moves fastest; dates
    that are not equally spaced do so by themselves.
    """
    if dates == count or not equally_spaced:
        return np.arange(1, count + 1) * (dates // count)
    to_go = np.unique(np.round((dates - 1) * np.linspace(0, 1, count) ** 1.5)).astype(np.int64)
    return np.cumsum([1, *np.sort(np.diff(to_go))[::-1]])
