"""March the pricing equation back in equal steps, for exercise on dates or at jumps."""

from collections.abc import Callable

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, kernel, loop
from pdifmp_tasks.compiled.llvm.simd import fma
from pdifmp_tasks.compiled.vectormath import larger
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
from pdifmp_tasks.pde.jumps import TINY, Jumps, jumps_on
from pdifmp_tasks.pde.relaxation import Rows, relax, rows_for


def marcher(cell: Cell, grid: Grid, u: Array) -> Callable[[int, int], None]:
    """A function that takes `u` from one of the grid's times, by number, to an earlier one.

    `u` is the value of holding, and starts as zeros at maturity.
    """
    eq, jumps, dt = equation_of(cell, grid), jumps_on(grid.m, cell), cell.maturity / grid.steps
    lower, upper = GAMMA / 2 * dt * couplings(cell.sigma, grid)
    factors, scratch, rows = (
        Factors(np.empty_like(u), lower, upper),
        np.zeros_like(u),
        rows_for(grid),
    )
    with np.errstate(over="ignore"):
        growth = np.exp(growth_rates(cell, grid) * dt)

    def march(since: int, until: int) -> None:
        steps = since * grid.stride, until * grid.stride, grid.stride, grid.steps
        _march(eq, jumps, factors, growth, dt, steps, u, scratch, rows)

    return march


@kernel
def _march(
    eq: Equation,
    jumps: Jumps,
    factors: Factors,
    growth: Array,
    dt: float,
    steps: tuple[int, int, int, int],
    u: Array,
    scratch: Array,
    rows: Rows,
) -> None:
    since, until, stride, last = steps
    if since == last:
        factorise(factors)
    jumping = len(jumps.m) > 1 or eq.at_jumps
    for n in range(since, until, -1):
        t = n * dt
        if n % stride == 0:
            if n == last or not eq.at_jumps:
                exercise(eq, t, u, scratch, rows.payoffs)
            if jumping:
                relax(eq, jumps, t, 0.0, dt / 2, u, rows)
        if len(jumps.m) > 1:
            _diffuse(factors, growth, u, scratch)
        else:
            _diffuse_column(factors, growth[0], u[:, 0], scratch[:, 0])
        if jumping:  # within a span, the half steps on both sides of a time are taken as one
            relax(eq, jumps, t - dt, dt / 2, dt / 2 if (n - 1) % stride else 0.0, u, rows)


@loop
def exercise(eq: Equation, t: float, u: Array, advantage: Array, payoffs: Array) -> None:
    """Take the larger of holding and exercising, and correct for the kink between two nodes.

    A sum over nodes misses the integral of a kink by (theta^2 - theta + 1/6) / 2 times the change
    of the advantage across its interval, where theta is its place there (Euler-Maclaurin).
    Giving that back makes the error a smooth function of the spacing, as extrapolation needs.
    """
    fill_payoffs(eq, t, payoffs)
    for i in range(len(u)):
        immediate = payoffs[i]
        for j in range(u.shape[1]):
            advantage[i, j] = immediate - u[i, j]
            u[i, j] = larger(immediate, u[i, j])
    for i in range(len(u) - 1):
        for j in range(u.shape[1]):
            here, there = advantage[i, j], advantage[i + 1, j]
            if (here > 0) != (there > 0):
                theta = here / (here - there)
                missed = abs(here - there) * (theta * theta - theta + 1 / 6) / 2
                u[i, j] += (1 - theta) * missed
                u[i + 1, j] += theta * missed


@loop
def _substitute(factors: Factors, u: Array) -> None:
    """The Thomas algorithm, for all drifts side by side. u arrives multiplied by the pivots."""
    lower, upper = factors.lower, factors.upper
    rows, width = u.shape
    for i in range(1, rows):
        row, previous, weight = u[i], u[i - 1], lower[i]
        for j in range(width):
            row[j] += weight[j] * previous[j]
    for i in range(rows - 2, -1, -1):
        row, following, weight = u[i], u[i + 1], upper[i]
        for j in range(width):
            row[j] += weight[j] * following[j]


@loop
def _diffuse(factors: Factors, growth: Array, u: Array, half: Array) -> None:
    """One TR-BDF2 step, by way of half = (I - A)^-1 u."""
    pivot = factors.pivot
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            half[i, j] = pivot[i, j] * (u[i, j] + TINY)
    _substitute(factors, half)
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            u[i, j] = pivot[i, j] * (growth[j] * second_stage(half[i, j], u[i, j]) + TINY)
    _substitute(factors, u)


@loop
def _diffuse_column(factors: Factors, growth: float, u: Array, half: Array) -> None:
    """`_diffuse` for a single drift, where each sweep is one chain, best kept in a register."""
    pivot, lower, upper = factors.pivot[:, 0], factors.lower[:, 0], factors.upper[:, 0]
    last = 0.0
    for i in range(len(u)):
        last = half[i] = fma(lower[i], last, pivot[i] * (u[i] + TINY))
    for i in range(len(u) - 1, -1, -1):
        last = half[i] = fma(upper[i], last, half[i])
    for i in range(len(u)):
        right = growth * second_stage(half[i], u[i]) + TINY
        last = u[i] = fma(lower[i], last, pivot[i] * right)
    for i in range(len(u) - 1, -1, -1):
        last = u[i] = fma(upper[i], last, u[i])
