"""The pricing equation on a grid: what the schemes of all exercise styles share.

A put is counted in strikes and a call in shares, so that both payoffs lie between 0 and 1.
With y the log price less the grid's trend and origin, and time running backwards,

    u_t = sigma^2 / 2 u_yy + c u_y + g u + lambda(S) (E[u after a jump] - u),

where c is the drift of y, and the unit grows at g = -r for a put and g = mu - r for a call. The
jump term is split from TR-BDF2 steps in y, which damp the kinks that exercise leaves. It shares
only the jump model's declaration with the simulation, whose prices it is there to check.

Values are kept in vectors of eight drifts, the last drift repeated to fill its group.
"""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.arguments import Doubles, Doubles3D
from pdifmp_tasks.compiled.jit import Array, Real, allocate, inline, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import (
    add,
    all_of,
    div,
    get,
    greater,
    lesser,
    mul,
    mul_add,
    put,
    sub,
    where_above,
    which_above,
)
from pdifmp_tasks.compiled.vectormath import exp64, larger, smaller
from pdifmp_tasks.pde.grid import Grid, log_trend

GAMMA = 2 - math.sqrt(2)  # with this split, both stages of TR-BDF2 solve the same system


class Equation(NamedTuple):
    """A cell's numbers, with prices in strikes, on a grid."""

    sign: float
    x0: float  # at y = 0 the log price is x0 + trend x time
    trend: float
    variance: float
    ceiling: float  # where a call is cut off, if its mean would be infinite
    jumping: bool  # whether a jump can change a value
    at_jumps: bool
    y: Doubles
    y_scale: float
    convection: Doubles3D  # c, and
    growth: Doubles3D  # g, for each drift


class Factors(NamedTuple):
    """The LU factors of I - A."""

    pivot: Doubles3D  # as reciprocals
    lower: Doubles3D  # times the pivot
    upper: Doubles3D  # times the pivot


def equation_of(cell: Cell, grid: Grid) -> Equation:
    cut_off = cell.option == "call" and (cell.feedback or cell.infinite_growth)
    m = grid.m.take(np.arange(8 * grid.groups), mode="clip").reshape(-1, 1, 8)
    return Equation(
        sign=cell.sign,
        x0=math.log(cell.s0 / cell.strike),
        trend=grid.trend,
        variance=cell.sigma**2,
        ceiling=cell.ceiling / cell.strike if cut_off else math.inf,
        jumping=len(grid.m) > 1 or (cell.at_jumps and cell.jumps),
        at_jumps=cell.at_jumps,
        y=grid.y,
        y_scale=grid.y_scale,
        convection=m + (log_trend(cell) - grid.trend),
        growth=(cell.mu0 + m) * (cell.option == "call") - cell.rate,
    )


def in_period(eq: Equation, grid: Grid, period: int) -> Equation:
    return eq._replace(x0=eq.x0 + float(grid.origins[period])) if period else eq


def values_on(grid: Grid, *count: int) -> Array:
    """Zeros at every node; or so many arrays of them."""
    shape = (*count, grid.groups, len(grid.y), 8)
    return allocate(np.dtype(np.float64), math.prod(shape)).reshape(shape)


@loop
def factorise(eq: Equation, dt: float, downwards: Real, factors: Factors) -> None:
    """For one stage of a step dt, by central differences; `downwards`, with y in reverse.

    Where convection dominates these ripple. A variance of |c| h would stop that, but is an error
    of first order in the spacing h; so it is scaled by 2 h / y_scale, which keeps the second order
    and still damps a ripple within y_scale. At the edges the value is taken to be flat beyond.
    """
    y, top, scale = eq.y, len(eq.y) - 1, GAMMA / 2 * dt
    for row in range(top + 1):
        i = top - row if downwards else row
        edge = i in (0, top)
        below = y[i] - y[i - 1] if i else y[1] - y[0]
        above = y[i + 1] - y[i] if i < top else below
        damping, both = smaller((below + above) / eq.y_scale, 1.0), scale / (below + above)
        to_lower, to_upper = (both / below if i else 0.0), (both / above if i < top else 0.0)
        for g in range(len(eq.convection)):
            c = get(eq.convection, g, 0)
            rising, falling = mul(c, above), mul(c, -below)
            if edge:
                lower = mul(add(greater(falling, 0.0), eq.variance), 2 * to_lower)
                upper = mul(add(greater(rising, 0.0), eq.variance), 2 * to_upper)
            else:
                variance = greater(mul(greater(rising, falling), damping), eq.variance)
                lower = mul(sub(variance, rising), to_lower)
                upper = mul(sub(variance, falling), to_upper)
            if downwards:
                lower, upper = upper, lower
            before = get(factors.upper, g, row - 1) if row else all_of(0.0)
            pivot = div(1.0, sub(add(add(lower, upper), 1.0), mul(lower, before)))
            put(factors.pivot, g, row, pivot)
            put(factors.lower, g, row, mul(lower, pivot))
            put(factors.upper, g, row, mul(upper, pivot))


@inline
def second_stage(half: Real, start: Real) -> Real:
    """The right side of BDF2, after a trapezoidal stage of 2 half - start."""
    scale = 1 / (GAMMA * (2 - GAMMA))
    return mul_add(half, 2 * scale, mul(start, -(1 + (1 - GAMMA) ** 2) * scale))


@loop
def fill_payoffs(eq: Equation, t: float, payoffs: Array) -> None:
    """They go on below 0, but only to -1: any lower would swamp what is done with them."""
    for i in range(len(eq.y)):
        payoffs[i] = larger(1 - exp64(-eq.sign * (eq.x0 + eq.trend * t + eq.y[i])), -1.0)


@loop
def exercise(u: Array, payoffs: Array) -> None:
    """Take the larger of holding and exercising, and correct for the kink between two nodes.

    A sum over nodes misses the integral of a kink by (theta^2 - theta + 1/6) / 2 times the change
    of the advantage across its interval, where theta is its place there (Euler-Maclaurin).
    Giving that back makes the error a smooth function of the spacing, as extrapolation needs.
    """
    for g in range(len(u)):
        before = sub(payoffs[0], get(u, g, 0))
        for i in range(len(payoffs)):
            held = get(u, g, i)
            here, value = sub(payoffs[i], held), greater(payoffs[i], held)
            if which_above(here, 0.0) != which_above(before, 0.0):
                fall = sub(before, here)
                size = greater(greater(fall, mul(fall, -1.0)), 1e-300)
                theta = div(greater(before, mul(before, -1.0)), size)
                missed = mul(mul_add(theta, sub(theta, 1.0), 1 / 6), mul(size, 0.5))
                missed = where_above(
                    before,
                    0.0,
                    where_above(here, 0.0, 0.0, missed),
                    where_above(here, 0.0, missed, 0.0),
                )
                theta = lesser(theta, 1.0)
                put(u, g, i - 1, mul_add(sub(1.0, theta), missed, get(u, g, i - 1)))
                value = mul_add(theta, missed, value)
            put(u, g, i, value)
            before = here
