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
from pdifmp_tasks.compiled.jit import Array, kernel, loop
from pdifmp_tasks.compiled.llvm.simd import fma
from pdifmp_tasks.compiled.vectormath import clip, larger, smaller
from pdifmp_tasks.pde.equation import (
    GAMMA,
    Equation,
    Factors,
    couplings,
    equation_of,
    factorise,
    fill_payoffs,
    growth_rates,
    second_stage,
)
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps, jumps_on, rate_at
from pdifmp_tasks.pde.relaxation import Rows, relax, rows_for
from pdifmp_tasks.pde.scheme import exercise


class _Space(NamedTuple):
    """`factors` and `solved` have two sides, of which the second runs from the highest y down."""

    couplings: Array
    rates: Array  # of the unit's growth
    growth: Array  # its reciprocal over the first stage, and itself over a step
    factors: Array
    solved: Array
    right: Array  # of a stage's equations
    floor: Array
    lift: Array  # at each y, what half a step of jumps adds to a value that sits on the payoff
    rows: Rows


def marcher(cell: Cell, grid: Grid, u: Array) -> Callable[[int, int], None]:
    """As in `scheme`, but `u` is the option's value, and spans may differ in length."""
    eq, jumps = equation_of(cell, grid), jumps_on(grid.m, cell)
    space = _Space(
        couplings(cell.sigma, grid), growth_rates(cell, grid), np.empty((2, len(grid.m))),
        np.empty((2, 3, *u.shape)), np.empty((2, *u.shape)), np.empty_like(u), np.empty_like(u),
        np.zeros_like(grid.y), rows_for(grid),
    )  # fmt: skip
    return lambda since, until: _march(eq, jumps, grid.times, grid.stride, since, until, u, space)


@kernel
def _march(
    eq: Equation,
    jumps: Jumps,
    times: Array,
    stride: int,
    since: int,
    until: int,
    u: Array,
    space: _Space,
) -> None:
    jumping, payoffs, over = len(jumps.m) > 1, space.rows.payoffs, space.right
    if since == len(times) - 1:
        exercise(eq, times[since], u, space.right, payoffs)
    for span in range(since, until, -1):
        dt = (times[span] - times[span - 1]) / stride
        _set_step(space, dt)
        for n in range(stride, -1, -1):
            t = times[span - 1] + n * dt
            if jumping and not n:
                for i in range(len(u)):
                    for j in range(u.shape[1]):
                        over[i, j] = u[i, j] - space.floor[i, j]
            if jumping:
                relax(
                    eq, jumps, t, dt / 2 if n < stride else 0.0, dt / 2 if n else 0.0, u, space.rows
                )
            if n:
                _diffuse(eq, jumps, t, dt, u, space)
        if jumping:  # what lay on the floor has now been lifted to the payoff, but not exactly
            _fill_floor(eq, times[span - 1], 0.0, space)
            for i in range(len(u)):
                for j in range(u.shape[1]):
                    u[i, j] = larger(u[i, j], payoffs[i]) if over[i, j] > 0 else payoffs[i]


@loop
def _set_step(space: _Space, dt: float) -> None:
    lower, upper, factors = space.couplings[0], space.couplings[1], space.factors
    top, scale = len(lower) - 1, GAMMA / 2 * dt
    for i in range(top + 1):
        for j in range(lower.shape[1]):
            factors[0, 1, i, j] = factors[1, 2, top - i, j] = scale * lower[i, j]
            factors[0, 2, i, j] = factors[1, 1, top - i, j] = scale * upper[i, j]
    for side in range(2):
        factorise(Factors(factors[side, 0], factors[side, 1], factors[side, 2]))
    for j in range(len(space.rates)):
        space.growth[0, j] = math.exp(-GAMMA * dt * space.rates[j])
        space.growth[1, j] = math.exp(dt * space.rates[j])


@loop
def _fill_floor(eq: Equation, t: float, lifts: float, space: _Space) -> None:
    """In `rows.payoffs`: the payoff, with a call's cut off, plus so many of `lift`."""
    payoffs, prices = space.rows.payoffs, space.rows.prices
    fill_payoffs(eq, t, payoffs)
    if len(space.rates) > 1:
        for i in range(len(payoffs)):
            payoffs[i] = smaller(payoffs[i], eq.ceiling / prices[i]) + lifts * space.lift[i]


