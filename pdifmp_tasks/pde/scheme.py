"""One finite-difference solution of the pricing equation, on a given grid.

A put is counted in strikes and a call in shares, so that both payoffs lie between 0 and 1.
With y the log price less its trend, m = mu - mu0 and time running backwards,

    u_t = sigma^2 / 2 u_yy + m u_y + g u + lambda(S) (E[u after a jump] - u),

where the unit grows at g = -r for a put and g = mu - r for a call. Following the trend removes the
convection that would swamp a small sigma. The jump term is split from TR-BDF2 steps in y, which
damp the kink that each exercise date leaves. It shares no model code with the simulation, whose
prices it is there to check.
"""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.compiled.jit import Array, inline, kernel, loop
from pdifmp_tasks.compiled.llvm.simd import fma
from pdifmp_tasks.compiled.vectormath import exp64, larger, smaller
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps, jumps_on, mean_after_jump, rate_at

_GAMMA = 2 - math.sqrt(2)  # with this split, both stages of TR-BDF2 solve the same system


class _Equation(NamedTuple):
    """A cell's numbers, with prices in strikes."""

    sign: float
    x0: float
    trend: float
    maturity: float
    ceiling: float  # where a call is cut off, if its mean would be infinite


class _Step(NamedTuple):
    """The LU factors of I - A, one column for each drift, and the unit's growth in one step."""

    pivot: Array  # as reciprocals
    lower: Array  # times the pivot
    upper: Array  # times the pivot
    growth: Array


def value_on_grid(cell: Cell, grid: Grid) -> float:
    """The value of holding at time 0."""
    dt, strike, call = cell.maturity / grid.steps, cell.strike, cell.option == "call"
    equation = _Equation(
        cell.sign, math.log(cell.s0 / strike), grid.trend, cell.maturity,
        cell.ceiling / strike if call and (cell.feedback > 0 or cell.boundless_drift) else math.inf,
    )  # fmt: skip
    lower, upper = _GAMMA / 2 * dt * _couplings(cell.sigma, grid)
    unit_drift = cell.mu0 + grid.m if call else np.zeros_like(grid.m)
    with np.errstate(over="ignore"):
        step = _Step(np.empty_like(lower), lower, upper, np.exp((unit_drift - cell.rate) * dt))
    u, scratch, column = np.zeros_like(lower), np.zeros_like(lower), np.zeros_like(grid.y)
    jumps = jumps_on(grid.m, cell)
    _march(equation, grid.y, jumps, step, cell.n_exercise, grid.steps, u, scratch, column)
    origin = np.searchsorted(grid.y, 0.0), np.searchsorted(grid.m, 0.0)
    return (cell.s0 if call else strike) * float(u[origin])


def _couplings(sigma: float, grid: Grid) -> Array:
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


@kernel
def _march(
    eq: _Equation,
    y: Array,
    jumps: Jumps,
    step: _Step,
    dates: int,
    steps: int,
    u: Array,
    scratch: Array,
    column: Array,
) -> None:
    _factorise(step)
    dt, stride, jumping = eq.maturity / steps, steps // dates, len(jumps.m) > 1
    for n in range(steps, 0, -1):
        t = n * dt
        if n % stride == 0:
            _exercise(eq, y, t, u, scratch, column)
            if jumping:
                _jump(eq, y, jumps, t, 0.0, dt / 2, u, column)
        if not jumping:
            _diffuse_column(step, u[:, 0], scratch[:, 0])
        else:
            _diffuse(step, u, scratch)
            # Between dates, the half steps on both sides of a time are taken as one.
            _jump(eq, y, jumps, t - dt, dt / 2, dt / 2 if (n - 1) % stride else 0.0, u, column)


@loop
def _exercise(
    eq: _Equation, y: Array, t: float, u: Array, advantage: Array, payoffs: Array
) -> None:
    """Take the larger of holding and exercising, and correct for the kink between two nodes.

    A sum over nodes misses the integral of a kink by (theta^2 - theta + 1/6) / 2 times the change
    of the advantage across its interval, where theta is its place there (Euler-Maclaurin).
    Giving that back makes the error a smooth function of the spacing, as extrapolation needs.
    """
    for i in range(len(y)):
        # Far out of the money the payoff's formula is huge, and would swamp the correction.
        payoffs[i] = larger(1 - exp64(-eq.sign * (eq.x0 + eq.trend * t + y[i])), -1.0)
    for i in range(len(y)):
        immediate = payoffs[i]
        for j in range(u.shape[1]):
            advantage[i, j] = immediate - u[i, j]
            u[i, j] = larger(immediate, u[i, j])
    for i in range(len(y) - 1):
        for j in range(u.shape[1]):
            here, there = advantage[i, j], advantage[i + 1, j]
            if (here > 0) != (there > 0):
                theta = here / (here - there)
                missed = abs(here - there) * (theta * theta - theta + 1 / 6) / 2
                u[i, j] += (1 - theta) * missed
                u[i + 1, j] += theta * missed


