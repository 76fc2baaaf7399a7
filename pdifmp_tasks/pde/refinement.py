"""Refine a grid where its error is largest, extrapolate, and estimate what error is left.

The three spacings matter very differently from model to model. Halving one at a time on a coarse
grid, which is cheap, shows which to refine. The value then comes from that grid and two finer
ones, each with every spacing halved again.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.pde.grid import Grid, Resolution, make_grid
from pdifmp_tasks.pde.solution import Reading, solve_on_grid

# Limits on the finest grid. A node costs about 4 ns a step and 80 bytes, so these are half a
# second, five seconds and 80 MB.
_USUAL_WORK, _MOST_WORK, _MOST_NODES = 1.2e8, 1.2e9, 1e6
_WIDEST = 16  # by then the drift alone may move the price by a factor of exp(48)
_EDGE_SHARE = 1 / 4  # of a good error, left to the truncation
# Two extrapolations can agree by chance, so this share of the error that they remove is always
# counted as left. Against finer grids, random models typically had 1/100 left, and at worst 1/5.
_LEFT_OVER = 1 / 4

Values = Callable[[Resolution], float]


class Goal(NamedTuple):
    """Errors, in currency."""

    good: float  # refinement stops here
    needed: float  # above this, it may do more than the usual work
    usable: float  # above this, the value is of no use


class Estimate(NamedTuple):
    reading: Reading
    discretisation: float
    truncation: float

    @property
    def error(self) -> float:
        return self.discretisation + self.truncation


def refine(cell: Cell, goal: Goal) -> Estimate:
    """Where the error is not usable, the reading is only a rough one."""

    @cache
    def read(resolution: Resolution) -> Reading:
        return solve_on_grid(cell, make_grid(cell, resolution))

    def value(resolution: Resolution) -> float:
        return read(resolution).value

    here = Resolution()
    while True:
        truncation = _truncation(value, here, _EDGE_SHARE * goal.good)
        changes = {finer: abs(value(finer) - value(here)) for finer in here.halvings(cell.jumps)}
        # A halving removes 3/4 of an error of second order, and two halvings leave 1/16 of it.
        # Adding sizes keeps errors of opposite signs from hiding each other.
        expected = _LEFT_OVER * sum(changes.values()) * 4 / 3 / 16
        estimate = Estimate(read(here), expected, truncation)
        if not math.isfinite(estimate.error):
            return estimate
        if here.width < _WIDEST:
            if truncation > _EDGE_SHARE * max(goal.good, expected):
                here = here.wider()
                continue
        elif truncation > goal.usable:
            return estimate

        following = max(changes, key=changes.__getitem__)
        finest = make_grid(cell, following.finer(2))
        if not _worth_solving(finest, expected, goal):
            if estimate.error > goal.usable:
                return estimate
            coarse, middle, fine = (read(here.finer(level)) for level in range(3))
            first, second = _extrapolate(coarse, middle), _extrapolate(middle, fine)
            # The difference just equals an error of first order, as from several jumps in a step.
            error = max(2 * abs(second.value - first.value), expected, fine.doubt)
            estimate = Estimate(second, error, truncation)
            if not _worth_solving(finest, estimate.discretisation, goal):
                return estimate
        here = following


def _truncation(value: Values, here: Resolution, negligible: float) -> float:
    """Twice what a widening changes, which covers all if each further one changes half as much.

    Long implicit steps carry the edges' influence too far, so a finer grid has the last word.
    """
    for resolution in (here, here.finer(1)):
        error = 2 * abs(value(resolution.wider()) - value(resolution))
        if error <= negligible:
            break
    return error


def _worth_solving(grid: Grid, discretisation: float, goal: Goal) -> bool:
    """Whether the error without this grid justifies its cost."""
    error, nodes = discretisation / (1 - _EDGE_SHARE), len(grid.y) * len(grid.m)
    allowed = _MOST_WORK if error > goal.needed else _USUAL_WORK
    fits = nodes + len(grid.m) ** 2 <= _MOST_NODES  # the jump's tables are square
    return error > goal.good and fits and nodes * grid.steps <= allowed


def _extrapolate(coarse: Reading, fine: Reading) -> Reading:
    """Richardson's rule for a scheme of second order, which cannot reach across a free boundary."""
    if coarse.exercised or fine.exercised:
        return fine
    value, hedge_ratio, gamma = (b + (b - a) / 3 for a, b in zip(coarse[:3], fine[:3], strict=True))
    return Reading(value, hedge_ratio, gamma)
