"""The pricing equation on a grid: what the schemes of all exercise styles share.

A put is counted in strikes and a call in shares, so that both payoffs lie between 0 and 1.
With y the log price less its trend, m = mu - mu0 and time running backwards,

    u_t = sigma^2 / 2 u_yy + m u_y + g u + lambda(S) (E[u after a jump] - u),

where the unit grows at g = -r for a put and g = mu - r for a call. Following the trend removes the
convection that would swamp a small sigma. The jump term is split from TR-BDF2 steps in y, which
damp the kinks that exercise leaves. It shares no model code with the simulation, whose prices it
is there to check.
"""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, inline, loop
from pdifmp_tasks.compiled.vectormath import exp64, larger
from pdifmp_tasks.pde.grid import Grid

GAMMA = 2 - math.sqrt(2)  # with this split, both stages of TR-BDF2 solve the same system


class Equation(NamedTuple):
    """A cell's numbers, with prices in strikes, and the nodes of y."""

    sign: float
    x0: float
    trend: float
    ceiling: float  # where a call is cut off, if its mean would be infinite
    at_jumps: bool
    y: Array


class Factors(NamedTuple):
    """The LU factors of I - A, one column for each drift."""

    pivot: Array  # as reciprocals
    lower: Array  # times the pivot
    upper: Array  # times the pivot


def equation_of(cell: Cell, grid: Grid) -> Equation:
    cut_off = cell.option == "call" and (cell.feedback > 0 or cell.boundless_drift)
    ceiling = cell.ceiling / cell.strike if cut_off else math.inf
    x0 = math.log(cell.s0 / cell.strike)
    return Equation(cell.sign, x0, grid.trend, ceiling, cell.at_jumps, grid.y)


def growth_rates(cell: Cell, grid: Grid) -> Array:
    """g, for each drift."""
    return (cell.mu0 + grid.m if cell.option == "call" else np.zeros_like(grid.m)) - cell.rate


def couplings(sigma: float, grid: Grid) -> Array:
    """The weights of each node's lower and upper neighbour, by central differences.

    Where convection dominates these ripple. A variance of |m| h would stop that, but is an error
    of first order in the spacing h; so it is scaled by 2 h / y_scale, which keeps the second order
    and still damps a ripple within y_scale. At the edges the value is taken to be flat beyond.
    """
    m, spacing = grid.m, np.diff(grid.y)[:, None]
    below, above = spacing[:-1], spacing[1:]
    upwind = np.maximum(m * above, -m * below)
    variance = np.maximum(sigma**2, upwind * np.minimum((below + above) / grid.y_scale, 1))
    weights = np.zeros((2, len(grid.y), len(m)))
    weights[0, 1:-1] = (variance - m * above) / (below * (below + above))
    weights[1, 1:-1] = (variance + m * below) / (above * (below + above))
    weights[1, 0] = (sigma**2 / spacing[0] + np.maximum(m, 0)) / spacing[0]
    weights[0, -1] = (sigma**2 / spacing[-1] + np.maximum(-m, 0)) / spacing[-1]
    return weights


@loop
def factorise(factors: Factors) -> None:
    """Turn the couplings of one stage, which `factors` arrives with, into the factors."""
    pivot, lower, upper = factors
    for i in range(lower.shape[0]):
        for j in range(lower.shape[1]):
            eliminated = lower[i, j] * upper[i - 1, j] if i else 0.0
            pivot[i, j] = 1 / (1 + lower[i, j] + upper[i, j] - eliminated)
            lower[i, j] *= pivot[i, j]
            upper[i, j] *= pivot[i, j]


@inline
def second_stage(half: float, start: float) -> float:
    """The right side of BDF2, after a trapezoidal stage of 2 half - start."""
    return (2 * half - (1 + (1 - GAMMA) ** 2) * start) * (1 / (GAMMA * (2 - GAMMA)))


@loop
def fill_prices(eq: Equation, t: float, prices: Array) -> None:
    for i in range(len(eq.y)):
        prices[i] = exp64(eq.x0 + eq.trend * t + eq.y[i])


@loop
def fill_payoffs(eq: Equation, t: float, payoffs: Array) -> None:
    """They go on below 0, but only to -1: any lower would swamp what is done with them."""
    for i in range(len(eq.y)):
        payoffs[i] = larger(1 - exp64(-eq.sign * (eq.x0 + eq.trend * t + eq.y[i])), -1.0)
