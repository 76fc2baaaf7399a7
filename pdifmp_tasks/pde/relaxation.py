"""The jump term of the pricing equation, over part of a time step."""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.compiled.jit import Array, inline, loop
from pdifmp_tasks.compiled.vectormath import larger, smaller
from pdifmp_tasks.pde.equation import Equation, fill_payoffs, fill_prices
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps, mean_after_jump, rate_at


class Rows(NamedTuple):
    """Room for one number at each y, and for one row."""

    prices: Array
    payoffs: Array
    means: Array  # of the value just after a jump
    spare: Array


def rows_for(grid: Grid) -> Rows:
    prices, payoffs, means = np.zeros((3, len(grid.y)))
    return Rows(prices, payoffs, means, np.zeros_like(grid.m))


@loop
def relax(
    eq: Equation, jumps: Jumps, t: float, implicit: float, explicit: float, u: Array, rows: Rows
) -> None:
    """Move each row towards its mean after a jump, by an implicit and an explicit Euler step.

    With half a time step for each, a drift lasts 1 / lambda on average, as it should; the exact
    exponential would make it last longer, and spread the price too much when jumps are frequent.
    A drift cannot last less than a step, so the explicit part stops at a certain jump.
    """
    k, prices = 0, rows.prices
    fill_prices(eq, t, prices)
    if eq.at_jumps:
        fill_payoffs(eq, t, rows.payoffs)
    for i in range(len(prices)):
        row, rate = u[i], rate_at(jumps, prices[i])
        if len(row) == 1:
            mean = larger(rows.payoffs[i], row[0])
        elif eq.at_jumps and rows.payoffs[i] > 0:
            mean, k = _mean_with_choice(jumps, rows, i, row, rate * implicit, k)
        else:
            mean, k = mean_after_jump(jumps, prices[i], row, k)
        stays = larger(1 - rate * explicit, 0.0) / (1 + rate * implicit)
        rows.means[i], most = mean, eq.ceiling / prices[i]
        for j in range(len(row)):
            row[j] = smaller(stays * row[j] + (1 - stays) * mean, most)


@loop
def _mean_with_choice(
    jumps: Jumps, rows: Rows, i: int, row: Array, hazard: float, k: int
) -> tuple[float, int]:
    """The mean M of the larger of the payoff g and the row, as the implicit step will leave it.

    That step raises the row towards M itself, so M = E max(g - hazard (M - g), u). The right side
    falls with M and is nearly straight, so one secant solves it.
    """
    payoff, exercised = rows.payoffs[i], 0
    for j in range(len(row)):
        exercised += row[j] < payoff
    if exercised == len(row):
        return payoff, k
    first, k = _mean_above(jumps, rows, i, row, payoff, k)
    if not exercised:
        return first, k
    excess = larger(first - payoff, TINY)
    second, k = _mean_above(jumps, rows, i, row, payoff - hazard * excess, k)
    return payoff + excess * (excess / (excess + larger(first - second, 0.0))), k


@inline
def _mean_above(
    jumps: Jumps, rows: Rows, i: int, row: Array, floor: float, k: int
) -> tuple[float, int]:
    for j in range(len(row)):
        rows.spare[j] = larger(floor, row[j])
    return mean_after_jump(jumps, rows.prices[i], rows.spare, k)
