"""March the pricing equation back in equal steps, for exercise on dates or at jumps."""

from collections.abc import Callable

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles3D
from pdifmp_tasks.compiled.jit import Array, kernel, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import all_of, get, mul, mul_add, put
from pdifmp_tasks.pde.equation import (
    Equation,
    Factors,
    equation_of,
    exercise,
    factorise,
    in_period,
    second_stage,
    values_on,
)
from pdifmp_tasks.pde.events import Leg
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps
from pdifmp_tasks.pde.relaxation import Rows, move_to, relax, rows_for


def marcher(cell: Cell, grid: Grid, jumps: Jumps, u: Array) -> Callable[[Leg, int, int], None]:
    """A function that takes `u` from one of a leg's times, by number, to an earlier one.

    `u` is the value of holding, and starts as zeros at maturity.
    """
    eq = equation_of(cell, grid)
    pivot, lower, upper, half = values_on(grid, 4)
    factors, rows = Factors(pivot, lower, upper), rows_for(grid)

    def march(leg: Leg, since: int, until: int) -> None:
        now, goal, last = ((time - leg.first) * grid.stride for time in (since, until, leg.last))
        steps, start = (now, goal, last, grid.stride), grid.times[leg.first]
        dt = (grid.times[leg.last] - start) / last
        growth, own = np.exp(np.minimum(eq.growth * dt, 700)), in_period(eq, grid, leg.period)
        _march(own, jumps, factors, growth, start, dt, steps, leg.exercise, u, half, rows)

    return march


@kernel
def _march(
    eq: Equation,
    jumps: Jumps,
    factors: Factors,
    growth: Doubles3D,
    start: float,
    dt: float,
    steps: tuple[int, int, int, int],
    exercise_at_end: bool,
    u: Doubles3D,
    half: Doubles3D,
    rows: Rows,
) -> None:
    """Steps are counted from the `start` of the leg."""
    since, until, last, stride = steps
    if since == last:
        factorise(eq, dt, np.bool_(False), factors)
        move_to(eq, jumps, start + last * dt, rows)
    for n in range(since, until, -1):
        if n % stride == 0:
            if exercise_at_end if n == last else not eq.at_jumps:
                exercise(u, rows.payoffs)
            if eq.jumping:
                relax(eq, jumps, 0.0, dt / 2, u, rows)
        _diffuse(factors, growth, u, half)
        within = (n - 1) % stride != 0
        if eq.trend and (eq.jumping or not within):
            move_to(eq, jumps, start + (n - 1) * dt, rows)
        if eq.jumping:  # within a span, the half steps on both sides of a time are taken as one
            relax(eq, jumps, dt / 2, dt / 2 if within else 0.0, u, rows)


@loop
def _diffuse(factors: Factors, growth: Array, u: Array, half: Array) -> None:
    """One TR-BDF2 step, by way of half = (I - A)^-1 u: the Thomas algorithm, twice."""
    pivot, lower, upper = factors
    count = u.shape[1]
    for g in range(len(u)):
        last, grows = all_of(0.0), get(growth, g, 0)
        for i in range(count):
            last = mul_add(get(lower, g, i), last, mul_add(get(pivot, g, i), get(u, g, i), TINY))
            put(half, 0, i, last)
        for i in range(count - 1, -1, -1):
            last = mul_add(get(upper, g, i), last, get(half, 0, i))
            put(half, 0, i, mul(grows, second_stage(last, get(u, g, i))))
        for i in range(count):
            last = mul_add(get(lower, g, i), last, mul_add(get(pivot, g, i), get(half, 0, i), TINY))
            put(u, g, i, last)
        for i in range(count - 1, -1, -1):
            last = mul_add(get(upper, g, i), last, get(u, g, i))
            put(u, g, i, last)
