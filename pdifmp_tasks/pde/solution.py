"""Finite-difference solutions, each of which serves a whole band of S0."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, Flags
from pdifmp_tasks.compiled.jit import Array, inline, kernel
from pdifmp_tasks.pde import american, scheme
from pdifmp_tasks.pde.equation import values_on
from pdifmp_tasks.pde.ex_date import before_the_fall
from pdifmp_tasks.pde.grid import Grid, Resolution, make_grid
from pdifmp_tasks.pde.jumps import Jumps, jumps_on
from pdifmp_tasks.pde.shared_work import TimedCache

CONTACT = 1e-13
"""A value that is this near the payoff, in its unit, lies on it."""

_STENCIL = 6  # nodes from which a value is interpolated
_BESIDE = 16  # nodes, within which a free boundary makes the convergence uneven
_FINEST_FOR_GAMMA = 1e-6  # a second difference over a smaller spacing is mostly rounding


class Reading(NamedTuple):
    """In currency. Except under american exercise, it is that of holding at time 0."""

    value: float
    hedge_ratio: float
    gamma: float
    exercised: bool = False  # whether the value lies on the payoff
    doubt: float = 0.0  # the error that a free boundary or a kink nearby may add


def marcher(cell: Cell, grid: Grid, jumps: Jumps) -> tuple[Array, Callable[[int, int], None]]:
    """The values on the grid, and a function that takes them from one of its times to an earlier
    one. At an ex-date they are those after the fall.
    """
    u = values_on(grid)
    through = (american if cell.anytime else scheme).marcher(cell, grid, jumps, u)

    def march(since: int, until: int) -> None:
        for leg in reversed(grid.legs):
            if leg.first < since and leg.last > until:
                if leg.falls and leg.last <= since:
                    u[:] = before_the_fall(cell, grid, leg, u)
                through(leg, min(leg.last, since), max(leg.first, until))

    return u, march


class Solutions:
    """Those of one anchored cell, each computed when it is first read."""

    def __init__(self, anchor: Cell) -> None:
        self.anchor = anchor
        self.grid = TimedCache(partial(make_grid, anchor))
        self.solved: TimedCache[Resolution, tuple[Array, Array, Array]] = TimedCache(
            lambda resolution: self._solve(self.grid(resolution))
        )

    def read(self, resolution: Resolution, s0: float) -> Reading:
        self.grid(resolution)  # Laid out first, so that its time is not in the solution's too.
        cell, y = self.anchor, math.log(s0 / self.anchor.s0)
        smoothed = cell.sigma * math.sqrt(cell.ex_dividend or cell.maturity)
        here, slope, bend, doubt, kink, inside = _interpolate(*self.solved(resolution), y, smoothed)
        if cell.option == "call":
            unit, hedge_ratio, gamma = s0, here + slope, (bend + slope) / s0
        else:
            unit = cell.strike
            hedge_ratio, gamma = unit * slope / s0, unit * (bend - slope) / s0**2
        payoff = cell.sign * (s0 - cell.strike)
        if inside or (doubt and unit * here <= payoff):
            return Reading(payoff, cell.sign, 0.0, True, unit * doubt)
        return Reading(unit * here, hedge_ratio, gamma, False, unit * max(doubt, kink))

    def _solve(self, grid: Grid) -> tuple[Array, Array, Array]:
        """At time 0 and mu0: the nodes, their values, and whether those lie on the payoff."""
        cell = self.anchor
        u, march = marcher(cell, grid, jumps_on(grid.m, cell))
        march(len(grid.times) - 1, 0)
        group, place = divmod(int(np.searchsorted(grid.m, 0.0)), 8)
        values, touching = u[group, :, place].copy(), np.zeros(len(grid.y), bool)
        if cell.anytime:
            depths = cell.sign * (math.log(cell.s0 / cell.strike) + grid.y)
            touching = (depths > 0) & (values + np.expm1(-np.abs(depths)) < CONTACT)
        return grid.y, values, touching


@kernel
def _interpolate(
    nodes: Doubles, values: Doubles, touching: Flags, y: float, smoothed: float
) -> tuple[float, float, float, float, float, bool]:
    """The value at y, two derivatives, the doubts from a free boundary and from a kink, and whether
    y lies in the exercise region.

    The stencil keeps out of that region, at whose edge the second derivative leaps. Diffusion has
    `smoothed` the kink of maturity, or of the first ex-date, over a distance; if that is less than
    a spacing, the paths that never jump still carry the kink, and any bend of the value may be one.
    """
    at, last = 0, len(nodes) - 1
    while at < last - 1 and nodes[at + 1] <= y:
        at += 1
    below, above = _free_run(touching, at, -1), _free_run(touching, at + 1, 1)
    if below == above == 0:
        near = not (touching[max(at - 1, 0)] and touching[min(at + 2, last)])
        return 0.0, 0.0, 0.0, _bulge(nodes, values, at) * near, 0.0, True
    half = _STENCIL // 2
    first = at + 1 - (min(below, half) if below < above else _STENCIL - min(above, half))
    first = min(max(first, 0), last + 1 - _STENCIL)
    value = slope = bend = 0.0
    for i in range(first, first + _STENCIL):  # Lagrange's polynomials, with their derivatives
        p, dp, ddp = values[i] - values[at], 0.0, 0.0
        for j in range(first, first + _STENCIL):
            if j != i:
                gap, per = y - nodes[j], 1 / (nodes[i] - nodes[j])
                p, dp, ddp = p * gap * per, (dp * gap + p) * per, (ddp * gap + 2 * dp) * per
        value, slope, bend = value + p, slope + dp, bend + ddp
    if nodes[at + 1] - nodes[at] < _FINEST_FOR_GAMMA:
        bend = math.nan
    doubt = _bulge(nodes, values, at) if min(below, above) < _BESIDE else 0.0
    kink = _bulge(nodes, values, at) if smoothed < nodes[at + 1] - nodes[at] else 0.0
    return values[at] + value, slope, bend, doubt, kink, False


@inline
def _free_run(touching: Array, start: int, step: int) -> int:
    """How many nodes from `start` on are off the payoff, up to _BESIDE."""
    for count in range(_BESIDE):
        i = start + step * count
        if 0 <= i < len(touching) and touching[i]:
            return count
    return _BESIDE


@inline
def _bulge(nodes: Array, values: Array, at: int) -> float:
    """What it costs if the grid moves a free boundary or a kink by half a spacing."""
    most = 0.0
    for i in range(max(at - 1, 1), min(at + 3, len(nodes) - 1)):
        below, above = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
        turn = (values[i + 1] - values[i]) / above - (values[i] - values[i - 1]) / below
        most = max(most, abs(turn) * (below + above) / 16)
    return most
