"""March the pricing equation back for a holder who may exercise at any time.

Exercising after each step would leave an error of first order. So each implicit stage is solved
with the payoff as a floor, by Brennan and Schwartz's method: take the larger of the two while
substituting back, which is exact on the side of the region that the substitution leaves by. Doing
that in both directions serves a region with two edges (Le Floc'h, 2022).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, Doubles2D, Doubles3D
from pdifmp_tasks.compiled.jit import Array, kernel, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import (
    all_of,
    get,
    greater,
    mul,
    mul_add,
    put,
    where_above,
)
from pdifmp_tasks.compiled.vectormath import clip, smaller
from pdifmp_tasks.pde.equation import (
    GAMMA,
    Equation,
    Factors,
    equation_of,
    exercise,
    factorise,
    fill_payoffs,
    in_period,
    second_stage,
    values_on,
)
from pdifmp_tasks.pde.events import Leg
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps
from pdifmp_tasks.pde.relaxation import Rows, move_to, relax, rows_for


class _Space(NamedTuple):
    up: Factors
    down: Factors  # from the highest y
    growth: Doubles3D  # of the unit: its reciprocal over the first stage, and itself over a step
    work: Doubles3D  # of one group: a stage's right side and floor, and its solution from each side
    floors: Doubles2D  # at each y, after each stage
    unlifted: Doubles3D


def marcher(cell: Cell, grid: Grid, jumps: Jumps, u: Array) -> Callable[[Leg, int, int], None]:
    """As in `scheme`, but `u` is the option's value, and spans may differ in length."""
    eq, rows, (unlifted, *factors) = equation_of(cell, grid), rows_for(grid), values_on(grid, 7)
    space = _Space(
        Factors(*factors[:3]),
        Factors(*factors[3:]),
        np.empty((grid.groups, 2, 8)),
        values_on(grid._replace(m=np.zeros(1)), 4).reshape(4, -1, 8),
        np.empty((2, len(grid.y))),
        unlifted,
    )

    def march(leg: Leg, since: int, until: int) -> None:
        own, at_end = in_period(eq, grid, leg.period), leg.exercise and since == leg.last
        _march(own, jumps, grid.times, grid.stride, since, until, at_end, u, rows, space)

    return march


@kernel
def _march(
    eq: Equation,
    jumps: Jumps,
    times: Doubles,
    stride: int,
    since: int,
    until: int,
    end_of_period: bool,
    u: Doubles3D,
    rows: Rows,
    space: _Space,
) -> None:
    if end_of_period:
        move_to(eq, jumps, times[since], rows)
        exercise(u, rows.payoffs)
    for span in range(since, until, -1):
        dt = (times[span] - times[span - 1]) / stride
        _set_step(eq, dt, space)
        for n in range(stride, 0, -1):
            t = times[span - 1] + n * dt
            if eq.jumping:
                relax(eq, jumps, dt / 2 if n < stride else 0.0, dt / 2, u, rows)
            _fill_floors(eq, t, dt, rows, space.floors)
            _diffuse(u, space)
            if eq.trend and eq.jumping:
                move_to(eq, jumps, t - dt, rows)
        if eq.jumping:
            _end_span(eq, jumps, dt, u, rows, space)


@loop
def _set_step(eq: Equation, dt: float, space: _Space) -> None:
    for side in range(2):
        factorise(eq, dt, side == 1, space.down if side else space.up)
    for g in range(len(eq.growth)):
        for j in range(8):
            space.growth[g, 0, j] = math.exp(-GAMMA * dt * eq.growth[g, 0, j])
            space.growth[g, 1, j] = math.exp(dt * eq.growth[g, 0, j])


@loop
def _fill_floors(eq: Equation, t: float, dt: float, rows: Rows, floors: Array) -> None:
    """Half a step of jumps has lifted an exercised value off the payoff, and the next half will
    lift it again. So the floor falls from one lift above the payoff to one below; a level one would
    cost the splitting its second order.
    """
    first, second = floors[0], floors[1]
    fill_payoffs(eq, t - GAMMA * dt, first)
    fill_payoffs(eq, t - dt, second)
    if eq.jumping:
        for i in range(len(first)):
            most = rows.most[i]
            gain = clip(rows.means[i] - smaller(rows.payoffs[i], most), 0.0, 1.0)
            lift = smaller(rows.rates[i] * dt / 2, 1.0) * gain
            first[i] = smaller(first[i], most) + (1 - 2 * GAMMA) * lift
            second[i] = smaller(second[i], most) - lift


@loop
def _end_span(eq: Equation, jumps: Jumps, dt: float, u: Array, rows: Rows, space: _Space) -> None:
    """The last half step of jumps lifts what lay on the floor to the payoff, but not exactly."""
    for g in range(len(u)):
        for i in range(u.shape[1]):
            put(space.unlifted, g, i, get(u, g, i))
    relax(eq, jumps, dt / 2, 0.0, u, rows)
    for g in range(len(u)):
        for i in range(u.shape[1]):
            payoff = smaller(rows.payoffs[i], rows.most[i])
            held = greater(get(u, g, i), payoff)
            put(u, g, i, where_above(get(space.unlifted, g, i), space.floors[1, i], held, payoff))


_RIGHT, _FLOOR, _UP, _DOWN = range(4)


@loop
def _diffuse(u: Array, space: _Space) -> None:
    """One TR-BDF2 step, by way of the mean of u before and after its first stage."""
    work, count = space.work, u.shape[1]
    for g in range(len(u)):
        shrinks, grows = mul(get(space.growth, g, 0), 0.5), get(space.growth, g, 1)
        for i in range(count):
            put(work, _RIGHT, i, get(u, g, i))
            put(work, _FLOOR, i, mul_add(shrinks, space.floors[0, i], mul(get(u, g, i), 0.5)))
        _solve(space.up, space.down, g, work)
        for i in range(count):
            half = greater(get(work, _UP, i), get(work, _DOWN, i))
            put(work, _RIGHT, i, mul(grows, second_stage(half, get(u, g, i))))
            put(work, _FLOOR, i, space.floors[1, i])
        _solve(space.up, space.down, g, work)
        for i in range(count):
            put(u, g, i, greater(get(work, _UP, i), get(work, _DOWN, i)))


@loop
def _solve(up: Factors, down: Factors, g: int, work: Array) -> None:
    """The larger of its two results is the least v above the floor with (I - A) v >= right."""
    top, a, b = work.shape[1] - 1, all_of(0.0), all_of(0.0)
    for i in range(top + 1):
        j = top - i
        a = mul_add(
            get(up.lower, g, i), a, mul_add(get(up.pivot, g, i), get(work, _RIGHT, i), TINY)
        )
        given = mul_add(get(down.pivot, g, i), get(work, _RIGHT, j), TINY)
        b = mul_add(get(down.lower, g, i), b, given)
        put(work, _UP, i, a)
        put(work, _DOWN, j, b)
    for i in range(top, -1, -1):
        j = top - i
        a = greater(mul_add(get(up.upper, g, i), a, get(work, _UP, i)), get(work, _FLOOR, i))
        b = greater(mul_add(get(down.upper, g, i), b, get(work, _DOWN, j)), get(work, _FLOOR, j))
        put(work, _UP, i, a)
        put(work, _DOWN, j, b)
