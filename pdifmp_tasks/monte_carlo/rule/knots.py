"""A rule as data: one record for each knot, the last of which is maturity."""

import math

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.monte_carlo.rule.carry import GROWTH_TERMS
from pdifmp_tasks.monte_carlo.rule.waiting_value import SURFACE
from pdifmp_tasks.process.schedule import Schedule

NO_FIT, CONSTANT, POLYNOMIAL = range(3)
"""What a knot's training paths allowed for its waiting value. With no fit, the rule holds there."""

HOLD = 1e6
"""The constant predictor of a knot with no fit. Its waiting value exceeds any carry."""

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
        ("dividends", "f4"),  # What it loses besides by going ex, in strikes and discounted.
        ("latest_period", "i4"),  # Training paths that are meant for a later one are left out.
        ("growth", "f4", (GROWTH_TERMS,)),  # The coefficients of `carry.growth_terms`.
        ("surface", SURFACE),  # The waiting value.
    ],
    align=True,
)


def blank_rule(cell: Cell, schedule: Schedule, count: int) -> Array:
    """With about `count` knots among the schedule's dates, and nothing fitted yet."""
    dates = (_choose_equal_dates if cell.n_exercise else _choose_every_few)(schedule, count)
    rule = np.zeros(len(dates), KNOT)
    rule["step"] = np.flatnonzero(schedule.observed)[dates]
    rule["time"] = schedule.times[rule["step"]]
    years = np.diff(rule["time"], append=cell.maturity)
    rule["years"] = rule["wait"] = years
    rule["interest"] = -np.expm1(-cell.rate * years)
    rule["income"] = -np.expm1((cell.mu0 - cell.rate) * years)
    ex_dates = schedule.ex_dates[schedule.ex_dates > rule["time"][0]]
    before = np.searchsorted(rule["time"], ex_dates) - 1
    growth = cell.mu0 * (rule["time"][before + 1] - ex_dates) - cell.rate * years[before]
    np.add.at(rule["dividends"], before, cell.cash_dividend / cell.strike * np.exp(growth))
    rule["reaction"][:-1] = 1 - 1 / np.diff(dates) if cell.n_exercise else 1
    rule["reaction"][before] = 0  # No chance lies between two knots that have a fall between them.
    rule["surface"]["coefficients"][:, 0] = HOLD
    return rule


def without_holding(rule: Array) -> Array:
    """A copy whose advantage at a knot with no fit is the carry: the most that it could be."""
    copy = rule.copy()
    copy["surface"]["coefficients"][rule["fit"] == NO_FIT] = 0
    return copy


def _choose_every_few(schedule: Schedule, count: int) -> Array:
    """The numbers of the knots, among dates that crowd where they should by themselves.

    The rule changes at an ex-date, so the dates on either side of one are knots.
    """
    left = schedule.left_in_period
    first_in_period = (np.roll(left, 1) == 0) & schedule.is_ex_date.any()
    return np.flatnonzero((left % (len(left) // count) == 0) | first_in_period)


def _choose_equal_dates(schedule: Schedule, count: int) -> Array:
    """The same among equally spaced dates. In each period the knots crowd towards the end, where
    the boundary moves fastest.

    However short a period is, its knots grow with `count`. Otherwise the rough rule would have the
    same ones, and the shortfall would not show what they lose.
    """
    _, firsts, lengths = np.unique(schedule.periods, return_index=True, return_counts=True)
    chosen, least = [], max(math.ceil(count / (2 * len(lengths))), 2)
    for first, dates in zip(firsts, lengths, strict=True):
        own = min(max(math.ceil(count * dates / lengths.sum()), least), dates)
        to_go = np.unique(np.round((dates - 1) * np.linspace(0, 1, own) ** 1.5)).astype(np.int64)
        gaps = np.sort(np.diff(to_go))[::-1] if own < dates else [1] * (dates - 1)
        chosen.append(np.cumsum([first, *gaps]))
    return np.concatenate(chosen)
