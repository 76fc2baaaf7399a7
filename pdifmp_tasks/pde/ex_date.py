"""Take the values on a grid back across an ex-date.

The price falls by the dividend D and the drift stays, so no holder gains or loses by the fall:

    V(just before, S, mu) = V(just after, max(S - D, 0), mu).

The right side is interpolated by a cubic. The grid reaches so low wherever a price can fall to 0
that its lowest node stands for 0.
"""

import math

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, Doubles3D
from pdifmp_tasks.compiled.jit import Array, kernel, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import all_of, get, mul_add, put, sub
from pdifmp_tasks.compiled.vectormath import clip, larger
from pdifmp_tasks.pde.equation import exercise, values_on
from pdifmp_tasks.pde.events import Leg
from pdifmp_tasks.pde.grid import Grid


def before_the_fall(cell: Cell, grid: Grid, leg: Leg, after: Array) -> Array:
    """The value of holding through the ex-date at the end of a leg, from the values after it."""
    centre = math.log(cell.s0 / cell.strike) + grid.trend * grid.times[leg.last]
    centres = centre + grid.origins[leg.period], centre + grid.origins[leg.period + 1]
    before, dividend = values_on(grid), cell.cash_dividend / cell.strike
    payoffs = np.empty(len(grid.y))
    _fall(before, after, grid.y, *centres, dividend, cell.sign, leg.exercise_after, payoffs)
    return before


@kernel
def _fall(
    before: Doubles3D,
    after: Doubles3D,
    y: Doubles,
    centre_before: float,
    centre_after: float,
    dividend: float,
    sign: float,
    may_exercise: bool,
    payoffs: Doubles,
) -> None:
    """The centres are the log prices at y = 0, in strikes.

    Exercise after the fall comes last, with the payoff at the lower price, so that its kink is
    never interpolated.
    """
    first, ruined = 0, 0
    for i in range(len(y)):
        price = math.exp(clip(centre_before + y[i], -300.0, 300.0))
        lower = larger(price - dividend, 1e-300)
        ruined += price <= dividend
        at = clip(math.log(lower) - centre_after, y[0], y[-1])
        while first < len(y) - 4 and y[first + 2] <= at:
            first += 1
        per_unit = 1 / price if sign > 0 else 1.0  # A call is counted in shares.
        payoffs[i] = larger(sign * (lower - 1) * per_unit, -1.0)
        for g in range(len(before)):
            put(before, g, i, all_of(0.0))
        for j in range(first, first + 4):
            weight = lower * per_unit if sign > 0 else 1.0
            for k in range(first, first + 4):
                weight *= (at - y[k]) / (y[j] - y[k]) if k != j else 1.0
            for g in range(len(before)):
                put(before, g, i, mul_add(weight, get(after, g, j), get(before, g, i)))
    if may_exercise:
        exercise(before, payoffs)
    if 0 < ruined < len(y) - 1:
        _correct_kink(before, y, ruined, math.log(dividend) - centre_before)


@loop
def _correct_kink(u: Array, y: Array, i: int, kink: float) -> None:
    """Below S = D the value is flat, so it has a kink there, between the nodes i - 1 and i. As in
    `exercise`, those two are given what a sum over nodes would miss of its integral.
    """
    gap = y[i] - y[i - 1]
    theta = (kink - y[i - 1]) / gap
    per_rise = (theta * (theta - 1) + 1 / 6) / 2 * gap / (y[i + 1] - kink)
    for g in range(len(u)):
        rise = sub(get(u, g, i + 1), get(u, g, i - 1))
        put(u, g, i - 1, mul_add(rise, (1 - theta) * per_rise, get(u, g, i - 1)))
        put(u, g, i, mul_add(rise, theta * per_rise, get(u, g, i)))
