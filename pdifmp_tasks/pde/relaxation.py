"""The jump term of the pricing equation, over part of a time step."""

from typing import NamedTuple

import numpy as np

from pdifmp_tasks.compiled.arguments import Doubles, Doubles3D
from pdifmp_tasks.compiled.jit import Array, inline, loop
from pdifmp_tasks.compiled.llvm.eight_doubles import all_of, get, greater, lesser, mul_add, put
from pdifmp_tasks.compiled.llvm.simd import total
from pdifmp_tasks.compiled.vectormath import exp64, larger
from pdifmp_tasks.pde.equation import Equation, fill_payoffs, values_on
from pdifmp_tasks.pde.grid import Grid
from pdifmp_tasks.pde.jumps import TINY, Jumps, excess_at_kinks, fill_weights


class Rows(NamedTuple):
    """What belongs to each y at one time."""

    prices: Doubles
    payoffs: Doubles
    rates: Doubles  # of jumps
    most: Doubles  # a call's value at the ceiling
    means: Doubles  # of the value just after a jump
    weights: Doubles3D  # of the drifts in that mean


def rows_for(grid: Grid) -> Rows:
    prices, payoffs, rates, most, means = np.zeros((5, len(grid.y)))
    return Rows(prices, payoffs, rates, most, means, values_on(grid))


@loop
def move_to(eq: Equation, jumps: Jumps, t: float, rows: Rows) -> None:
    """Bring `rows` to time t. On a grid that follows no trend, once is enough."""
    fill_payoffs(eq, t, rows.payoffs)
    if eq.jumping:
        for i in range(len(eq.y)):
            price = rows.prices[i] = exp64(eq.x0 + eq.trend * t + eq.y[i])
            rows.rates[i], rows.most[i] = jumps.model.jump_rate(price), eq.ceiling / price
        fill_weights(jumps, rows.prices, rows.weights)


@loop
def relax(
    eq: Equation, jumps: Jumps, implicit: float, explicit: float, u: Array, rows: Rows
) -> None:
    """Move each row towards its mean after a jump, by an implicit and an explicit Euler step.

    With half a time step for each, a drift lasts 1 / lambda on average, as it should; the exact
    exponential would make it last longer, and spread the price too much when jumps are frequent.
    A drift cannot last less than a step, so the explicit part stops at a certain jump.
    """
    for i in range(u.shape[1]):
        rate, payoff = rows.rates[i], rows.payoffs[i]
        choosing, price = eq.at_jumps and payoff > 0, rows.prices[i]
        mean = _mean_above(u, rows.weights, i, payoff if choosing else -1.0)
        if choosing and mean > payoff:
            # The implicit step raises the row towards the mean M itself, so that, with g the
            # payoff, M = E max(g - hazard (M - g), u). That is nearly straight: one secant will do.
            mean -= excess_at_kinks(jumps, price, u, i, payoff)
            excess = larger(mean - payoff, TINY)
            floor = payoff - rate * implicit * excess
            lower = _mean_above(u, rows.weights, i, floor)
            lower -= excess_at_kinks(jumps, price, u, i, floor)
            mean = payoff + excess * (excess / (excess + larger(mean - lower, 0.0)))
        stays = larger(1 - rate * explicit, 0.0) / (1 + rate * implicit)
        rows.means[i], arrives, most = mean, (1 - stays) * mean, rows.most[i]
        for g in range(len(u)):
            put(u, g, i, lesser(mul_add(stays, get(u, g, i), arrives), most))


@inline
def _mean_above(u: Array, weights: Array, i: int, floor: float) -> float:
    sums = all_of(0.0)
    for g in range(len(u)):
        sums = mul_add(get(weights, g, i), greater(get(u, g, i), floor), sums)
    return float(total(sums))