@loop
def _diffuse(eq: Equation, jumps: Jumps, t: float, dt: float, u: Array, space: _Space) -> None:
    """One TR-BDF2 step back from t, by way of the mean of u before and after its first stage.

    Half a step of jumps has lifted an exercised value off the payoff, and the next half will lift
    it again. So the floor falls from one lift above the payoff to one below; a level one would
    cost the splitting its second order.
    """
    rows, right, floor, growth = space.rows, space.right, space.floor, space.growth
    if len(jumps.m) > 1:
        _fill_floor(eq, t, 0.0, space)
        for i in range(len(u)):
            chance = smaller(rate_at(jumps, rows.prices[i]) * dt / 2, 1.0)
            space.lift[i] = chance * clip(rows.means[i] - rows.payoffs[i], 0.0, 1.0)
    _fill_floor(eq, t - GAMMA * dt, 1 - 2 * GAMMA, space)
    if len(jumps.m) == 1:
        for i in range(len(u)):
            right[i, 0], floor[i, 0] = u[i, 0], 0.5 * (u[i, 0] + growth[0, 0] * rows.payoffs[i])
        _solve_column(space, right[:, 0], floor[:, 0])
        _fill_floor(eq, t - dt, -1.0, space)
        for i in range(len(u)):
            u[i, 0] = growth[1, 0] * second_stage(right[i, 0], u[i, 0])
            floor[i, 0] = rows.payoffs[i]
        _solve_column(space, u[:, 0], floor[:, 0])
        return
    for i in range(len(u)):
        for j in range(u.shape[1]):
            floor[i, j] = 0.5 * (u[i, j] + growth[0, j] * rows.payoffs[i])
    _solve(space, u, right)
    _fill_floor(eq, t - dt, -1.0, space)
    for i in range(len(u)):
        for j in range(u.shape[1]):
            right[i, j] = growth[1, j] * second_stage(right[i, j], u[i, j])
            floor[i, j] = rows.payoffs[i]
    _solve(space, right, u)


@loop
def _solve(space: _Space, right: Array, result: Array) -> None:
    """The least result that is above the floor and has (I - A) result >= right."""
    top, width = len(right) - 1, right.shape[1]
    for side in range(2):
        pivot, lower, upper = space.factors[side, 0], space.factors[side, 1], space.factors[side, 2]
        v = space.solved[side]
        for i in range(top + 1):
            row, given, scale, weight = v[i], right[top - i if side else i], pivot[i], lower[i]
            previous = v[i - 1] if i else given  # whose weight is 0
            for j in range(width):
                row[j] = scale[j] * (given[j] + TINY) + weight[j] * previous[j]
        for i in range(top, -1, -1):
            row, floor, weight = v[i], space.floor[top - i if side else i], upper[i]
            following = v[i + 1] if i < top else floor
            for j in range(width):
                row[j] = larger(row[j] + weight[j] * following[j], floor[j])
    for i in range(top + 1):
        row, one, other = result[i], space.solved[0, i], space.solved[1, top - i]
        for j in range(width):
            row[j] = larger(one[j], other[j])


@loop
def _solve_column(space: _Space, u: Array, floor: Array) -> None:
    """`_solve` for a single drift, in place. The two chains run side by side, in registers."""
    up, down, solved = space.factors[0, :, :, 0], space.factors[1, :, :, 0], space.solved[:, :, 0]
    top, a, b = len(u) - 1, 0.0, 0.0
    for i in range(top + 1):
        a = solved[0, i] = fma(up[1, i], a, up[0, i] * (u[i] + TINY))
        b = solved[1, i] = fma(down[1, i], b, down[0, i] * (u[top - i] + TINY))
    for i in range(top, -1, -1):
        a = solved[0, i] = larger(fma(up[2, i], a, solved[0, i]), floor[i])
        b = solved[1, i] = larger(fma(down[2, i], b, solved[1, i]), floor[top - i])
    for i in range(top + 1):
        u[i] = larger(solved[0, i], solved[1, top - i])
