"""One finite-difference solution of the pricing equation, on a given grid.

With y the log price less the shadow's trend, m = mu - mu0 and time running backwards,

    u_t = sigma^2 / 2 u_yy + m u_y - r u + lambda(S) (E[u after a jump] - u).

Following the trend removes the convection that would swamp a small sigma. The jump term is solved
exactly, so no jump rate is too high, and Strang splitting joins it to TR-BDF2 steps in y, which
damp the kink that each exercise date leaves. It shares no model code with the simulation,
whose prices it is there to check.
"""

import math
from typing import NamedTuple

import numpy as np

from pdifmp_tasks.cells import Cell
from pdifmp_tasks.jit import Array, kernel, loop
from pdifmp_tasks.vectormath import clip, exp64

_GAMMA = 2 - math.sqrt(2)  # with this split, both stages of TR-BDF2 solve the same system


class _Equation(NamedTuple):
    """A cell's numbers, with prices in strikes."""

    sign: float
    x0: float
    trend: float
    maturity: float
    lambda0: float
    eta: float
    alpha: float
    delta: float
    beta: float
    b: float
    discount: float  # over one step


def value_on_grid(cell: Cell, y: Array, m: Array, dates: int, steps: int) -> float:
    """The value of holding at time 0. Both grids contain 0, and `dates` divides `steps`."""
    dt, strike = cell.maturity / steps, cell.strike
    equation = _Equation(
        cell.sign, math.log(cell.s0 / strike), cell.mu0 - cell.sigma**2 / 2, cell.maturity,
        cell.lambda0, cell.eta * strike, cell.alpha * strike, cell.delta / strike,
        cell.beta / strike, cell.b, math.exp(-cell.rate * dt),
    )  # fmt: skip
    system = _GAMMA / 2 * dt * _couplings(cell.sigma, y, m)
    u = np.zeros((len(y), len(m)))
    per_width = np.concatenate([[0.0], 1 / np.diff(m), [0.0]])
    scratch = np.zeros((2, *u.shape))
    _march(equation, y, m, per_width, system, dates, steps, u, scratch, np.zeros((2, len(m) + 1)))
    return strike * float(u[np.searchsorted(y, 0.0), np.searchsorted(m, 0.0)])


def _couplings(sigma: float, y: Array, m: Array) -> Array:
    """The weights of each node's lower and upper neighbour, and room for the pivots.

    Central differences, with just enough added diffusion to keep both weights non-negative where
    convection dominates. The edges reflect.
    """
    below, above = np.diff(y)[:-1, None], np.diff(y)[1:, None]
    variance = np.maximum(sigma**2, np.maximum(m * above, -m * below))
    weights = np.zeros((3, len(y), len(m)))
    weights[0, 1:-1] = (variance - m * above) / (below * (below + above))
    weights[1, 1:-1] = (variance + m * below) / (above * (below + above))
    weights[1, 0], weights[0, -1] = weights[1, 1], weights[0, -2]
    return weights


@kernel
def _march(
    eq: _Equation,
    y: Array,
    m: Array,
    per_width: Array,
    system: Array,
    dates: int,
    steps: int,
    u: Array,
    scratch: Array,
    rows: Array,
) -> None:
    _factorise(system)
    dt, stride, jumps = eq.maturity / steps, steps // dates, len(m) > 1
    for step in range(steps, 0, -1):
        t = step * dt
        if step % stride == 0:
            _exercise(eq, y, t, u, scratch[0])
            if jumps:
                _jump(eq, y, m, per_width, t, dt / 2, u, rows)
        _diffuse(system, eq.discount, u, scratch[0], scratch[1])
        if jumps:  # between dates, the half steps on both sides of a time are taken as one
            _jump(eq, y, m, per_width, t - dt, dt if (step - 1) % stride else dt / 2, u, rows)


