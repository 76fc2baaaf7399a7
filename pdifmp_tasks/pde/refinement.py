"""Refine a grid where its error is largest, extrapolate, and estimate what error is left.

The three spacings matter very differently from model to model. Halving one at a time on a coarse
grid, which is cheap, shows which to refine. The value then comes from that grid and two finer
ones, each with every spacing halved again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.pde.grid import Grid, Resolution
from pdifmp_tasks.pde.solution import Reading, Solutions

# Limits on the finest grid. A node costs about 1.5 ns a step and 80 bytes, so these are a fifth of
# a second, three seconds and 80 MB.
_USUAL_WORK, _MOST_WORK, _MOST_NODES = 1.2e8, 2e9, 1e6
_WIDEST = 16  # by then the drift alone may move the price by a factor of exp(48)
_EDGE_SHARE = 1 / 4  # of a good error, left to the truncation
# Two extrapolations can agree by chance, so this share of the error that they remove is always
# counted as left. Against finer grids, random models typically had 1/100 left, and at worst 1/5.
_LEFT_OVER = 1 / 4
# The share of the first extrapolation's error that is counted as left in the second. It is 1/16
# where the value is smooth, and about 1/4 where kinks make the convergence uneven. A lone free
# boundary, with no other drifts to average it out, can leave all of it.
_SHRINKING = 0.4
# The error of so many steps is this many times what halving them changes on the coarse grid, which
# blunts the kinks that cause it.
_MANY_STEPS, _STEPPING = 200, 8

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


def refine(solutions: Solutions, s0: float, goal: Goal) -> Estimate:
    """Where the error is not usable, the reading is only a rough one."""
    known: dict[Resolution, Reading] = {}

    def read(resolution: Resolution) -> Reading:
        if resolution not in known:
            known[resolution] = solutions.read(resolution, s0)
        return known[resolution]

    def value(resolution: Resolution) -> float:
        return read(resolution).value

    here, cell = Resolution(), solutions.anchor
    drifts = len(solutions.grid(here).m) > 1
    shrinking = 1.0 if cell.anytime and not drifts else _SHRINKING
    while True:
        truncation = _truncation(value, here, _EDGE_SHARE * goal.good)
        # A halving removes 3/4 of an error of second order, and two halvings leave 1/16 of it.
        # Adding sizes keeps errors of opposite signs from hiding each other.
        parts = {
            finer: _LEFT_OVER * abs(value(finer) - value(here)) * 4 / 3 / 16
            for finer in here.halvings(drifts)
        }
        stepping, short = _stepping_error(value, here, solutions.grid(here).steps, goal)
        if cell.anytime:
            grid = solutions.grid(here.finer(2, time=not short))
            longest = float(np.diff(grid.times).max()) / grid.stride
            stepping += cell.strike * cell.peak_between_dates(longest)
        parts[here.shorter()] = max(parts[here.shorter()], stepping)
        expected = sum(parts.values())
        estimate = Estimate(read(here), expected, truncation)
        if not math.isfinite(estimate.error):
            return estimate
        if here.width < _WIDEST:
            if truncation > _EDGE_SHARE * max(goal.good, expected):
                here = here.wider()
                continue
        elif truncation > goal.usable:
            return estimate

        following = max(parts, key=parts.__getitem__)
        finest = solutions.grid(following.finer(2, time=not short))
        if not _worth_solving(finest, estimate.error, goal):
            if estimate.error > goal.usable:
                return estimate
            coarse, middle, fine = (read(here.finer(level, time=not short)) for level in range(3))
            first, second = _extrapolate(coarse, middle), _extrapolate(middle, fine)
            error = max(shrinking * abs(second.value - first.value), expected, fine.doubt)
            estimate = Estimate(second, error, truncation)
            if not _worth_solving(finest, estimate.error, goal):
                return estimate
        here = following


def _stepping_error(value: Values, here: Resolution, steps: int, goal: Goal) -> tuple[float, bool]:
    """What extrapolation cannot remove of the steps' error, and whether they are short enough.

    Several jumps in a step make that error of first order, and a third of its first change is left.
    """
    first = value(here.shorter()) - value(here)
    if steps >= _MANY_STEPS and _STEPPING * abs(first) < goal.good / 4:
        return _STEPPING * abs(first), True
    if abs(first) / 3 < goal.good / 4:
        return abs(first) / 3, False
    second = value(here.shorter().shorter()) - value(here.shorter())
    return abs(4 * second - first) / 3, False


def _truncation(value: Values, here: Resolution, negligible: float) -> float:
    """Twice what a widening changes, which covers all if each further one changes half as much.

    Long implicit steps carry the edges' influence too far, so a finer grid has the last word.
    """
    for resolution in (here, here.finer(1)):
        error = 2 * abs(value(resolution.wider()) - value(resolution))
        if error <= negligible:
            break
    return error


def _worth_solving(grid: Grid, error: float, goal: Goal) -> bool:
    """Whether the error without this grid justifies its cost."""
    nodes = len(grid.y) * 8 * grid.groups
    allowed = _MOST_WORK if error > goal.needed else _USUAL_WORK
    fits = nodes + len(grid.m) ** 2 <= _MOST_NODES  # the jump's tables are square
    return error > goal.good and fits and nodes * grid.steps <= allowed


def _extrapolate(coarse: Reading, fine: Reading) -> Reading:
    """Richardson's rule for a scheme of second order, which cannot reach across a free boundary."""
    if coarse.exercised or fine.exercised:
        return fine
    value, hedge_ratio, gamma = (b + (b - a) / 3 for a, b in zip(coarse[:3], fine[:3], strict=True))
    return Reading(value, hedge_ratio, gamma)
