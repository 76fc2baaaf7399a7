"""One finite-difference solution on a given grid, read off at S0."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array
from pdifmp_tasks.pde import american, scheme
from pdifmp_tasks.pde.grid import Grid

CONTACT = 1e-13
"""A value that is this near the payoff, in its unit, lies on it."""

_BESIDE = 16  # nodes, within which a free boundary makes the convergence uneven
_FINEST_FOR_GAMMA = 1e-6  # a second difference over a smaller spacing is mostly rounding


class Reading(NamedTuple):
    """In currency. Except under american exercise, it is that of holding at time 0."""

    value: float
    hedge_ratio: float
    gamma: float
    exercised: bool = False  # whether the value lies on the payoff
    doubt: float = 0.0  # the error that a free boundary nearby may add


def marcher(cell: Cell, grid: Grid) -> tuple[Array, Callable[[int, int], None]]:
    """The values on the grid, and a function that takes them from one of its times to another."""
    u = np.zeros((len(grid.y), len(grid.m)))
    return u, (american if cell.anytime else scheme).marcher(cell, grid, u)


def solve_on_grid(cell: Cell, grid: Grid) -> Reading:
    u, march = marcher(cell, grid)
    march(len(grid.times) - 1, 0)
    at = int(np.searchsorted(grid.y, 0.0))
    column = u[:, np.searchsorted(grid.m, 0.0)]
    below, here, above = column[at - 1 : at + 2].tolist()
    h, s0 = float(grid.y[at + 1]), cell.s0  # the nodes about 0 are evenly spaced
    slope = (above - below) / (2 * h)
    bend = (above - 2 * here + below) / h**2 if h > _FINEST_FOR_GAMMA else math.nan
    if cell.option == "call":
        unit, hedge_ratio, gamma = s0, here + slope, (bend + slope) / s0
    else:
        unit = cell.strike
        hedge_ratio, gamma = unit * slope / s0, unit * (bend - slope) / s0**2
    doubt = 0.0
    if cell.anytime and cell.intrinsic:
        around = slice(at - _BESIDE, at + _BESIDE + 1)
        payoffs = -np.expm1(-cell.sign * (math.log(s0 / cell.strike) + grid.y[around]))
        over = column[around] - payoffs
        if over[_BESIDE] < CONTACT:
            most = float(over[_BESIDE - 1 : _BESIDE + 2].max())
            return Reading(cell.intrinsic, cell.sign, 0.0, True, unit * most * (most > CONTACT))
        if over.min() < CONTACT:  # the grid moves the boundary to a node, by up to half a spacing
            doubt = unit * abs(above - 2 * here + below) / 8
    return Reading(unit * here, hedge_ratio, gamma, False, doubt)