@loop
def _exercise(eq: _Equation, y: Array, t: float, u: Array, gain: Array) -> None:
    """Add the gain from exercising, averaged over the node's cell where it changes sign there.

    The averaging makes the error a smooth function of the spacing, as extrapolation needs.
    """
    for i in range(len(y)):
        immediate = eq.sign * (exp64(eq.x0 + eq.trend * t + y[i]) - 1)
        for j in range(u.shape[1]):
            gain[i, j] = immediate - u[i, j]
    for i in range(len(y)):
        lower, here, upper, row = gain[max(i - 1, 0)], gain[i], gain[min(i + 1, len(y) - 1)], u[i]
        for j in range(len(row)):
            half = abs(upper[j] - lower[j]) / 4
            row[j] += (
                (here[j] + half) ** 2 / (4 * half) if abs(here[j]) < half else max(here[j], 0.0)
            )


@loop
def _jump(
    eq: _Equation,
    y: Array,
    m: Array,
    per_width: Array,
    t: float,
    dt: float,
    u: Array,
    rows: Array,
) -> None:
    """Relax each row towards its mean after a jump, which the relaxation leaves unchanged.

    u is piecewise linear in m and flat outside the grid, so it is a sum of terms |m - m_j|, and
    under a Laplace law about a, E|m - m_j| = |a - m_j| + b exp(-|a - m_j| / b).
    """
    per_b, slopes, means = 1 / max(eq.b, 1e-100), rows[0], rows[1]
    for i in range(len(y)):
        row, s = u[i], math.exp(min(eq.x0 + eq.trend * t + y[i], 300.0))
        centre = clip(eq.alpha * (s - eq.delta), m[0] - 40 * eq.b, m[-1] + 40 * eq.b)
        for j in range(len(m) - 1):
            slopes[j + 1] = (row[j + 1] - row[j]) * per_width[j + 1]
        for j in range(len(m)):
            distance = abs(centre - m[j])
            means[j] = distance + eq.b * exp64(-distance * per_b)
        total = row[0] + row[-1]
        for j in range(len(m)):
            total += (slopes[j + 1] - slopes[j]) * means[j]
        rate = eq.lambda0 + eq.eta * max(abs(s - eq.delta) - eq.beta, 0.0)
        jumped = -math.expm1(-rate * dt)
        for j in range(len(m)):
            row[j] += jumped * (total / 2 - row[j])


@loop
def _factorise(system: Array) -> None:
    """The reciprocal pivots of the tridiagonal matrices I - A, one for each drift."""
    lower, upper, pivot = system[0], system[1], system[2]
    for i in range(lower.shape[0]):
        for j in range(lower.shape[1]):
            eliminated = lower[i, j] * upper[i - 1, j] * pivot[i - 1, j] if i else 0.0
            pivot[i, j] = 1 / (1 + lower[i, j] + upper[i, j] - eliminated)


@loop
def _solve(system: Array, right: Array, u: Array) -> None:
    """The Thomas algorithm, for all drifts side by side."""
    lower, upper, pivot = system[0], system[1], system[2]
    rows, width = u.shape
    for j in range(width):
        u[0, j] = right[0, j] * pivot[0, j]
    for i in range(1, rows):
        row, previous = u[i], u[i - 1]
        for j in range(width):
            row[j] = (right[i, j] + lower[i, j] * previous[j]) * pivot[i, j]
    for i in range(rows - 2, -1, -1):
        row, following = u[i], u[i + 1]
        for j in range(width):
            row[j] += upper[i, j] * pivot[i, j] * following[j]


@loop
def _diffuse(system: Array, discount: float, u: Array, half: Array, right: Array) -> None:
    """One TR-BDF2 step. Its trapezoidal stage is 2 (I - A)^-1 u - u."""
    _solve(system, u, half)
    scale = discount / (_GAMMA * (2 - _GAMMA))
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            # The tiny constant keeps far tails out of the slow subnormal numbers.
            right[i, j] = scale * (2 * half[i, j] - (1 + (1 - _GAMMA) ** 2) * u[i, j]) + 1e-200
    _solve(system, right, u)