@loop
def _jump(
    eq: _Equation,
    y: Array,
    jumps: Jumps,
    t: float,
    implicit: float,
    explicit: float,
    u: Array,
    prices: Array,
) -> None:
    """Relax each row towards its mean after a jump, by an implicit and an explicit Euler step.

    With half a time step for each, a drift lasts 1 / lambda on average, as it should; the exact
    exponential would make it last longer, and spread the price too much when jumps are frequent.
    A drift cannot last less than a step, so the explicit part stops at a certain jump.
    """
    k = 0
    for i in range(len(y)):
        prices[i] = exp64(eq.x0 + eq.trend * t + y[i])
    for i in range(len(y)):
        row, rate = u[i], rate_at(jumps, prices[i])
        mean, k = mean_after_jump(jumps, prices[i], row, k)
        stays = larger(1 - rate * explicit, 0.0) / (1 + rate * implicit)
        most = eq.ceiling / prices[i]
        for j in range(len(row)):
            row[j] = smaller(stays * row[j] + (1 - stays) * mean, most)


@loop
def _factorise(step: _Step) -> None:
    """Turn the couplings, which `step` arrives with, into the factors."""
    pivot, lower, upper = step.pivot, step.lower, step.upper
    for i in range(lower.shape[0]):
        for j in range(lower.shape[1]):
            eliminated = lower[i, j] * upper[i - 1, j] if i else 0.0
            pivot[i, j] = 1 / (1 + lower[i, j] + upper[i, j] - eliminated)
            lower[i, j] *= pivot[i, j]
            upper[i, j] *= pivot[i, j]


@loop
def _substitute(step: _Step, u: Array) -> None:
    """The Thomas algorithm, for all drifts side by side. u arrives multiplied by the pivots."""
    lower, upper = step.lower, step.upper
    rows, width = u.shape
    for i in range(1, rows):
        row, previous, weight = u[i], u[i - 1], lower[i]
        for j in range(width):
            row[j] += weight[j] * previous[j]
    for i in range(rows - 2, -1, -1):
        row, following, weight = u[i], u[i + 1], upper[i]
        for j in range(width):
            row[j] += weight[j] * following[j]


@inline
def _second_stage(half: float, start: float) -> float:
    """The right side of BDF2, after a trapezoidal stage of 2 half - start."""
    return (2 * half - (1 + (1 - _GAMMA) ** 2) * start) * (1 / (_GAMMA * (2 - _GAMMA)))


@loop
def _diffuse(step: _Step, u: Array, half: Array) -> None:
    """One TR-BDF2 step, by way of half = (I - A)^-1 u."""
    pivot, growth = step.pivot, step.growth
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            half[i, j] = pivot[i, j] * (u[i, j] + TINY)
    _substitute(step, half)
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            u[i, j] = pivot[i, j] * (growth[j] * _second_stage(half[i, j], u[i, j]) + TINY)
    _substitute(step, u)


@loop
def _diffuse_column(step: _Step, u: Array, half: Array) -> None:
    """`_diffuse` for a single drift, where each sweep is one chain, best kept in a register."""
    pivot, lower, upper = step.pivot[:, 0], step.lower[:, 0], step.upper[:, 0]
    growth, last = step.growth[0], 0.0
    for i in range(len(u)):
        last = half[i] = fma(lower[i], last, pivot[i] * (u[i] + TINY))
    for i in range(len(u) - 1, -1, -1):
        last = half[i] = fma(upper[i], last, half[i])
    for i in range(len(u)):
        right = growth * _second_stage(half[i], u[i]) + TINY
        last = u[i] = fma(lower[i], last, pivot[i] * right)
    for i in range(len(u) - 1, -1, -1):
        last = u[i] = fma(upper[i], last, u[i])
